package auth

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/internal/ids"
)

const (
	backchannelEvent    = "http://schemas.openid.net/event/backchannel-logout"
	sessionRevokedEvent = "https://schemas.openid.net/secevent/caep/event-type/session-revoked"

	// maxLogoutAge stands in for exp, which Hydra and Glewlwyd leave out.
	maxLogoutAge = 10 * time.Minute
	maxAliases   = 8
)

// Logout is an issuer's verified word that a login has ended. One that names
// neither a session nor a subject asks for nothing.
type Logout struct {
	Realm, Issuer string
	// ID is the same for every copy of one token.
	ID        string
	SessionID string
	// Subjects are names of one user, all of whose sessions end unless
	// SessionID is set.
	Subjects []string
	// Before is the end of the second in which the logout happened, by the
	// issuer's clock. Later sessions are not meant.
	Before time.Time
}

// VerifyLogout checks an OpenID Connect back-channel logout token.
func (a *Authenticator) VerifyLogout(ctx context.Context, token string) (Logout, error) {
	l, c, err := a.verifyEvent(ctx, token, "logout+jwt")
	if err != nil {
		return Logout{}, err
	}
	expiry, ok := c.time("exp")
	if !ok {
		expiry = l.Before.Add(maxLogoutAge)
	}
	switch now := a.now(); {
	case c.object("events").object(backchannelEvent) == nil:
		return Logout{}, invalid("its events lack %s", backchannelEvent)
	case now.After(expiry.Add(clockSkew)):
		return Logout{}, now.refuse("it has expired")
	case c.has("sid") && string(c["sid"]) != `""` && c.text("sid") == "":
		return Logout{}, invalid("its sid is not a string")
	}
	l.SessionID = c.text("sid")
	if sub := c.text("sub"); sub != "" {
		l.Subjects = []string{sub}
	}
	return l, l.checkNames()
}

// VerifySecurityEvent checks a security event token (RFC 8417). Any event but
// CAEP's session-revoked gives a Logout that asks for nothing.
func (a *Authenticator) VerifySecurityEvent(ctx context.Context, token string) (Logout, error) {
	l, c, err := a.verifyEvent(ctx, token, "secevent+jwt")
	if err != nil {
		return Logout{}, err
	}
	now := a.now()
	if expiry, ok := c.time("exp"); ok && now.After(expiry.Add(clockSkew)) {
		return Logout{}, now.refuse("it has expired")
	}
	if !c.object("events").has(sessionRevokedEvent) {
		return l, nil
	}
	event := c.object("events").object(sessionRevokedEvent)
	if event == nil {
		return Logout{}, invalid("its session-revoked event is not an object")
	}
	if at, ok := event.time("event_timestamp"); ok && at.Unix() > 0 {
		l.Before = earlier(l.Before, endOfSecond(at))
	}
	subject := c.object("sub_id")
	if subject == nil {
		subject = event.object("subject") // senders from before SSF 1.0
	}
	if err := l.readSubject(subject, a.config().Realms[l.Realm]); err != nil {
		return Logout{}, err
	}
	return l, l.checkNames()
}

// verifyEvent makes the checks that both kinds of token share.
func (a *Authenticator) verifyEvent(ctx context.Context, token, typ string) (Logout, claims, error) {
	t, err := parseJWT(token, typ)
	if err != nil {
		return Logout{}, nil, err
	}
	iss, err := a.view().issuerOf(t.claims, (*issuer).addressesLogout)
	if err != nil {
		return Logout{}, nil, err
	}
	issuedAt, ok := t.claims.time("iat")
	switch {
	case !ok:
		return Logout{}, nil, invalid("it has no iat")
	case len(t.claims.object("events")) == 0:
		return Logout{}, nil, invalid("it has no events")
	case t.claims.has("nonce"):
		return Logout{}, nil, invalid("it has a nonce, as only an ID token may")
	}
	// A provider does not send a refused token again, so only the issuer's present keys may refuse it.
	if err := iss.remote.verify(ctx, t); errors.Is(err, errKeyUnconfirmed) {
		return Logout{}, nil, iss.remote.unavailable()
	} else if err != nil {
		return Logout{}, nil, err
	}
	if err := checkStarted(t.claims, a.now()); err != nil {
		return Logout{}, nil, err
	}
	// The claims identify the token. Its signature could be altered and still verify.
	sum := sha256.Sum256(t.UnsafePayloadWithoutVerification())
	return Logout{
		Realm: iss.realm, Issuer: iss.Issuer.Issuer,
		ID: base64.RawURLEncoding.EncodeToString(sum[:]), Before: endOfSecond(issuedAt),
	}, t.claims, nil
}

func (iss *issuer) addressesLogout(c claims) bool {
	return iss.LogoutAudience != "" && slices.Contains(c.list("aud"), iss.LogoutAudience)
}

func endOfSecond(t time.Time) time.Time { return t.Truncate(time.Second).Add(time.Second) }

func (l Logout) checkNames() error {
	switch {
	case l.SessionID == "" && len(l.Subjects) == 0:
		return invalid("it names neither a session nor a user")
	case len(l.Subjects) > maxAliases:
		return invalid("it gives its user more than %d names", maxAliases)
	case l.SessionID != "" && ids.CheckText(l.SessionID) != nil,
		slices.ContainsFunc(l.Subjects, func(s string) bool { return ids.CheckText(s) != nil }):
		return invalid("ids are 1 to %d bytes long, without control characters", ids.MaxBytes)
	}
	return nil
}
