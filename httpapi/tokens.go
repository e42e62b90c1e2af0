package httpapi

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/token"
)

// Tokens serves the sessions whose credentials the cluster issues.
type Tokens struct {
	sessions
	access accessTokens
	alarms *alarms
}

// NewTokens returns the token service of one node.
func NewTokens(node SessionCluster, signer Signer, cfg func() *config.Config, log *slog.Logger) *Tokens {
	return &Tokens{sessions: sessions{node, cfg}, access: accessTokens{signer, cfg}, alarms: newAlarms(log)}
}

// Routes serves POST /session/ and the paths under /token/.
func (t *Tokens) Routes() []Route {
	const post = http.MethodPost
	return []Route{
		{Method: post, Pattern: "/session/", Scopes: auth.ScopeCreate, Handler: t.create},
		{Method: post, Pattern: "/token/validate", Scopes: auth.ScopeRead | auth.ScopeUpdate, Lane: LaneRead, Handler: t.serveValidate},
		{Method: post, Pattern: "/token/refresh", Scopes: auth.ScopeUpdate, Handler: t.serveRefresh},
		{Method: post, Pattern: "/token/revoke", Scopes: auth.ScopeInvalidate, Lane: LaneRevoke, Handler: t.serveRevoke},
		{Method: post, Pattern: "/token/bind", Scopes: auth.ScopeCreate, Handler: t.bind},
	}
}

// grant is the answer that hands out a session's credentials.
type grant struct {
	ID        string `json:"id"`
	Token     string `json:"token"`
	ExpiresAt Time   `json:"expires_at"`
	entity
	*accessGrant
}

// grant adds an access token if the session has them. The write that made
// opaque current has been committed, with the given outcome.
func (t *Tokens) grant(ctx context.Context, rec *fsm.Record, opaque token.Token, out fsm.Outcome) (grant, error) {
	rec.Period = out.Period
	g := grant{ID: rec.ID, Token: opaque.Reveal(), ExpiresAt: Time(rec.Deadline), entity: entityOf(rec.Period)}
	var err error
	if g.accessGrant, err = t.access.issue(ctx, rec, out.Now); err != nil {
		return g, errTokenLost(fmt.Sprintf("its access token could not be signed (%v)", err))
	}
	return g, nil
}

// errTokenLost must never be "unavailable", which would promise that nothing was done.
func errTokenLost(why string) error {
	return fmt.Errorf("%w: the session was written, but %s", clusterapi.ErrOutcomeUnknown, why)
}

func (t *Tokens) create(w http.ResponseWriter, r *Request) error {
	var body struct {
		entityBody
		device
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	put, err := body.command(fsm.Key{Realm: r.Principal.Realm, ID: token.NewID()}, &r.Principal)
	if err != nil {
		return err
	}
	policy, err := t.allowCreate(&put, &r.Principal)
	if err != nil {
		return err
	}
	if put.UserAgent, put.IPAddress, err = body.toStore(policy.BindDevice); err != nil {
		return err
	}
	if err := t.refuseEndedEra(r.Context(), &put); err != nil {
		return err
	}
	hash := t.config().Tokens.Hash
	opaque := token.New(token.Session, hash)
	put.Token = &fsm.NewToken{Family: opaque.Family(), Secret: opaque.Digest(), Terms: termsOf(policy, hash)}
	rec := fsm.Record{Key: put.Key, Details: put.Details, Token: fsm.Token{Terms: put.Token.Terms}}
	if err := t.access.prepare(r.Context(), &rec); err != nil {
		return err
	}
	out, err := t.node.Submit(r.Context(), put)
	if err != nil {
		return err
	}
	if out.Code != fsm.Created {
		return putRefusal(w, &put, out)
	}
	g, err := t.grant(r.Context(), &rec, opaque, out)
	if err != nil {
		return err
	}
	w.Header().Set("Location", sessionPath(rec.ID))
	return WriteJSON(w, http.StatusCreated, g)
}

func termsOf(p *config.Policy, hash string) fsm.Terms {
	return fsm.Terms{
		Algorithm: hash, TokenTTL: span(p.TokenTTL), RefreshWindow: span(p.RefreshWindow),
		Rotate: p.Rotate, ReuseGrace: span(p.ReuseGrace), ReplayInGrace: p.ReplayInGrace,
		BindUserAgent: p.BindDevice.UserAgent, BindIPAddress: p.BindDevice.IPAddress,
		AccessTTL: span(p.AccessTTL), AccessAudience: p.AccessAudience, AccessAlgorithm: p.AccessAlg,
	}
}

// tokenField is the token in a body. It drops the line break that a token
// picks up in a file.
type tokenField struct {
	Token *string `json:"token"`
}

func (f tokenField) text() (string, error) {
	if f.Token == nil {
		return "", BadRequest("token is missing")
	}
	return strings.TrimSpace(*f.Token), nil
}

// findOpaque returns the session that an opaque token is or was for, or the
// zero Record. The record may be out of date: it serves to address a command,
// which the state machine then judges.
func (t *Tokens) findOpaque(ctx context.Context, realm, text string) (token.Token, fsm.Record, error) {
	opaque, ok := token.Parse(token.Session, text)
	if !ok || !opaque.Intact() {
		return opaque, fsm.Record{}, nil
	}
	if rec := t.node.State().RecordByToken(realm, opaque.Family()); rec.State != fsm.Unknown {
		return opaque, rec, nil
	}
	rec, _, err := t.node.CheckToken(ctx, realm, opaque.Family(), opaque.Digest())
	return opaque, rec, err
}

// findAny is findOpaque for either kind of token, however old: whoever has
// held one may log out.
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

func errUnknownToken() error {
	return NotFound("no session in this realm has that token")
}

// errRefusedToken challenges DSM-Token, so that an OAuth library does not take
// it for a fault of the caller's own bearer token.
func errRefusedToken(detail string) error {
	return NewProblem(http.StatusUnauthorized, CodeInvalidToken, "%s", detail).
		WithHeader(challengeHeader, `DSM-Token realm="dsm", error="invalid_token"`)
}

func (t *Tokens) serveRevoke(w http.ResponseWriter, r *Request) error {
	var body struct {
		tokenField
		By     string `json:"by"`
		Reason string `json:"reason"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	why, err := attribution(&r.Principal, body.By, body.Reason)
	if err != nil {
		return err
	}
	rec, err := t.findAny(r.Context(), r.Principal.Realm, text)
	if err != nil {
		return err
	}
	if rec.State == fsm.Unknown {
		return errUnknownToken()
	}
	if body.Reason == "" {
		if err := t.allowUnexplained(r.Context(), rec.Key, "a reason"); err != nil {
			return err
		}
	}
	out, err := t.revoke(r.Context(), rec.Key, why)
	if err != nil {
		return err
	}
	if out.Code == fsm.Ended && out.Period.State == fsm.Revoked {
		// A repeat gets the answer that the first call got.
		if rec, _, err = t.node.CheckRecord(r.Context(), rec.Key); err != nil {
			return err
		}
		why, out.Code, out.Now = rec.Revocation, fsm.OK, rec.EndedAt
	}
	return answerRevocation(w, rec.ID, why, out)
}

func (t *Tokens) bind(w http.ResponseWriter, r *Request) error {
	var body struct {
		tokenField
		Subject string   `json:"subject"`
		Scopes  []string `json:"scopes"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	if err := CheckText("subject", body.Subject); err != nil {
		return err
	}
	command := fsm.Bind{Subject: body.Subject, SetScopes: body.Scopes != nil}
	if command.Scopes, err = scopeSet(body.Scopes); err != nil {
		return err
	}
	old, rec, err := t.findOpaque(r.Context(), r.Principal.Realm, text)
	if err != nil {
		return err
	}
	if rec.State == fsm.Unknown {
		return errUnknownToken()
	}
	policy, err := t.policyFor(&r.Principal, rec.Policy)
	if err != nil {
		return err
	}
	command.Key, command.Family, command.Secret, command.Cap = rec.Key, old.Family(), old.Digest(), capOf(policy)
	return t.commitBind(w, r, &rec, command)
}

func (t *Tokens) commitBind(w http.ResponseWriter, r *Request, rec *fsm.Record, command fsm.Bind) error {
	next := token.New(token.Session, rec.Token.Algorithm)
	command.NewFamily, command.NewSecret = next.Family(), next.Digest()
	rec.Subject = command.Subject
	if command.SetScopes {
		rec.Scopes = command.Scopes
	}
	if err := t.access.prepare(r.Context(), rec); err != nil {
		return err
	}
	out, err := t.node.Submit(r.Context(), command)
	if err != nil {
		return err
	}
	switch out.Code {
	case fsm.OK:
	case fsm.NotFound:
		return errUnknownToken()
	case fsm.Conflict:
		return Conflict("the session has a subject already; start a new session for another")
	case fsm.StaleToken:
		return errRefusedToken("the token has been replaced by a refresh; send the current one")
	default:
		return refusal(w, out)
	}
	g, err := t.grant(r.Context(), rec, next, out)
	if err != nil {
		return err
	}
	return WriteJSON(w, http.StatusOK, g)
}
