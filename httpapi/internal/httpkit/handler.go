package httpkit

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
)

// Authenticator checks a bearer token. Its errors wrap auth.ErrInvalid or
// auth.ErrUnavailable.
type Authenticator interface {
	Authenticate(ctx context.Context, bearerToken string) (auth.Principal, error)
}

// Config is what every route shares. Only Auth is required.
type Config struct {
	Auth Authenticator
	// CORSOrigins returns the origins whose pages may call the API; "*" is any.
	CORSOrigins func() []string
	// Observe is called after each answer, and must not block. The route is a
	// Route.Name, "OPTIONS" or "unmatched", so there are few of them.
	Observe func(route string, status int, elapsed time.Duration)
	// MaxInFlight bounds the requests in progress in each Lane. Zero means 4096.
	MaxInFlight int
	Logger      *slog.Logger
}

type handler struct {
	Config
	router *router
	lanes  *lanes
	origin time.Time // time.Since reads one clock, where time.Now reads two
}

// New returns a handler that serves the routes. It panics if a route is
// incomplete or defined twice.
func New(cfg Config, routes ...Route) http.Handler {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.CORSOrigins == nil {
		cfg.CORSOrigins = func() []string { return nil }
	}
	return &handler{Config: cfg, router: newRouter(routes), lanes: newLanes(cfg.MaxInFlight), origin: time.Now()}
}

// exchange is all of one request's state, so that it takes one allocation.
type exchange struct {
	request      Request
	writer       statusWriter
	route        string
	cacheControl [1]string
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := time.Since(h.origin)
	x := &exchange{route: "unmatched", cacheControl: [1]string{"no-store"}}
	x.request.Request, x.request.log, x.writer.ResponseWriter = r, h.Logger, w
	w.Header()["Cache-Control"] = x.cacheControl[:]

	err := h.serve(x)
	broken := err != nil && x.writer.status != 0
	if err != nil && !broken {
		h.fail(x, err)
	}
	if h.Observe != nil {
		h.Observe(x.route, max(x.writer.status, http.StatusOK), time.Since(h.origin)-start)
	}
	if broken {
		h.Logger.Debug("answer cut short", "route", x.route, "error", err)
		panic(http.ErrAbortHandler)
	}
}

func (h *handler) serve(x *exchange) error {
	w, r := &x.writer, &x.request
	h.router.find(r.Request, &r.match)
	route, err := r.match.pick(r.Method)
	if route == nil || route.Method != "" {
		allowed := h.allowOrigin(w.Header(), r.Header)
		if route == nil && r.Method == http.MethodOptions && r.match.resource != nil {
			x.route = http.MethodOptions
			answerOptions(w, r, allowed)
			return nil
		}
	}
	if err != nil {
		return err
	}
	x.route = route.name
	if !route.Public {
		if err := h.authenticate(r, route.Scopes); err != nil {
			return err
		}
	}
	if !h.lanes.enter(route.Lane) {
		return Unavailable("this node has too many such requests in progress; try again or try another node")
	}
	defer h.lanes.leave(route.Lane)
	if r.ContentLength != 0 && route.MaxBody > 0 {
		r.Body = http.MaxBytesReader(w.ResponseWriter, r.Body, route.MaxBody)
	}
	return route.Handler(w, r)
}

func (h *handler) fail(x *exchange, err error) {
	problem := AsProblem(err)
	if problem.Code == CodeInternal {
		h.Logger.Error("request failed", "route", x.route, "error", err)
	}
	problem.Write(&x.writer)
}

// authenticate sets r.Principal, following RFC 6750.
func (h *handler) authenticate(r *Request, anyOf auth.Scope) error {
	if len(r.Header["Authorization"]) > 1 {
		return BadRequest("send one Authorization header").WithHeader(ChallengeHeader, BearerChallenge+`, error="invalid_request"`)
	}
	token, ok := BearerToken(r.Header)
	if !ok {
		return NewProblem(http.StatusUnauthorized, CodeInvalidToken,
			"send an access token as \"Authorization: Bearer TOKEN\"; POST /oauth/token issues one").
			WithHeader(ChallengeHeader, BearerChallenge)
	}
	var err error
	if r.Principal, err = h.Auth.Authenticate(r.Context(), token); err != nil {
		if errors.Is(err, auth.ErrInvalid) {
			return NewProblem(http.StatusUnauthorized, CodeInvalidToken, "%v", err).
				WithHeader(ChallengeHeader, BearerChallenge+`, error="invalid_token"`)
		}
		return err
	}
	if !r.Principal.Scopes.HasAny(anyOf) {
		return missingScope(anyOf, " or ")
	}
	return nil
}

func missingScope(want auth.Scope, conjunction string) *Problem {
	return Forbidden("the access token needs the scope %s", strings.Join(want.Names(), conjunction)).
		WithHeader(ChallengeHeader, BearerChallenge+`, error="insufficient_scope", scope="`+want.String()+`"`)
}

// statusWriter remembers the status of an answer; it is zero until one begins.
type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	if w.status == 0 && status >= http.StatusOK {
		w.status = status
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *statusWriter) Write(p []byte) (int, error) {
	if w.status == 0 {
		w.status = http.StatusOK
	}
	return w.ResponseWriter.Write(p)
}

// Unwrap serves http.ResponseController.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
