package httpapi

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/token"
)

// outcomeValid is the one outcome of a validation that is not also an error's code.
const outcomeValid Code = "valid"

// verdict is the result of validating a user's token. The fields after outcome
// mean something only if it is outcomeValid.
type verdict struct {
	outcome Code
	// record has the token's scopes, which may be fewer than the session's.
	record  fsm.Record
	reading clusterapi.Reading
	claims  *accessClaims // nil for an opaque token
}

// expiresAt is when the token stops being valid if nothing more happens.
func (v *verdict) expiresAt() fsm.Time {
	if v.claims != nil {
		return min(v.record.Deadline, fsm.Time(v.claims.Expiry*1000))
	}
	return v.record.Deadline
}

// validate judges a user's token with the promises of a check, and changes
// nothing. The token needs every one of the space-separated names in scope.
func (t *Tokens) validate(ctx context.Context, realm, text, scope string, from device) (v verdict, err error) {
	if isJWT(text) {
		err = t.judgeAccess(ctx, realm, text, &v)
	} else {
		err = t.judgeOpaque(ctx, realm, text, &v)
	}
	if err != nil || v.outcome != outcomeValid {
		return v, err
	}
	if !v.record.AdmitsDevice(from.toCompare()) {
		t.alarms.mismatch(v.record.Key)
		v.outcome = CodeInvalidToken
	} else if _, missing := firstMissing(strings.Fields(scope), v.record.Scopes); missing {
		v.outcome = CodeForbiddenScope
	}
	return v, nil
}

func outcomeOf(state fsm.State) Code {
	return [...]Code{fsm.Unknown: CodeNotFound, fsm.Active: outcomeValid, fsm.Revoked: CodeRevoked, fsm.Expired: CodeExpired}[state]
}

func (t *Tokens) judgeOpaque(ctx context.Context, realm, text string, v *verdict) (err error) {
	opaque, ok := token.Parse(token.Session, text)
	if !ok {
		v.outcome = CodeInvalidToken
		return nil
	}
	digest := fsm.Digest(opaque.Digest())
	if v.record, v.reading, err = t.node.CheckToken(ctx, realm, opaque.Family(), digest); err != nil {
		return err
	}
	v.outcome = outcomeOf(v.record.State)
	if v.outcome == outcomeValid && (v.record.Token.Current != digest || hasAccessTokens(&v.record)) {
		v.outcome = CodeInvalidToken
	}
	return nil
}

func (t *Tokens) judgeAccess(ctx context.Context, realm, text string, v *verdict) (err error) {
	if v.claims, err = t.access.verify(ctx, realm, text); v.claims == nil {
		v.outcome = CodeInvalidToken
		return err
	}
	key := fsm.Key{Realm: realm, ID: v.claims.SessionID}
	if v.record, v.reading, err = t.node.CheckRecord(ctx, key); err != nil {
		return err
	}
	expiry := fsm.Time(v.claims.Expiry * 1000)
	inDoubt := t.node.State().Now() < expiry && expiry <= v.reading.Now
	if v.record.State == fsm.Active && (inDoubt || !v.claims.belongTo(&v.record)) {
		// Only committed time may say "expired", and this node may have yet
		// to apply the bind that gave the session its subject.
		if err := t.node.Barrier(ctx); err != nil {
			return err
		}
		if v.record, v.reading, err = t.node.CheckRecord(ctx, key); err != nil {
			return err
		}
	}
	switch v.outcome = outcomeOf(v.record.State); {
	case !v.claims.belongTo(&v.record):
		v.outcome = CodeNotFound
	case v.outcome == outcomeValid && t.node.State().Now() >= expiry:
		v.outcome = CodeExpired
	}
	v.record.Scopes = strings.Fields(v.claims.Scope)
	return nil
}

// touchValid counts a valid token's use as activity. The session may turn out
// to have ended meanwhile.
func (t *Tokens) touchValid(ctx context.Context, v *verdict, async bool) (err error) {
	v.record.Period, v.reading, err = t.touch(ctx, v.record.Key, v.record.Period, v.reading, async)
	v.outcome = outcomeOf(v.record.State)
	return err
}

func (t *Tokens) serveValidate(w http.ResponseWriter, r *Request) error {
	var body struct {
		tokenField
		device
		Scope string `json:"scope"`
		Touch bool   `json:"touch"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if err := r.Require(scopeToCheck(body.Touch)); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	v, err := t.validate(r.Context(), r.Principal.Realm, text, body.Scope, body.device)
	if err == nil && v.outcome == outcomeValid && body.Touch {
		err = t.touchValid(r.Context(), &v, prefersAsync(r.Header))
	}
	if err != nil {
		return err
	}
	writeBody(w, http.StatusOK, jsonType, v.encode())
	return nil
}

// encode writes the answer by hand, as a check does.
func (v *verdict) encode() []byte {
	b := append(make([]byte, 0, 320), `{"outcome":"`...)
	b = append(append(b, v.outcome...), '"')
	if v.outcome != outcomeValid {
		return append(b, '}')
	}
	rec := &v.record
	b = appendString(append(b, `,"id":`...), rec.ID)
	b = nullable(rec.Subject).appendJSON(append(b, `,"subject":`...))
	b = append(appendString(append(b, `,"binding":`...), bindingOf(rec)), `,"scopes":[`...)
	for i, scope := range rec.Scopes {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendString(b, scope)
	}
	b = Time(rec.CreatedAt).appendJSON(append(b, `],"created_at":`...))
	b = Time(v.expiresAt()).appendJSON(append(b, `,"expires_at":`...))
	b = strconv.AppendInt(append(b, `,"expires_in_ms":`...), int64(max(v.expiresAt().Sub(v.reading.Now), 0)), 10)
	return append(b, '}')
}
