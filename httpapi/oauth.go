package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
)

// OAuthHandler serves a form from the client in r.Principal. It may return an
// OAuthError, or any error that a Route may.
type OAuthHandler func(w http.ResponseWriter, r *Request, form url.Values) error

// OAuthSessions offers sessions' tokens in OAuth's standard forms. Each handler
// checks the scopes that it needs. One that is nil is not offered.
type OAuthSessions struct {
	Refresh    OAuthHandler // the refresh_token grant
	Introspect OAuthHandler // RFC 7662
	Revoke     OAuthHandler // RFC 7009
}

// OAuthRoutes serves the endpoints under /oauth/. A client's id selects its
// realm, so all realms share them.
func OAuthRoutes(a *auth.Authenticator, sessions OAuthSessions) []Route {
	o := &oauthServer{auth: a, refresh: sessions.Refresh}
	routes := []Route{o.route("/oauth/token", LanePublic, o.token)}
	if sessions.Introspect != nil {
		routes = append(routes, o.route("/oauth/introspect", LanePublic, sessions.Introspect))
	}
	if sessions.Revoke != nil {
		routes = append(routes, o.route("/oauth/revoke", LaneLogout, sessions.Revoke))
	}
	return routes
}

type oauthServer struct {
	auth    *auth.Authenticator
	refresh OAuthHandler
}

func (o *oauthServer) route(pattern string, lane Lane, next OAuthHandler) Route {
	serve := func(w http.ResponseWriter, r *Request) error {
		w.Header().Set("Pragma", "no-cache")
		form, err := r.form()
		if err != nil {
			return err
		}
		if r.Principal, err = o.authenticate(r, form); err != nil {
			return err
		}
		return next(w, r, form)
	}
	return Route{Method: http.MethodPost, Pattern: pattern, Public: true, Lane: lane, Handler: withOAuthErrors(serve)}
}

// authenticate takes a local client's secret as Basic or in the form. It also
// takes an API token, which is all that an outside issuer's client has.
func (o *oauthServer) authenticate(r *Request, form url.Values) (auth.Principal, error) {
	if r.URL.Query().Has("client_secret") {
		return auth.Principal{}, BadRequest("send client_secret in the body, never in the URL")
	}
	headers := len(r.Header["Authorization"])
	if headers > 1 || headers == 1 && form.Get("client_secret") != "" {
		return auth.Principal{}, BadRequest("authenticate one way only: by one Authorization header or by client_secret")
	}
	if token, ok := BearerToken(r.Header); ok && form.Get("grant_type") != grantClientCredentials {
		return o.auth.Authenticate(r.Context(), token)
	}
	c := auth.Credentials{RemoteAddr: r.RemoteAddr}
	if c.ID, c.Secret, c.Basic = r.BasicAuth(); !c.Basic {
		c.ID, c.Secret = form.Get("client_id"), form.Get("client_secret")
	}
	if c.ID == "" {
		return auth.Principal{}, badClient("send the client's id and secret as Basic, or as client_id and client_secret")
	}
	p, err := o.auth.Login(r.Context(), c)
	if id := form.Get("client_id"); err == nil && id != "" && id != p.ClientID {
		return auth.Principal{}, BadRequest("client_id differs from the client in the Authorization header")
	}
	return p, err
}

const (
	grantClientCredentials = "client_credentials"
	grantRefreshToken      = "refresh_token"
)

func (o *oauthServer) token(w http.ResponseWriter, r *Request, form url.Values) error {
	switch grant := form.Get("grant_type"); {
	case grant == grantClientCredentials:
		return o.grantAPIToken(w, r.Principal, form.Get("scope"))
	case grant == grantRefreshToken && o.refresh != nil:
		return o.refresh(w, r, form)
	case grant == "":
		return BadRequest("grant_type is missing; send grant_type=client_credentials")
	}
	return NewOAuthError("unsupported_grant_type", "for an API token, send grant_type=client_credentials")
}

func (o *oauthServer) grantAPIToken(w http.ResponseWriter, p auth.Principal, scope string) error {
	if wanted := strings.Fields(scope); len(wanted) > 0 {
		for _, name := range wanted {
			if !p.Scopes.HasAny(auth.ParseScopes(name)) {
				return NewOAuthError("invalid_scope", "this client does not have the scope %.64s", name)
			}
		}
		p.Scopes = auth.ParseScopes(wanted...)
	}
	token, ttl, err := o.auth.Issue(p)
	if err != nil {
		return err
	}
	return WriteJSON(w, http.StatusOK, struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		ExpiresIn   int64  `json:"expires_in"`
		Scope       string `json:"scope"`
	}{token, "Bearer", int64(ttl / time.Second), p.Scopes.String()})
}

// form reads a form-encoded body, whatever its Content-Type.
func (r *Request) form() (url.Values, error) {
	text, err := r.text()
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(text))
	if err != nil || strings.HasPrefix(string(text), "{") {
		return nil, BadRequest("the body must be form-encoded, as in name=value&other=value")
	}
	for name, values := range form {
		if len(values) > 1 {
			return nil, BadRequest("the parameter %.64s is given twice", name)
		}
	}
	return form, nil
}

// OAuthError is an error in the form of RFC 6749, section 5.2.
type OAuthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`

	status  int
	headers [][2]string
}

// NewOAuthError formats the description of a 400.
func NewOAuthError(code, format string, args ...any) *OAuthError {
	return &OAuthError{Code: code, Description: fmt.Sprintf(format, args...), status: http.StatusBadRequest}
}

func (e *OAuthError) Error() string { return e.Description }

func badClient(description string) *OAuthError {
	return &OAuthError{
		Code: "invalid_client", Description: description, status: http.StatusUnauthorized,
		headers: [][2]string{{challengeHeader, `Basic realm="dsm"`}},
	}
}

// withOAuthErrors answers a handler's errors as OAuth does, not as problems.
func withOAuthErrors(next func(http.ResponseWriter, *Request) error) func(http.ResponseWriter, *Request) error {
	return func(w http.ResponseWriter, r *Request) error {
		err := next(w, r)
		if err == nil {
			return nil
		}
		e := asOAuthError(err)
		if e == nil {
			return err
		}
		if e.status == http.StatusServiceUnavailable || e.status == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "1")
		}
		for _, header := range e.headers {
			w.Header().Set(header[0], header[1])
		}
		return WriteJSON(w, e.status, OAuthError{Code: e.Code, Description: strings.Map(toOAuthText, e.Description)})
	}
}

// asOAuthError returns nil for a fault of our own, which must reach the log.
func asOAuthError(err error) *OAuthError {
	if e, ok := errors.AsType[*OAuthError](err); ok {
		return e
	}
	switch {
	case errors.Is(err, auth.ErrBadClient):
		return badClient(err.Error())
	case errors.Is(err, auth.ErrThrottled):
		return &OAuthError{Code: "slow_down", Description: err.Error(), status: http.StatusTooManyRequests}
	case errors.Is(err, auth.ErrInvalid):
		e := badClient(err.Error())
		e.headers = [][2]string{{challengeHeader, bearerChallenge + `, error="invalid_token"`}}
		return e
	}
	problem := AsProblem(err)
	e := &OAuthError{Code: "invalid_request", Description: problem.Detail, status: problem.Status, headers: problem.headers}
	switch problem.Status {
	case http.StatusInternalServerError:
		return nil
	case http.StatusServiceUnavailable:
		e.Code = "temporarily_unavailable"
	case http.StatusForbidden:
		e.Code = "insufficient_scope"
	}
	return e
}

// toOAuthText replaces the characters that error_description may not hold.
func toOAuthText(c rune) rune {
	switch {
	case c == '"':
		return '\''
	case c < ' ' || c > '~' || c == '\\':
		return '?'
	}
	return c
}
