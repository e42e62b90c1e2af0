package identity

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// OAuthFor offers refresh, validation and revocation in their standard forms.
func OAuthFor(tokens *sessions.Tokens) OAuthSessions {
	o := oauthTokens{tokens}
	return OAuthSessions{Refresh: o.refresh, Introspect: o.introspect, Revoke: o.revoke}
}

type oauthTokens struct{ tokens *sessions.Tokens }

// formToken returns a form's token, if the caller has the scope.
func formToken(r *httpkit.Request, form url.Values, name string, scope auth.Scope) (string, error) {
	if err := r.Require(scope); err != nil {
		return "", err
	}
	text := strings.TrimSpace(form.Get(name))
	if text == "" {
		return "", httpkit.BadRequest("%s is missing", name)
	}
	return text, nil
}

func formDevice(form url.Values) sessions.Device {
	return sessions.Device{UserAgent: form.Get("user_agent"), IPAddress: form.Get("ip_address")}
}

// refresh is the refresh_token grant of RFC 6749 §6.
func (o oauthTokens) refresh(w http.ResponseWriter, r *httpkit.Request, form url.Values) error {
	if !r.Principal.Has(auth.ScopeUpdate) {
		return httpkit.NewOAuthError("unauthorized_client", "the refresh_token grant needs the scope %v", auth.ScopeUpdate)
	}
	text, err := formToken(r, form, "refresh_token", auth.ScopeUpdate)
	if err != nil {
		return err
	}
	g, err := o.tokens.Refresh(r.Context(), &r.Principal, sessions.RefreshRequest{
		Token: text, From: formDevice(form), Scopes: strings.Fields(form.Get("scope")),
		IdempotencyKey: httpkit.FirstValue(r.Header, "Idempotency-Key"),
	})
	if err != nil {
		return asGrantError(w, err)
	}
	// A session without access tokens is reached with its opaque token.
	access := cmp.Or(g.Access, &sessions.AccessToken{Text: g.Token, ExpiresIn: int64(g.TimeLeft / 1000)})
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		AccessToken  string `json:"access_token"`
		TokenType    string `json:"token_type"`
		ExpiresIn    int64  `json:"expires_in"`
		RefreshToken string `json:"refresh_token"`
		Scope        string `json:"scope,omitzero"`
	}{access.Text, "Bearer", access.ExpiresIn, g.Token, strings.Join(g.Scopes, " ")})
}

// asGrantError gives a refused refresh its OAuth code. A client logs its user
// out on invalid_grant, so that is only for a token that will never work.
func asGrantError(w http.ResponseWriter, err error) error {
	refusal, ok := errors.AsType[*sessions.Error](err)
	if !ok {
		return err
	}
	switch refusal.Kind {
	case sessions.TokenRefused, sessions.Revoked, sessions.Expired:
		httpkit.ShowEnded(w, refusal.State)
		return httpkit.NewOAuthError("invalid_grant", "%v", err)
	case sessions.Forbidden:
		return httpkit.NewOAuthError("invalid_scope", "%v", err)
	case sessions.TooEarly:
		return httpkit.BadRequest("%v", err)
	default:
		return err
	}
}

// introspect is RFC 7662. Like validation it calls a refresh token inactive,
// or a resource server would take one for an access token.
func (o oauthTokens) introspect(w http.ResponseWriter, r *httpkit.Request, form url.Values) error {
	if err := r.Require(auth.ScopeRead); err != nil {
		return httpkit.AsUnauthorized(err)
	}
	text, err := formToken(r, form, "token", auth.ScopeRead)
	if err != nil {
		return err
	}
	v, err := o.tokens.Validate(r.Context(), &r.Principal, sessions.ValidateRequest{Token: text, From: formDevice(form)})
	if err != nil {
		return err
	}
	var answer struct {
		Active    bool   `json:"active"`
		TokenType string `json:"token_type,omitzero"`
		*sessions.AccessClaims
	}
	if v.Status == sessions.TokenValid {
		answer.Active, answer.TokenType, answer.AccessClaims = true, "Bearer", o.tokens.Claims(&v)
	}
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}

// revoke is RFC 7009.
func (o oauthTokens) revoke(w http.ResponseWriter, r *httpkit.Request, form url.Values) error {
	text, err := formToken(r, form, "token", auth.ScopeInvalidate)
	if err != nil {
		return err
	}
	if strings.HasPrefix(text, "dsm_api_") {
		return httpkit.NewOAuthError("unsupported_token_type", "an API token ends when it expires, or when its client's secret changes")
	}
	journalled, err := o.tokens.RevokeOwn(r.Context(), &r.Principal, text, sessions.Explanation{By: form.Get("by"), Reason: form.Get("reason")})
	switch {
	case sessions.KindOf(err) == sessions.Forbidden:
		return httpkit.NewOAuthError("unauthorized_client", "%v", err)
	case err != nil:
		return err
	case journalled:
		// The standard has no "accepted", and 200 must mean that it is in force everywhere.
		return httpkit.Unavailable("the revocation holds on this node, and will hold everywhere once there is a quorum; repeat it to be sure")
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct{}{})
}
