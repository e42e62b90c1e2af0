package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"time"
)

// Device describes where a user's request came from. It is recorded when a
// session is issued, and must match later under a policy with bind_device.
type Device struct {
	UserAgent string `json:"user_agent,omitzero"`
	IPAddress string `json:"ip_address,omitzero"`
}

// A Grant holds a session's credentials. The cluster cannot show them again.
type Grant struct {
	ID        string    // the session's id, which is no secret
	Token     string    // the opaque token, for the user to keep
	ExpiresAt time.Time // on the cluster's clock
	// AccessToken is a JWT, given under a policy with access_ttl once the
	// session has a subject. Token then only refreshes and revokes.
	AccessToken     string
	AccessExpiresIn time.Duration
}

// Issue starts a session with an id and a token made by the cluster. It is
// never repeated after a node may have received it, since a second session could
// push another of the subject's over the policy's limit. After
// [ErrOutcomeUnknown] the caller may issue again; nobody holds the first token.
func (c *Client) Issue(ctx context.Context, spec Spec, device Device) (Grant, error) {
	return grantOf(c.issue(ctx, spec, device))
}

func (c *Client) issue(ctx context.Context, spec Spec, device Device) (grantAnswer, error) {
	return c.grant(ctx, request{path: "/session/", retry: once}, spec.body(device))
}

// RefreshOptions are the optional parts of a refresh.
type RefreshOptions struct {
	Device Device
	// IdempotencyKey makes a repeat within five minutes return the same grant.
	// If empty, a random one covers this call's own retries. Set it to be able
	// to call again after [ErrOutcomeUnknown].
	IdempotencyKey string
}

// Refresh replaces a token and extends its session. Of racing refreshes one
// wins, and the others get [ErrInvalidToken].
func (c *Client) Refresh(ctx context.Context, token string, opts RefreshOptions) (Grant, error) {
	header := http.Header{"Idempotency-Key": {cmp.Or(opts.IdempotencyKey, rand.Text())}}
	return grantOf(c.grant(ctx, request{path: "/token/refresh", header: header, retry: serial}, struct {
		Token string `json:"token"`
		Device
	}{token, opts.Device}))
}

// Bind gives a subject to a session that was issued before login, and replaces
// its token. It returns [ErrConflict] if the session has a subject already.
func (c *Client) Bind(ctx context.Context, token, subject string, scopes ...string) (Grant, error) {
	return c.BindLogin(ctx, token, Login{Subject: subject, Scopes: scopes})
}

// A grantAnswer is a grant with all that a node tells of its session.
type grantAnswer struct {
	ID          string    `json:"id"`
	Token       string    `json:"token"`
	ExpiresAt   time.Time `json:"expires_at"`
	AccessToken string    `json:"access_token"`
	ExpiresIn   seconds   `json:"expires_in"`

	CreatedAt        time.Time `json:"created_at"`
	MandatoryExpiry  time.Time `json:"mandatory_expiry"`
	InactivityWindow seconds   `json:"inactivity_window"`
	Subject          string    `json:"subject"`
	Scopes           []string  `json:"scopes"`
	bindingFields
}

func (c *Client) grant(ctx context.Context, r request, body any) (a grantAnswer, err error) {
	r.method = http.MethodPost
	_, err = c.call(ctx, r, body, &a)
	return a, err
}

func grantOf(a grantAnswer, err error) (Grant, error) {
	if err != nil {
		return Grant{}, err
	}
	return Grant{a.ID, a.Token, a.ExpiresAt, a.AccessToken, time.Duration(a.ExpiresIn)}, nil
}

// ValidateOptions are the optional parts of a validation.
type ValidateOptions struct {
	Scope  string // a scope that the session must have
	Touch  bool   // count this as activity
	Device Device
	// Audience is whom an access token must be for; one for another gives
	// [ErrInvalidToken]. Empty accepts any. An opaque token has no audience, and passes.
	Audience string
}

// An Identity is what a valid token stands for.
type Identity struct {
	ID        string    `json:"id"`      // the session's id
	Subject   string    `json:"subject"` // empty before login
	Scopes    []string  `json:"scopes"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at"`
	Audience  string    `json:"audience,omitzero"` // an access token's; empty for an opaque token
}

// Validate returns whom a token stands for, or else [ErrRevoked], [ErrExpired],
// [ErrNotFound], [ErrInvalidToken] or [ErrMissingScope].
func (c *Client) Validate(ctx context.Context, token string, opts ValidateOptions) (Identity, error) {
	if token == "" {
		return Identity{}, ErrInvalidToken
	}
	r := request{method: http.MethodPost, path: "/token/validate"}
	if opts.Touch {
		r.retry = idempotent
	}
	var result struct {
		Outcome string `json:"outcome"`
		Identity
	}
	_, err := c.call(ctx, r, struct {
		Token    string `json:"token"`
		Scope    string `json:"scope,omitzero"`
		Audience string `json:"audience,omitzero"`
		Touch    bool   `json:"touch,omitzero"`
		Device
	}{token, opts.Scope, opts.Audience, opts.Touch, opts.Device}, &result)
	switch {
	case err != nil:
		return Identity{}, err
	case result.Outcome == "valid":
		return result.Identity, nil
	case result.Outcome == "forbidden_scope":
		return Identity{}, ErrMissingScope
	}
	return Identity{}, cmp.Or(errorOfCode(result.Outcome), fmt.Errorf("dsm: unknown outcome %q", result.Outcome))
}

// RevokeToken is [Client.Revoke] for the session that a token belongs to.
func (c *Client) RevokeToken(ctx context.Context, token string, why Attribution) (Revocation, error) {
	_, result, err := c.revokeToken(ctx, token, why)
	return result, err
}

// revokeToken also returns the session's id, if the node told it.
func (c *Client) revokeToken(ctx context.Context, token string, why Attribution) (id string, result Revocation, err error) {
	var revoked struct {
		ID string `json:"id"`
	}
	result, err = revocation(c.call(ctx, request{method: http.MethodPost, path: "/token/revoke", retry: idempotent}, struct {
		Token string `json:"token"`
		Attribution
	}{token, why}, &revoked))
	return revoked.ID, result, err
}

// A Ticket describes a single-use token, as for a password reset.
type Ticket struct {
	Purpose string        `json:"purpose"`
	Subject string        `json:"subject"`
	TTL     time.Duration `json:"-"`
	// RevokeSessions ends all the subject's sessions when the ticket is redeemed.
	RevokeSessions bool `json:"revoke_sessions,omitzero"`
}

// IssueTicket returns a token that can be redeemed once.
func (c *Client) IssueTicket(ctx context.Context, t Ticket) (token string, err error) {
	var issued struct {
		Token string `json:"token"`
	}
	// A retry may leave a spare ticket behind, which nobody holds.
	_, err = c.call(ctx, request{method: http.MethodPost, path: "/tickets/", retry: idempotent}, struct {
		Ticket
		TTL seconds `json:"ttl"`
	}{t, seconds(t.TTL)}, &issued)
	return issued.Token, err
}

// RedeemTicket uses a ticket up and returns its subject. It succeeds at most
// once across the cluster. A used ticket gives [ErrRevoked], a lapsed one
// [ErrExpired], and an unknown one or another purpose [ErrNotFound].
func (c *Client) RedeemTicket(ctx context.Context, token, purpose string) (subject string, err error) {
	var redeemed struct {
		Subject string `json:"subject"`
	}
	_, err = c.call(ctx, request{method: http.MethodPost, path: "/tickets/redeem", retry: serial}, struct {
		Token   string `json:"token"`
		Purpose string `json:"purpose"`
	}{token, purpose}, &redeemed)
	return redeemed.Subject, err
}
