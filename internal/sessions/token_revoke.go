package sessions

import (
	"cmp"
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// Revoke ends the session of an opaque token or an access token, however old:
// whoever has had one may log out. A repeat gets the result of the first call.
func (t *Tokens) Revoke(ctx context.Context, caller *auth.Principal, text string, given Explanation) (Revocation, error) {
	why, err := given.attribution(caller)
	if err != nil {
		return Revocation{}, err
	}
	rec, err := t.findAny(ctx, caller.Realm, text)
	if err != nil {
		return Revocation{}, err
	}
	if rec.State == fsm.Unknown {
		return Revocation{}, errUnknownToken()
	}
	if given.Reason == "" {
		if err := t.service.refuseUnexplainedKey(ctx, rec.Key, "a reason"); err != nil {
			return Revocation{}, err
		}
	}
	out, err := t.service.submitRevoke(ctx, rec.Key, why)
	if err != nil {
		return Revocation{}, err
	}
	if out.Code == fsm.Ended && out.Period.State == fsm.Revoked {
		if rec, _, err = t.node.CheckRecord(ctx, rec.Key); err != nil {
			return Revocation{}, err
		}
		why, out.Code, out.Now = rec.Revocation, fsm.OK, rec.EndedAt
	}
	return revocationOf(rec.ID, why, out)
}

// RevokeOwn is Revoke under the rules of RFC 7009. A token that is unknown or
// has ended is no error, and another client's is refused with the kind
// Forbidden. The standard has no field for a reason, so one is supplied.
// The result journalled is as in Revocation.
func (t *Tokens) RevokeOwn(ctx context.Context, caller *auth.Principal, text string, given Explanation) (journalled bool, err error) {
	given.Reason = cmp.Or(given.Reason, "oauth_revoke")
	why, err := given.attribution(caller)
	if err != nil {
		return false, err
	}
	rec, err := t.findAny(ctx, caller.Realm, text)
	if err != nil || rec.State == fsm.Unknown {
		return false, err
	}
	if rec.Client != caller.Caller {
		return false, refuse(Forbidden, "the token was issued to another client")
	}
	out, err := t.service.submitRevoke(ctx, rec.Key, why)
	return out.Code == fsm.Journalled, err
}

// findAny is findOpaque for either kind of token. It ignores the token's expiry.
func (t *Tokens) findAny(ctx context.Context, realm, text string) (fsm.Record, error) {
	if !isJWT(text) {
		_, rec, err := t.findOpaque(ctx, realm, text)
		return rec, err
	}
	claims, err := t.access.verify(ctx, realm, text)
	if claims == nil {
		return fsm.Record{}, err
	}
	key := fsm.Key{Realm: realm, ID: claims.SessionID}
	rec := t.node.State().Record(key)
	if rec.State == fsm.Unknown {
		rec, _, err = t.node.CheckRecord(ctx, key)
	}
	if !claims.belongTo(&rec) {
		return fsm.Record{}, err
	}
	return rec, err
}
