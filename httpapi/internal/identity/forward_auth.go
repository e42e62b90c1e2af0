package identity

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

const (
	// defaultCookie is the session's cookie, unless the gateway's client names another.
	defaultCookie = "dsm_session"
	// stripSegment, first in the sub-path, asks for the user's Cookie and Authorization
	// back without DSM's tokens. A gateway must ask, since it needs a buffer for them;
	// and it asks in the path, since a user could add a header.
	stripSegment = "strip"
)

// ForwardAuthRoutes tells a gateway whether to admit a user's request. It answers
// only 200, 401, 403 or 503, since nginx makes a 500 of any other refusal. It
// reads neither the query nor the body, and admits the same whatever the path:
// all three may be the user's own.
func ForwardAuthRoutes(tokens *sessions.Tokens, a *auth.Authenticator) []httpkit.Route {
	f := &forwardAuth{tokens: tokens, auth: a}
	return []httpkit.Route{
		{Pattern: "/forward-auth", Public: true, Lane: httpkit.LaneRead, Handler: f.serve},
		{Pattern: "/forward-auth/{rest...}", Public: true, Lane: httpkit.LaneRead, Handler: f.serve},
	}
}

type forwardAuth struct {
	tokens *sessions.Tokens
	auth   *auth.Authenticator
}

func (f *forwardAuth) serve(w http.ResponseWriter, r *httpkit.Request) error {
	if err := httpkit.SignIn(r, func() (auth.Principal, error) { return f.gateway(r) }); err != nil {
		return err
	}
	cookieName := cmp.Or(r.Principal.Cookie, defaultCookie)
	given := presented(r.Header, cookieName)
	if given.Bearer == "" && len(given.Cookies) == 0 {
		return httpkit.NewProblem(http.StatusUnauthorized, httpkit.CodeInvalidToken, "log in, and send the session's token as a bearer or in the cookie %s", cookieName).
			WithHeader(httpkit.ChallengeHeader, httpkit.BearerChallenge)
	}
	scope := strings.TrimSpace(strings.Join(r.Header.Values("DSM-Required-Scope"), " "))
	terms := sessions.ValidateRequest{From: forwardedDevice(r.Header), Scope: scope, Audiences: r.Principal.TokenAudiences}
	v, isBearer, err := f.tokens.Identify(r.Context(), &r.Principal, given, terms)
	if errors.Is(err, sessions.ErrAmbiguous) {
		return logIn(httpkit.CodeInvalidToken, err.Error()+"; clear the site's cookies")
	} else if err != nil {
		return err
	}
	if err := admit(&v, scope); err != nil {
		return err
	}
	if r.Principal.Has(auth.ScopeUpdate) {
		if err := f.tokens.Touch(r.Context(), &v, true); err != nil {
			return err
		}
		if err := admit(&v, scope); err != nil {
			return err
		}
	}
	// Each is sent even if empty, so that it replaces one that the user forged.
	h := w.Header()
	h["DSM-Subject"] = []string{v.Record.Subject}
	h["DSM-Session"] = []string{v.Record.ID}
	h["DSM-Scopes"] = []string{strings.Join(v.Record.Scopes, " ")}
	h[httpkit.ExpiresInHeader] = []string{strconv.FormatInt(int64(v.TimeLeft()), 10)}
	if asksToStrip(r) {
		authorization := httpkit.FirstValue(r.Header, "Authorization")
		if isBearer {
			authorization = ""
		}
		passOn(h, "Authorization", authorization)
		passOn(h, "Cookie", otherCookies(r.Header, cookieName, given, isBearer))
	}
	w.WriteHeader(http.StatusOK)
	return nil
}

// gateway authenticates the proxy. Its refusals reach the user's browser, where a
// Basic challenge would open a password box, and a 401 would log the user out. So
// only a caller that does not claim to be a gateway gets one.
func (f *forwardAuth) gateway(r *httpkit.Request) (auth.Principal, error) {
	const usage = "the gateway must send its client id and secret as Basic in DSM-Authorization"
	given := r.Header.Values("DSM-Authorization")
	if len(given) == 0 {
		return auth.Principal{}, httpkit.NewProblem(http.StatusUnauthorized, httpkit.CodeInvalidToken, usage).
			WithHeader(httpkit.ChallengeHeader, `DSM-Gateway realm="dsm"`)
	}
	basic := http.Request{Header: http.Header{"Authorization": given}}
	id, secret, ok := basic.BasicAuth()
	if !ok {
		return auth.Principal{}, httpkit.Unavailable(usage)
	}
	p, err := f.auth.Login(r.Context(), auth.Credentials{ID: id, Secret: secret, Basic: true, RemoteAddr: r.RemoteAddr})
	switch {
	case err != nil:
		return p, httpkit.Unavailable("the gateway's DSM-Authorization: %v", err)
	case !p.Has(auth.ScopeRead):
		return p, httpkit.Forbidden("the gateway's client needs the scope %v", auth.ScopeRead)
	}
	return p, nil
}

func asksToStrip(r *httpkit.Request) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/forward-auth/"), "/")
	return first == stripSegment
}

func logIn(code httpkit.Code, detail string) error {
	return httpkit.NewProblem(http.StatusUnauthorized, code, "%s; log in", detail).
		WithHeader(httpkit.ChallengeHeader, httpkit.BearerChallenge+`, error="invalid_token"`)
}

// admit returns why a request must not pass.
func admit(v *sessions.Validation, requiredScope string) error {
	switch subject := v.Record.Subject; {
	case v.Status == sessions.TokenLacksScope && v.HasUser():
		return httpkit.Forbidden("the session lacks a scope of %.256q", requiredScope).
			WithHeader(httpkit.ChallengeHeader, httpkit.BearerChallenge+`, error="insufficient_scope"`)
	case v.Status == sessions.TokenRevoked:
		return logIn(httpkit.CodeRevoked, "the session was revoked")
	case v.Status == sessions.TokenExpired:
		return logIn(httpkit.CodeExpired, "the session or its token has expired")
	case v.Status != sessions.TokenValid && v.Status != sessions.TokenLacksScope:
		return logIn(httpkit.CodeInvalidToken, "the token is not that of a session, or not for this device or audience")
	case subject == "":
		return logIn(httpkit.CodeInvalidToken, "the session has no user yet")
	case strings.TrimSpace(subject) != subject:
		// HTTP would drop the spaces, and " admin" would arrive as "admin".
		return httpkit.Forbidden("the session's subject begins or ends with a space, which a header cannot carry")
	}
	return nil
}
