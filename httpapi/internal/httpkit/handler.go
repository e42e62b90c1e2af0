package httpkit

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/fair"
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
	// PublicPath is the escaped path under which a proxy offers the API, such as
	// "/dsm", or "". Links begin with it, and requests may.
	PublicPath string
	// Observe is called after each answer, and must not block. The route is a
	// Route.Name, "OPTIONS" or "unmatched", so there are few of them.
	Observe func(route string, status int, elapsed time.Duration)
	// MaxInFlight bounds one caller's requests in progress in each Lane. As many
	// again are kept for other callers. Zero means 4096.
	MaxInFlight int
	Logger      *slog.Logger
}

type handler struct {
	Config
	router *router
	mount  mount
	lanes  *lanes
	turns  *fair.Turns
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
	return &handler{Config: cfg, router: newRouter(routes), mount: newMount(cfg.PublicPath), lanes: newLanes(cfg.MaxInFlight), turns: fair.NewTurns(costlyTurns), origin: time.Now()}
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
	x.request.Request, x.request.handler, x.writer.ResponseWriter = r, h, w
	w.Header()["Cache-Control"] = x.cacheControl[:]
	x.writer.admission, x.request.ctx = &x.request.admission, &x.request.admission.ctx
	x.request.admission.begin(&x.writer, r, h.turns)
	defer x.request.admission.end()

	body := r.Body
	err := h.serve(x)
	broken := err != nil && x.writer.status != 0
	if err != nil && !broken {
		h.fail(x, err)
	}
	if h.Observe != nil {
		h.Observe(x.route, max(x.writer.status, http.StatusOK), time.Since(h.origin)-start)
	}
	if !broken && x.writer.status >= http.StatusBadRequest && mayStillBeSending(r) {
		err = discardUpload(&x.writer, &x.request, body)
		broken = err != nil
	}
	if broken {
		h.Logger.Debug("exchange cut short", "route", x.route, "error", err)
		panic(http.ErrAbortHandler)
	}
}

func (h *handler) serve(x *exchange) error {
	w, r := &x.writer, &x.request
	h.router.find(r.Request, h.mount, &r.match)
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
	x.route, r.scopes = route.name, route.Scopes
	a := &r.admission
	if route.Public {
		a.ctx.Caller.Client = route.name // so that a flood of one public route leaves the others a share
	} else if err := h.authenticate(r, route.Scopes); err != nil {
		return err
	} else {
		a.identify(callerOf(&r.Principal))
	}
	a.lane, a.streaming = h.lanes[route.Lane], route.Lane == LaneOperate && !route.Public
	if err := a.enter(); err != nil {
		return err
	}
	if route.Lane == LaneBulk {
		if err := TakeTurn(r); err != nil {
			return err
		}
	}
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
			"send an access token with the scope %s as \"Authorization: Bearer TOKEN\"; POST /oauth/token issues one", strings.Join(anyOf.Names(), " or ")).
			WithHeader(ChallengeHeader, BearerChallenge+scopeParameter(anyOf))
	}
	var err error
	if r.Principal, err = h.Auth.Authenticate(r.Context(), token); err != nil {
		if errors.Is(err, auth.ErrInvalid) {
			return NewProblem(http.StatusUnauthorized, CodeInvalidToken, "%v", err).
				WithHeader(ChallengeHeader, BearerChallenge+`, error="invalid_token"`+scopeParameter(anyOf))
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
		WithHeader(ChallengeHeader, BearerChallenge+`, error="insufficient_scope"`+scopeParameter(want))
}

func scopeParameter(s auth.Scope) string { return `, scope="` + s.String() + `"` }

// Reauthenticate is for a request that has waited, before it is given what it waited
// for. If the configuration was reloaded meanwhile, the caller must still be admitted.
func Reauthenticate(r *Request) error {
	if r.handler == nil {
		return nil
	}
	if a, ok := r.handler.Auth.(interface{ Outdated(*auth.Principal) bool }); !ok || !a.Outdated(&r.Principal) {
		return nil
	}
	realm := r.Principal.Realm
	if err := r.handler.authenticate(r, r.scopes); err != nil || r.Principal.Realm == realm {
		return err
	}
	return Unavailable("the caller was moved to another realm while the request waited; send it again")
}

// statusWriter remembers the status of an answer; it is zero until one begins.
type statusWriter struct {
	http.ResponseWriter
	status    int
	admission *admission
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
	return w.admission.answer(w.ResponseWriter, p)
}

// Unwrap serves http.ResponseController.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
