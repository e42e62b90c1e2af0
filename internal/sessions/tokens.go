package sessions

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/token"
)

// Tokens serves the sessions whose credentials the cluster issues. A node has
// one, which counts the signs of stolen tokens. It is safe for concurrent use.
type Tokens struct {
	service *Service
	node    Cluster
	access  accessTokens
	alarms  *alarms
}

// NewTokens returns the tokens of a service's sessions.
func NewTokens(service *Service, signer Signer, log *slog.Logger) *Tokens {
	return &Tokens{service: service, node: service.node, access: accessTokens{signer, service.config}, alarms: newAlarms(log)}
}

// Grant hands out a session's credentials.
type Grant struct {
	ID      string
	Subject string
	Period  fsm.Period
	Terms   fsm.Terms
	// TimeLeft is how long the session lasts without more activity.
	TimeLeft fsm.Duration
	// Scopes are the session's, or fewer if a refresh narrowed the access token.
	Scopes []string
	// Token is the opaque token, of which the cluster keeps only a digest.
	Token string
	// Access is nil unless the policy has access tokens and the session a subject.
	Access *AccessToken
}

// grant is called once the write that made opaque the current token has been
// committed, with the outcome out.
func (t *Tokens) grant(ctx context.Context, rec *fsm.Record, opaque token.Token, out fsm.Outcome) (Grant, error) {
	rec.Period = out.Period
	access, err := t.access.issue(ctx, rec, out.Now)
	if err != nil {
		return Grant{}, errTokenLost(fmt.Sprintf("its access token could not be signed (%v)", err))
	}
	return Grant{
		ID: rec.ID, Subject: rec.Subject, Period: rec.Period, Terms: rec.Token.Terms, TimeLeft: TimeLeft(rec.Period, t.node.State().Now()),
		Scopes: rec.Scopes, Token: opaque.Reveal(), Access: access,
	}, nil
}

// errTokenLost is for a failure after the write. It must not be Unavailable,
// which would tell the caller that the old token is still the current one.
func errTokenLost(why string) error {
	return fmt.Errorf("%w: the session was written, but %s", clusterapi.ErrOutcomeUnknown, why)
}

// planCreate returns a create under a new id, without its token, and that token's terms.
func (t *Tokens) planCreate(caller *auth.Principal, spec Spec, from Device) (put fsm.Put, terms fsm.Terms, err error) {
	if put, err = spec.command(fsm.Key{Realm: caller.Realm, ID: token.NewID()}, caller); err != nil {
		return put, terms, err
	}
	policy, err := t.service.allowCreate(&put, caller)
	if err != nil {
		return put, terms, err
	}
	put.UserAgent, put.IPAddress, err = from.toStore(policy.BindDevice)
	return put, termsOf(policy, t.service.config().Tokens.Hash), err
}

// prepareCreate does what may need the cluster and must go before the write. It
// returns as much of the session's record as a grant needs.
func (t *Tokens) prepareCreate(ctx context.Context, put *fsm.Put) (fsm.Record, error) {
	rec := fsm.Record{Key: put.Key, Details: put.Details, Token: fsm.Token{Terms: put.Token.Terms}}
	if err := t.service.refuseEndedEra(ctx, put.Realm, put.Era); err != nil {
		return rec, err
	}
	return rec, t.access.prepare(ctx, &rec)
}

// Create starts a session under a new id, and issues its first token.
func (t *Tokens) Create(ctx context.Context, caller *auth.Principal, spec Spec, from Device) (Grant, error) {
	put, terms, err := t.planCreate(caller, spec, from)
	if err != nil {
		return Grant{}, err
	}
	opaque := token.New(token.Session, terms.Algorithm)
	put.Token = &fsm.NewToken{Family: opaque.Family(), Secret: opaque.Digest(), Terms: terms}
	if put.Quota, err = t.service.quotaFor(ctx, put.Realm, put); err != nil {
		return Grant{}, err
	}
	rec, err := t.prepareCreate(ctx, &put)
	if err != nil {
		return Grant{}, err
	}
	answer := func(out fsm.Outcome) (Grant, error) {
		if out.Code != fsm.Created {
			return Grant{}, putRefusal(&put, out)
		}
		return t.grant(ctx, &rec, opaque, out)
	}
	// A session whose token nobody got harms no one, unless it counts against a cap.
	if put.Cap.Max > 0 && put.Subject != "" {
		return handOut(ctx, t.node, put, answer)
	}
	return submit(ctx, t.node, put, answer)
}

// findOpaque returns the session that an opaque token is or was for, or the
// zero Record. The record may be out of date: it serves only to address a
// command, which the state machine then accepts or refuses.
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

func errUnknownToken() error { return refuse(NotFound, "no session in this realm has that token") }
