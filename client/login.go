package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"time"
)

// ReplaceOptions are the optional parts of [Client.Replace].
type ReplaceOptions struct {
	// Device is recorded on the new session, and must match the old one's if that is bound to it.
	Device Device
	// IdempotencyKey is as in [RefreshOptions].
	IdempotencyKey string
}

// Replace revokes a token's session and issues another in the same step, with its own
// id, policy, lifetime and scopes: for a login, remember-me, a step-up or a change of
// roles. With the same subject and no era, the era is inherited.
//
// After [ErrRevoked], [ErrExpired] or [ErrInvalidToken] nothing was created. A user who
// has just given their credentials then gets a session from [Client.Issue]; a step-up
// or a change of roles must fail. After [ErrOutcomeUnknown], call it again.
func (c *Client) Replace(ctx context.Context, token string, spec Spec, opts ReplaceOptions) (Grant, error) {
	return grantOf(c.replace(ctx, token, spec, opts))
}

func (c *Client) replace(ctx context.Context, token string, spec Spec, opts ReplaceOptions) (grantAnswer, error) {
	header := http.Header{"Idempotency-Key": {cmp.Or(opts.IdempotencyKey, rand.Text())}}
	return c.grant(ctx, request{path: "/session/", header: header, retry: serial}, struct {
		specBody
		Replaces string `json:"replaces"`
	}{spec.body(opts.Device), token})
}

// A Login is what [Client.BindLogin] gives a session.
type Login struct {
	Subject string   `json:"subject"`
	Era     string   `json:"era,omitzero"`    // such as an identity provider's sid; empty keeps the session's
	Scopes  []string `json:"scopes,omitzero"` // nil keeps the session's
}

// BindLogin is [Client.Bind] with an era, by which the identity provider's logout
// finds the session.
func (c *Client) BindLogin(ctx context.Context, token string, login Login) (Grant, error) {
	return grantOf(c.grant(ctx, request{path: "/token/bind", retry: serial}, struct {
		Token string `json:"token"`
		Login
	}{token, login}))
}

// An OwnSession is what a user may see of one of their sessions.
type OwnSession struct {
	ID           string    `json:"id"`
	Current      bool      `json:"current"` // it is the one whose token was given
	CreatedAt    time.Time `json:"created_at"`
	LastActivity time.Time `json:"last_activity"`
	Device
}

// OwnSessions lists the valid sessions of a token's subject, newest first, as for a
// page of "your devices". It returns [ErrInvalidToken] unless the token is valid and
// has a subject. The device matters only under a policy with bind_device.
func (c *Client) OwnSessions(ctx context.Context, token string, from Device) ([]OwnSession, error) {
	var result struct {
		Sessions []OwnSession `json:"sessions"`
	}
	_, err := c.call(ctx, request{method: http.MethodPost, path: "/token/sessions"}, struct {
		Token string `json:"token"`
		Device
	}{token, from}, &result)
	return result.Sessions, err
}
