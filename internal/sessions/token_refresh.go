package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// RefreshRequest swaps an opaque token for its successor.
type RefreshRequest struct {
	Token string
	From  Device
	// IdempotencyKey lets the caller repeat the refresh and get the same successor.
	IdempotencyKey string
	// Scopes, unless empty, narrow the new access token. One that the session
	// lacks is refused with the kind Forbidden, which nothing else here gives.
	Scopes []string
}

// Refresh extends a session's token. Only the client that created the session
// may. A token that was replaced some time ago may be stolen, so its use
// revokes the session, unless the refresh that replaced it was never answered.
func (t *Tokens) Refresh(ctx context.Context, caller *auth.Principal, req RefreshRequest) (Grant, error) {
	old, rec, err := t.findOpaque(ctx, caller.Realm, req.Token)
	if err != nil {
		return Grant{}, err
	}
	if rec.State == fsm.Unknown {
		return Grant{}, t.tokenRefusal(caller, rec.Key, fsm.Outcome{Code: fsm.NotFound})
	}
	if err := narrowScopes(&rec, caller, req.Scopes); err != nil {
		return Grant{}, err
	}
	if err := t.access.prepare(ctx, &rec); err != nil {
		return Grant{}, err
	}
	next, recipe := old.Rotate(t.service.config().Cluster.Secrets())
	command := fsm.Refresh{
		Key: rec.Key, Family: old.Family(), Secret: old.Digest(), Next: next.Digest(), Sealed: recipe,
		Client: caller.Caller,
	}
	command.UserAgent, command.IPAddress = req.From.toCompare(&rec)
	if req.IdempotencyKey != "" {
		command.IdempotencyKey = old.Attempt(req.IdempotencyKey)
	}
	return handOut(ctx, t.node, command, func(out fsm.Outcome) (Grant, error) {
		switch {
		case out.Code == fsm.TooEarly:
			return Grant{}, refuse(TooEarly, "the token is still good; refresh it when it has %v or less left", spelled(rec.Token.RefreshWindow))
		case out.Code != fsm.OK && out.Code != fsm.Replayed:
			return Grant{}, t.tokenRefusal(caller, rec.Key, out)
		case !rec.Token.Rotate:
			next = old
		case out.Code == fsm.Replayed:
			if next, err = t.replay(old, out); err != nil {
				return Grant{}, err
			}
		}
		return t.grant(ctx, &rec, next, out)
	})
}

// narrowScopes leaves in rec the scopes for its next access token. It says
// nothing about a session that has ended or is another client's, since the
// refresh is about to be refused for that.
func narrowScopes(rec *fsm.Record, caller *auth.Principal, wanted []string) error {
	if len(wanted) == 0 || rec.State != fsm.Active || rec.Client != caller.Caller {
		return nil
	}
	if scope, missing := firstMissing(wanted, rec.Scopes); missing {
		return refuse(Forbidden, "the session does not have the scope %.64s", scope)
	}
	if hasAccessTokens(rec) {
		rec.Scopes, _ = scopeSet(wanted) // they are among the session's, so they are valid
	}
	return nil
}

// replay makes again the token that an earlier try got, from the outcome of a repeat.
func (t *Tokens) replay(old token.Token, out fsm.Outcome) (token.Token, error) {
	next, ok := old.Replay(t.service.config().Cluster.Secrets(), out.Data)
	if !ok {
		return next, errTokenLost("under a cluster secret that this node lacks; ask another node")
	}
	return next, nil
}

// tokenRefusal explains why a refresh or a replacement did not take a token, and
// reports any sign of theft.
func (t *Tokens) tokenRefusal(caller *auth.Principal, key fsm.Key, out fsm.Outcome) error {
	switch out.Code {
	case fsm.NotFound:
		return refuse(TokenRefused, "no session in this realm has that token; send the opaque token, not the access token")
	case fsm.WrongClient:
		return refuse(TokenRefused, "only the client that created a session may refresh or replace it")
	case fsm.StaleToken:
		return refuse(TokenRefused, "another refresh has just replaced the token; use the token that it got")
	case fsm.TokenReused:
		t.alarms.reuse(key, caller.Caller)
		return refuse(TokenRefused, "the token had been replaced, so it may be stolen; the session is now revoked")
	case fsm.WrongDevice:
		t.alarms.mismatch(key)
		return refuse(TokenRefused, "the session is bound to a device; send the user_agent and ip_address that it was created with")
	default:
		return refusal(out)
	}
}
