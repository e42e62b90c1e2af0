package httpapi

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// reasonOAuthRevoke is recorded for RFC 7009, which has no field for a reason.
const reasonOAuthRevoke = "oauth_revoke"

// OAuth offers refresh, validation and revocation in their standard forms.
func (t *Tokens) OAuth() OAuthSessions {
	return OAuthSessions{Refresh: t.refreshGrant, Introspect: t.introspect, Revoke: t.revokeStandard}
}

// formToken returns a form's token, if the caller holds the scope.
func formToken(r *Request, form url.Values, name string, scope auth.Scope) (string, error) {
	if err := r.Require(scope); err != nil {
		return "", err
	}
	text := strings.TrimSpace(form.Get(name))
	if text == "" {
		return "", BadRequest("%s is missing", name)
	}
	return text, nil
}

func formDevice(form url.Values) device {
	return device{UserAgent: form.Get("user_agent"), IPAddress: form.Get("ip_address")}
}

// refreshGrant is RFC 6749 §6.
func (t *Tokens) refreshGrant(w http.ResponseWriter, r *Request, form url.Values) error {
	if !r.Principal.Has(auth.ScopeUpdate) {
		return NewOAuthError("unauthorized_client", "the refresh_token grant needs the scope %v", auth.ScopeUpdate)
	}
	text, err := formToken(r, form, "refresh_token", auth.ScopeUpdate)
	if err != nil {
		return err
	}
	old, rec, err := t.findOpaque(r.Context(), r.Principal.Realm, text)
	if err != nil {
		return err
	}
	if wanted := strings.Fields(form.Get("scope")); len(wanted) > 0 && rec.State == fsm.Active && rec.Client == r.Principal.Caller {
		if scope, missing := firstMissing(wanted, rec.Scopes); missing {
			return NewOAuthError("invalid_scope", "the session does not have the scope %.64s", scope)
		}
		if hasAccessTokens(&rec) {
			rec.Scopes, _ = scopeSet(wanted) // they are among the session's
		}
	}
	g, err := t.refresh(w, r, &rec, old, formDevice(form))
	if err != nil {
		return asGrantError(err)
	}
	if g.accessGrant == nil {
		// Under such a policy it is the opaque token that gives access.
		left := timeLeft(rec.Period, t.node.State().Now())
		g.accessGrant = &accessGrant{AccessToken: g.Token, TokenType: "Bearer", ExpiresIn: int64(left / 1000)}
	}
	return WriteJSON(w, http.StatusOK, struct {
		*accessGrant
		RefreshToken string `json:"refresh_token"`
		Scope        string `json:"scope,omitzero"`
	}{g.accessGrant, g.Token, strings.Join(rec.Scopes, " ")})
}

// asGrantError keeps invalid_grant, on which a client logs its user out, for
// tokens that are no good.
func asGrantError(err error) error {
	switch problem := AsProblem(err); problem.Code {
	case CodeInvalidToken, CodeRevoked, CodeExpired:
		return NewOAuthError("invalid_grant", "%s", problem.Detail)
	case CodeTooEarly:
		return BadRequest("%s", problem.Detail)
	default:
		return err
	}
}

// introspect is RFC 7662. Like validation it calls a refresh token inactive,
// or a resource server would take one for an access token.
func (t *Tokens) introspect(w http.ResponseWriter, r *Request, form url.Values) error {
	text, err := formToken(r, form, "token", auth.ScopeRead)
	if err != nil {
		return err
	}
	v, err := t.validate(r.Context(), r.Principal.Realm, text, "", formDevice(form))
	if err != nil {
		return err
	}
	var answer struct {
		Active    bool   `json:"active"`
		TokenType string `json:"token_type,omitzero"`
		*accessClaims
	}
	if v.outcome == outcomeValid {
		answer.Active, answer.TokenType, answer.accessClaims = true, "Bearer", v.claims
		if v.claims == nil {
			answer.accessClaims = new(t.access.claims(&v.record, cmp.Or(v.record.Token.RefreshedAt, v.record.CreatedAt)))
		}
	}
	return WriteJSON(w, http.StatusOK, answer)
}

// revokeStandard is RFC 7009.
func (t *Tokens) revokeStandard(w http.ResponseWriter, r *Request, form url.Values) error {
	text, err := formToken(r, form, "token", auth.ScopeInvalidate)
	if err != nil {
		return err
	}
	if strings.HasPrefix(text, "dsm_api_") {
		return NewOAuthError("unsupported_token_type", "an API token ends when it expires, or when its client's secret changes")
	}
	why, err := attribution(&r.Principal, form.Get("by"), cmp.Or(form.Get("reason"), reasonOAuthRevoke))
	if err != nil {
		return err
	}
	rec, err := t.findAny(r.Context(), r.Principal.Realm, text)
	if err != nil {
		return err
	}
	if rec.State != fsm.Unknown {
		if rec.Client != r.Principal.Caller {
			return NewOAuthError("unauthorized_client", "the token was issued to another client")
		}
		out, err := t.revoke(r.Context(), rec.Key, why)
		if err != nil {
			return err
		}
		if out.Code == fsm.Journalled {
			// The standard has no "accepted", and 200 must mean that it holds everywhere.
			return Unavailable("the revocation holds on this node, and will hold everywhere once there is a quorum; repeat it to be sure")
		}
	}
	return WriteJSON(w, http.StatusOK, struct{}{})
}
