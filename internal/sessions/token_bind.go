package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// BindRequest gives a subject to a session that has none, as at a login.
type BindRequest struct {
	Token   string // the current opaque token
	Subject string
	Scopes  []string // nil keeps the session's
}

// Bind sets the subject and replaces the token with an unrelated one, so that
// whoever knew the token before the login gains nothing by it.
func (t *Tokens) Bind(ctx context.Context, caller *auth.Principal, req BindRequest) (Grant, error) {
	if err := checkText("subject", req.Subject); err != nil {
		return Grant{}, err
	}
	scopes, err := scopeSet(req.Scopes)
	if err != nil {
		return Grant{}, err
	}
	old, rec, err := t.findOpaque(ctx, caller.Realm, req.Token)
	if err != nil {
		return Grant{}, err
	}
	if rec.State == fsm.Unknown {
		return Grant{}, errUnknownToken()
	}
	policy, err := t.service.policyFor(caller, rec.Policy)
	if err != nil {
		return Grant{}, err
	}
	next := token.New(token.Session, rec.Token.Algorithm)
	command := fsm.Bind{
		Key: rec.Key, Family: old.Family(), Secret: old.Digest(), NewFamily: next.Family(), NewSecret: next.Digest(),
		Subject: req.Subject, SetScopes: req.Scopes != nil, Scopes: scopes, Cap: capOf(policy),
	}
	rec.Subject = command.Subject
	if command.SetScopes {
		rec.Scopes = command.Scopes
	}
	if err := t.access.prepare(ctx, &rec); err != nil {
		return Grant{}, err
	}
	out, err := t.node.Submit(ctx, command)
	if err != nil {
		return Grant{}, err
	}
	if out.Code != fsm.OK {
		return Grant{}, bindRefusal(out)
	}
	return t.grant(ctx, &rec, next, out)
}

func bindRefusal(out fsm.Outcome) error {
	switch out.Code {
	case fsm.NotFound:
		return errUnknownToken()
	case fsm.Conflict:
		return refuse(Conflict, "the session has a subject already; start a new session for another")
	case fsm.StaleToken:
		return refuse(TokenRefused, "the token has been replaced by a refresh; send the current one")
	default:
		return refusal(out)
	}
}
