package sessions

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/token"
)

// TokenStatus says whether a user's token is valid and, if not, why. The
// values are those that the API shows.
type TokenStatus string

// The results of a validation.
const (
	TokenValid      TokenStatus = "valid"
	TokenInvalid    TokenStatus = "invalid_token" // malformed, replaced, only for refreshing, for another audience, or on another device
	TokenLacksScope TokenStatus = "forbidden_scope"
	TokenNotFound   TokenStatus = "not_found"
	TokenRevoked    TokenStatus = "revoked"
	TokenExpired    TokenStatus = "expired"
)

func statusOf(state fsm.State) TokenStatus {
	return [...]TokenStatus{fsm.Unknown: TokenNotFound, fsm.Active: TokenValid, fsm.Revoked: TokenRevoked, fsm.Expired: TokenExpired}[state]
}

// ValidateRequest asks about an opaque token or an access token.
type ValidateRequest struct {
	Token string
	From  Device
	// Scope lists the scopes that the token must have, separated by spaces.
	Scope string
	// Audiences are those that an access token may be for. Nil allows any, and an
	// empty list none. An opaque token has no audience, so this never refuses one.
	Audiences []string
}

// Validation is the result of Validate. The fields after Status mean something
// only if it is TokenValid.
type Validation struct {
	Status TokenStatus
	// Record has the token's scopes, which may be fewer than the session's.
	Record  fsm.Record
	Reading clusterapi.Reading

	claims *AccessClaims // nil for an opaque token
}

// ExpiresAt is when the token stops being valid if nothing more happens.
func (v *Validation) ExpiresAt() fsm.Time {
	if v.claims != nil {
		return min(v.Record.Deadline, fsm.Time(v.claims.Expiry*1000))
	}
	return v.Record.Deadline
}

// Audience is whom an access token is for. It is empty for an opaque token.
func (v *Validation) Audience() string {
	if v.claims == nil {
		return ""
	}
	return v.claims.Audience
}

// TimeLeft is how long it is until ExpiresAt.
func (v *Validation) TimeLeft() fsm.Duration { return max(v.ExpiresAt().Sub(v.Reading.Now), 0) }

// Validate examines a user's token with the promises of a check, and changes
// nothing. A token that is not valid is no error.
func (t *Tokens) Validate(ctx context.Context, caller *auth.Principal, req ValidateRequest) (v Validation, err error) {
	if isJWT(req.Token) {
		err = t.validateAccess(ctx, caller.Realm, &req, &v)
	} else {
		err = t.validateOpaque(ctx, caller.Realm, req.Token, &v)
	}
	if err != nil || v.Status != TokenValid {
		return v, err
	}
	if !v.Record.AdmitsDevice(req.From.toCompare(&v.Record)) {
		t.alarms.mismatch(v.Record.Key)
		v.Status = TokenInvalid
	} else if _, missing := firstMissing(strings.Fields(req.Scope), v.Record.Scopes); missing {
		v.Status = TokenLacksScope
	}
	return v, nil
}

// validateOpaque refuses the opaque token of a session that has access tokens,
// where it serves only to refresh.
func (t *Tokens) validateOpaque(ctx context.Context, realm, text string, v *Validation) (err error) {
	opaque, ok := token.Parse(token.Session, text)
	if !ok {
		v.Status = TokenInvalid
		return nil
	}
	digest := fsm.Digest(opaque.Digest())
	if v.Record, v.Reading, err = t.node.CheckToken(ctx, realm, opaque.Family(), digest); err != nil {
		return err
	}
	v.Status = statusOf(v.Record.State)
	if v.Status == TokenValid && (v.Record.Token.Current != digest || hasAccessTokens(&v.Record)) {
		v.Status = TokenInvalid
	}
	return nil
}

func (t *Tokens) validateAccess(ctx context.Context, realm string, req *ValidateRequest, v *Validation) (err error) {
	v.claims, err = t.access.verify(ctx, realm, req.Token)
	if v.claims == nil || req.Audiences != nil && !slices.Contains(req.Audiences, v.claims.Audience) {
		v.Status = TokenInvalid
		return err
	}
	key := fsm.Key{Realm: realm, ID: v.claims.SessionID}
	if v.Record, v.Reading, err = t.node.CheckRecord(ctx, key); err != nil {
		return err
	}
	expiry := fsm.Time(v.claims.Expiry * 1000)
	mayHaveExpired := t.node.State().Now() < expiry && expiry <= v.Reading.Now
	if v.Record.State == fsm.Active && (mayHaveExpired || !v.claims.belongTo(&v.Record)) {
		// Catch up before refusing. A token has expired only once committed time
		// has passed its expiry, and this node may have yet to apply the bind that
		// gave the session its subject.
		if err := t.node.Barrier(ctx); err != nil {
			return err
		}
		if v.Record, v.Reading, err = t.node.CheckRecord(ctx, key); err != nil {
			return err
		}
	}
	switch v.Status = statusOf(v.Record.State); {
	case !v.claims.belongTo(&v.Record):
		v.Status = TokenNotFound
	case v.Status == TokenValid && t.node.State().Now() >= expiry:
		v.Status = TokenExpired
	case v.Status == TokenValid:
		err = v.Reading.Undecided(expiry)
	}
	v.Record.Scopes = strings.Fields(v.claims.Scope)
	return err
}

// Touch counts the use of a valid token as activity, and updates v: the session
// may turn out to have ended meanwhile. It does nothing for any other token.
// The argument async is as in TouchRequest.
func (t *Tokens) Touch(ctx context.Context, v *Validation, async bool) error {
	if v.Status != TokenValid || async && t.node.TouchLater(v.Record.Key, v.Record.Period, v.Reading) {
		return nil
	}
	out, err := t.node.Submit(ctx, fsm.Touch{Key: v.Record.Key})
	if err != nil {
		return err
	}
	v.Status, v.Record.Period, v.Reading = statusOf(out.Period.State), out.Period, clusterapi.Reading{Now: out.Now}
	return nil
}

// Claims describes a valid token. For an opaque one they are made from its session.
func (t *Tokens) Claims(v *Validation) *AccessClaims {
	if v.claims != nil {
		return v.claims
	}
	return new(t.access.claims(&v.Record, cmp.Or(v.Record.Token.RefreshedAt, v.Record.CreatedAt)))
}
