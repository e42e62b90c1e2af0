package sessions

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/token"
)

// Signer signs and verifies with a realm's keys, as keys.Manager does. It is
// released as httpapi.Signer, so it must gain no method.
type Signer interface {
	Ensure(ctx context.Context, realm string, alg jose.SignatureAlgorithm) error
	Sign(ctx context.Context, realm string, alg jose.SignatureAlgorithm, typ string, payload []byte) (string, error)
	Verify(ctx context.Context, realm, typ, token string) ([]byte, error)
}

const accessTokenType = "at+jwt"

// accessTokens issues and reads users' access tokens (RFC 9068).
type accessTokens struct {
	signer Signer
	config func() *config.Config
}

// AccessClaims are the claims of an access token. They say nothing about the
// user but the opaque subject.
type AccessClaims struct {
	Issuer    string `json:"iss"`
	Subject   string `json:"sub,omitzero"`
	Audience  string `json:"aud,omitzero"`
	ClientID  string `json:"client_id"`
	SessionID string `json:"sid"`
	Scope     string `json:"scope"`
	IssuedAt  int64  `json:"iat"`
	Expiry    int64  `json:"exp"`
	ID        string `json:"jti,omitzero"`
}

// belongTo reports whether the claims are of this session, and not of an
// earlier one whose id was purged and then used again.
func (c *AccessClaims) belongTo(rec *fsm.Record) bool {
	return hasAccessTokens(rec) && rec.Subject == c.Subject
}

// AccessToken is a signed access token.
type AccessToken struct {
	Text      string
	ExpiresIn int64 // in seconds
}

func hasAccessTokens(rec *fsm.Record) bool { return rec.Token.AccessTTL > 0 && rec.Subject != "" }

func isJWT(text string) bool { return strings.Contains(text, ".") }

// prepare makes the realm's first signing key, if it has none. Call it before a write
// whose answer needs an access token, so that a failure leaves nothing done.
func (a accessTokens) prepare(ctx context.Context, rec *fsm.Record) error {
	if !hasAccessTokens(rec) {
		return nil
	}
	err := a.signer.Ensure(ctx, rec.Realm, jose.SignatureAlgorithm(rec.Token.AccessAlgorithm))
	if leavesOutcomeUnknown(err) {
		// The key may or may not have been stored, but the session was not written.
		return refuse(Unavailable, "the realm's signing key is not ready; try again")
	}
	return err
}

func leavesOutcomeUnknown(err error) bool {
	interrupted := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
	return errors.Is(err, clusterapi.ErrOutcomeUnknown) || interrupted && !errors.Is(err, clusterapi.ErrUnavailable)
}

// claims describes a session, valid from now until its deadline.
func (a accessTokens) claims(rec *fsm.Record, now fsm.Time) AccessClaims {
	return AccessClaims{
		Issuer: a.config().IssuerURL(rec.Realm), Subject: rec.Subject, ClientID: rec.Client, SessionID: rec.ID,
		Scope: strings.Join(rec.Scopes, " "), IssuedAt: int64(now / 1000), Expiry: int64(rec.Deadline / 1000),
	}
}

// issue returns nil for a session that has no access tokens.
func (a accessTokens) issue(ctx context.Context, rec *fsm.Record, now fsm.Time) (*AccessToken, error) {
	if !hasAccessTokens(rec) {
		return nil, nil
	}
	claims := a.claims(rec, now)
	claims.Audience, claims.ID = cmp.Or(rec.Token.AccessAudience, rec.Client), token.NewID()
	claims.Expiry = min(claims.Expiry, int64(now.Add(rec.Token.AccessTTL)/1000))
	payload, err := json.Marshal(claims)
	if err != nil {
		return nil, err
	}
	signed, err := a.signer.Sign(ctx, rec.Realm, jose.SignatureAlgorithm(rec.Token.AccessAlgorithm), accessTokenType, payload)
	if err != nil {
		return nil, err
	}
	return &AccessToken{Text: signed, ExpiresIn: claims.Expiry - claims.IssuedAt}, nil
}

// verify returns nil claims unless the realm signed text as an access token.
// It does not look at the expiry.
func (a accessTokens) verify(ctx context.Context, realm, text string) (*AccessClaims, error) {
	payload, err := a.signer.Verify(ctx, realm, accessTokenType, text)
	if errors.Is(err, keys.ErrInvalid) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	claims := new(AccessClaims)
	if err := json.Unmarshal(payload, claims); err != nil {
		return nil, fmt.Errorf("read a signed access token: %w", err)
	}
	return claims, nil
}
