package sessions

import (
	"cmp"
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// BindRequest gives a subject to a session that has none, as at a login.
type BindRequest struct {
	Token   string // the current opaque token
	Subject string
	Era     *string  // nil keeps the session's
	Scopes  []string // nil keeps the session's
}

// Bind sets the subject and replaces the token with an unrelated one, so that
// whoever knew the token before the login gains nothing by it. A bind that was
// never answered can be repeated with the old token and the same subject and era.
func (t *Tokens) Bind(ctx context.Context, caller *auth.Principal, req BindRequest) (Grant, error) {
	var era string
	if err := cmp.Or(checkText("subject", req.Subject), copyText("era", req.Era, &era)); err != nil {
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
		rec = t.node.State().RecordBySpent(caller.Realm, old.Digest())
	}
	if rec.State == fsm.Unknown {
		return Grant{}, errUnknownToken()
	}
	policy, err := t.service.policyFor(caller, rec.Policy)
	if err != nil {
		return Grant{}, err
	}
	if err := t.service.refuseEndedEra(ctx, rec.Realm, era); err != nil {
		return Grant{}, err
	}
	next := token.New(token.Session, rec.Token.Algorithm)
	command := fsm.Bind{
		Key: rec.Key, Family: old.Family(), Secret: old.Digest(), NewFamily: next.Family(), NewSecret: next.Digest(),
		Subject: req.Subject, Era: era, SetScopes: req.Scopes != nil, Scopes: scopes, Cap: capOf(policy),
	}
	if command.Quota, err = t.service.quotaFor(ctx, rec.Realm, command); err != nil {
		return Grant{}, err
	}
	rec.Subject = command.Subject
	if command.SetScopes {
		rec.Scopes = command.Scopes
	}
	if err := t.access.prepare(ctx, &rec); err != nil {
		return Grant{}, err
	}
	return handOut(ctx, t.node, command, func(out fsm.Outcome) (Grant, error) {
		if out.Code == fsm.Replayed {
			// The first bind may have set scopes that this node had not heard of.
			if rec, _, err = t.node.CheckRecord(ctx, rec.Key); err != nil {
				return Grant{}, errTokenLost("its record could not be read")
			}
		} else if out.Code != fsm.OK {
			return Grant{}, bindRefusal(out)
		}
		return t.grant(ctx, &rec, next, out)
	})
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
