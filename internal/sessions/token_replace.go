package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// ReplaceRequest starts a session in place of another: at a login, a step-up or a
// change of roles.
type ReplaceRequest struct {
	Token string // the current opaque token of the session to end
	Spec  Spec
	From  Device
	// IdempotencyKey lets the caller repeat the request and get the same session and token.
	IdempotencyKey string
}

// Replace is Create, and in the same step revokes the token's session. The token is
// judged as by Refresh, and a request that was never answered can be repeated. If the
// old session has ended or is about to, the refusal says so and nothing is created.
func (t *Tokens) Replace(ctx context.Context, caller *auth.Principal, req ReplaceRequest) (Grant, error) {
	put, terms, err := t.planCreate(caller, req.Spec, req.From)
	if err != nil {
		return Grant{}, err
	}
	old, replaced, err := t.findReplaced(ctx, caller, req.Token)
	if err != nil {
		return Grant{}, err
	}
	// The state machine compares the new session's device with the old one's.
	put.UserAgent = userAgentAs(&replaced, put.UserAgent)
	secrets := t.service.config().Cluster.Secrets()
	next, recipe := old.Supersede(secrets, terms.Algorithm)
	put.Token = &fsm.NewToken{Family: next.Family(), Secret: next.Digest(), Terms: terms}
	command := fsm.Replace{OldID: replaced.ID, Family: old.Family(), Secret: old.Digest(), New: put, Sealed: recipe}
	if req.IdempotencyKey != "" {
		command.IdempotencyKey = old.Attempt(req.IdempotencyKey)
	}
	if command.New.Quota, err = t.service.quotaFor(ctx, put.Realm, command); err != nil {
		return Grant{}, err
	}
	rec, err := t.prepareCreate(ctx, &command.New)
	if err != nil {
		return Grant{}, err
	}
	return handOut(ctx, t.node, command, func(out fsm.Outcome) (Grant, error) {
		switch out.Code {
		case fsm.Created:
			return t.grant(ctx, &rec, next, out)
		case fsm.Replayed:
			return t.grantAgain(ctx, caller.Realm, old, out)
		case fsm.NotFound, fsm.WrongClient, fsm.StaleToken, fsm.TokenReused, fsm.WrongDevice:
			return Grant{}, t.tokenRefusal(caller, replaced.Key, out)
		}
		return Grant{}, putRefusal(&put, out)
	})
}

// findReplaced reads the session as a check does, so that a node without a quorum can
// still say that it has ended. One that was replaced passes: this may be a retry.
func (t *Tokens) findReplaced(ctx context.Context, caller *auth.Principal, text string) (old token.Token, rec fsm.Record, err error) {
	old, ok := token.Parse(token.Session, text)
	if ok && old.Intact() {
		rec, _, err = t.node.CheckToken(ctx, caller.Realm, old.Family(), old.Digest())
	}
	switch {
	case err != nil:
	case rec.State == fsm.Unknown:
		err = t.tokenRefusal(caller, rec.Key, fsm.Outcome{Code: fsm.NotFound})
	case rec.State.Ended() && rec.ReplacedBy == "":
		err = NotLive(rec.State)
	}
	return old, rec, err
}

// grantAgain hands out the session that an earlier try of a replacement created.
func (t *Tokens) grantAgain(ctx context.Context, realm string, old token.Token, out fsm.Outcome) (Grant, error) {
	next, err := t.replay(old, out)
	if err != nil {
		return Grant{}, err
	}
	rec, _, err := t.node.CheckToken(ctx, realm, next.Family(), next.Digest())
	switch {
	case err != nil || rec.State == fsm.Unknown:
		return Grant{}, errTokenLost("its record could not be read")
	case rec.State.Ended():
		return Grant{}, NotLive(rec.State)
	}
	return t.grant(ctx, &rec, next, out)
}
