package identity

import (
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// OAuthHandler serves a form from the client in r.Principal. It may return an
// OAuthError, or any error that a Route may.
type OAuthHandler func(w http.ResponseWriter, r *httpkit.Request, form url.Values) error

// OAuthSessions offers sessions' tokens in OAuth's standard forms. Each handler
// checks the scopes that it needs. One that is nil is not offered.
type OAuthSessions struct {
	Refresh    OAuthHandler // the refresh_token grant
	Introspect OAuthHandler // RFC 7662
	Revoke     OAuthHandler // RFC 7009
}

// OAuthRoutes serves the endpoints under /oauth/. A client's id selects its
// realm, so all realms share them.
func OAuthRoutes(a *auth.Authenticator, sessions OAuthSessions) []httpkit.Route {
	o := &oauthServer{auth: a, refresh: sessions.Refresh}
	routes := []httpkit.Route{o.route("/oauth/token", httpkit.LanePublic, o.token)}
	if sessions.Introspect != nil {
		routes = append(routes, o.route("/oauth/introspect", httpkit.LanePublic, sessions.Introspect))
	}
	if sessions.Revoke != nil {
		routes = append(routes, o.route("/oauth/revoke", httpkit.LaneLogout, sessions.Revoke))
	}
	return routes
}

type oauthServer struct {
	auth    *auth.Authenticator
	refresh OAuthHandler
}

func (o *oauthServer) route(pattern string, lane httpkit.Lane, next OAuthHandler) httpkit.Route {
	serve := func(w http.ResponseWriter, r *httpkit.Request) error {
		w.Header().Set("Pragma", "no-cache")
		form, err := httpkit.ReadForm(r)
		if err != nil {
			return err
		}
		if err := httpkit.SignIn(r, func() (auth.Principal, error) { return o.authenticate(r, form) }); err != nil {
			return err
		}
		return next(w, r, form)
	}
	return httpkit.Route{Method: http.MethodPost, Pattern: pattern, Public: true, Lane: lane, Handler: httpkit.WithOAuthErrors(serve)}
}

// authenticate takes a local client's secret as Basic or in the form. It also
// takes an API token, which is all that an outside issuer's client has.
func (o *oauthServer) authenticate(r *httpkit.Request, form url.Values) (auth.Principal, error) {
	if r.URL.Query().Has("client_secret") {
		return auth.Principal{}, httpkit.BadRequest("send client_secret in the body, never in the URL")
	}
	headers := len(r.Header["Authorization"])
	if headers > 1 || headers == 1 && form.Get("client_secret") != "" {
		return auth.Principal{}, httpkit.BadRequest("authenticate one way only: by one Authorization header or by client_secret")
	}
	if token, ok := httpkit.BearerToken(r.Header); ok && form.Get("grant_type") != grantClientCredentials {
		return o.auth.Authenticate(r.Context(), token)
	}
	c := auth.Credentials{RemoteAddr: r.RemoteAddr}
	if c.ID, c.Secret, c.Basic = r.BasicAuth(); !c.Basic {
		c.ID, c.Secret = form.Get("client_id"), form.Get("client_secret")
	}
	if c.ID == "" {
		return auth.Principal{}, httpkit.BadClient("send the client's id and secret as Basic, or as client_id and client_secret")
	}
	p, err := o.auth.Login(r.Context(), c)
	if id := form.Get("client_id"); err == nil && id != "" && id != p.ClientID {
		return auth.Principal{}, httpkit.BadRequest("client_id differs from the client in the Authorization header")
	}
	return p, err
}

const (
	grantClientCredentials = "client_credentials"
	grantRefreshToken      = "refresh_token"
)

func (o *oauthServer) token(w http.ResponseWriter, r *httpkit.Request, form url.Values) error {
	switch grant := form.Get("grant_type"); {
	case grant == grantClientCredentials:
		return o.grantAPIToken(w, r.Principal, form.Get("scope"))
	case grant == grantRefreshToken && o.refresh != nil:
		return o.refresh(w, r, form)
	case grant == "":
		return httpkit.BadRequest("grant_type is missing; send grant_type=client_credentials")
	}
	return httpkit.NewOAuthError("unsupported_grant_type", "for an API token, send grant_type=client_credentials")
}

func (o *oauthServer) grantAPIToken(w http.ResponseWriter, p auth.Principal, scope string) error {
	if wanted := strings.Fields(scope); len(wanted) > 0 {
		for _, name := range wanted {
			if !p.Scopes.HasAny(auth.ParseScopes(name)) {
				return httpkit.NewOAuthError("invalid_scope", "this client does not have the scope %.64s", name)
			}
		}
		p.Scopes = auth.ParseScopes(wanted...)
	}
	token, ttl, err := o.auth.Issue(p)
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		ExpiresIn   int64  `json:"expires_in"`
		Scope       string `json:"scope"`
	}{token, "Bearer", int64(ttl / time.Second), p.Scopes.String()})
}
