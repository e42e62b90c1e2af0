package workload

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"net/url"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// This file has the requests that gateways, OAuth clients and identity
// providers make, in the forms that their standards give them.

const formType = "application/x-www-form-urlencoded"

func forwardAuth(id, token, subject string) request {
	return request{
		op:     history.Op{Kind: history.Validate, Route: history.ForwardAuth, Session: id, Token: fingerprint(token)},
		method: http.MethodGet, path: "/forward-auth", header: [2]string{"Cookie", "dsm_session=" + token},
		caller: asGateway, subject: subject, allowed: []int{http.StatusOK, http.StatusUnauthorized},
	}
}

func oauth(kind history.Kind, id, token, path string, form url.Values) request {
	return request{
		op:     history.Op{Kind: kind, Route: history.OAuth, Session: id, Token: fingerprint(token)},
		method: http.MethodPost, path: path, header: [2]string{"Content-Type", formType}, content: form.Encode(),
		caller: withSecret, allowed: []int{http.StatusOK},
	}
}

func introspect(id, token string) request {
	return oauth(history.Validate, id, token, "/oauth/introspect", url.Values{"token": {token}})
}

func refreshGrant(id, token string) request {
	r := oauth(history.Refresh, id, token, "/oauth/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
	r.allowed = append(r.allowed, http.StatusBadRequest)
	return r
}

func revokeGrant(id, token string) request {
	return oauth(history.RevokeToken, id, token, "/oauth/revoke", url.Values{"token": {token}})
}

// A notice is a provider's word that a login has ended. It names the login by
// one of sid and subject. DSM takes a sid for a session's id and for an era.
type notice struct {
	session      string // the one that it is meant to end
	by           string // for the history: "id", "era" or "subject"
	sid, subject string
}

// logoutLife outlasts any wait of a story before it sends a logout token again.
const logoutLife = 5 * time.Minute

// eventClaims are the claims of a logout token or of a security event.
type eventClaims struct {
	ID       string              `json:"jti"`
	IssuedAt int64               `json:"iat"`
	Expiry   int64               `json:"exp,omitempty"`
	SID      string              `json:"sid,omitempty"`
	Subject  string              `json:"sub,omitempty"`
	About    *subjectID          `json:"sub_id,omitempty"`
	Events   map[string]struct{} `json:"events"`
}

// subjectID is a subject identifier (RFC 9493) of the format opaque or complex.
type subjectID struct {
	Format  string     `json:"format"`
	ID      string     `json:"id,omitempty"`
	Session *subjectID `json:"session,omitempty"`
	User    *subjectID `json:"user,omitempty"`
}

func (n notice) backChannel(p Provider) (request, error) {
	claims := newEvent("http://schemas.openid.net/event/backchannel-logout")
	claims.SID, claims.Subject, claims.Expiry = n.sid, n.subject, time.Now().Add(logoutLife).Unix()
	token, err := p.Sign("logout+jwt", claims)
	r := n.request(history.BackChannel, "/oidc/backchannel-logout", http.StatusOK)
	r.header, r.content = [2]string{"Content-Type", formType}, url.Values{"logout_token": {token}}.Encode()
	return r, err
}

func (n notice) securityEvent(p Provider) (request, error) {
	claims := newEvent("https://schemas.openid.net/secevent/caep/event-type/session-revoked")
	named := &subjectID{Format: "opaque", ID: cmp.Or(n.sid, n.subject)}
	if claims.About = (&subjectID{Format: "complex", User: named}); n.sid != "" {
		claims.About = &subjectID{Format: "complex", Session: named}
	}
	token, err := p.Sign("secevent+jwt", claims)
	r := n.request(history.CAEP, "/caep/events", http.StatusAccepted)
	r.header, r.content = [2]string{"Content-Type", "application/secevent+jwt"}, token
	return r, err
}

func newEvent(event string) eventClaims {
	return eventClaims{ID: rand.Text(), IssuedAt: time.Now().Unix(), Events: map[string]struct{}{event: {}}}
}

func (n notice) request(route history.Route, path string, success int) request {
	return request{
		op:     history.Op{Kind: history.Logout, Route: route, Session: n.session, Mark: n.by},
		method: http.MethodPost, path: path, caller: asProvider, allowed: []int{success},
	}
}
