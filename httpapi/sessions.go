package httpapi

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
)

// SessionCluster is what periods, tokens and records need of a node. Package
// cluster documents the methods.
type SessionCluster interface {
	State() *fsm.Machine
	Ready() error
	Barrier(ctx context.Context) error
	Sync(ctx context.Context) error

	Check(ctx context.Context, key fsm.Key, maxStale time.Duration) (fsm.Period, clusterapi.Reading, error)
	CheckMany(ctx context.Context, realm string, ids []string) ([]fsm.Period, clusterapi.Reading, error)
	CheckRecord(ctx context.Context, key fsm.Key) (fsm.Record, clusterapi.Reading, error)
	CheckToken(ctx context.Context, realm string, family, secret fsm.Digest) (fsm.Record, clusterapi.Reading, error)

	Submit(ctx context.Context, command fsm.Command) (fsm.Outcome, error)
	TouchLater(key fsm.Key, p fsm.Period, at clusterapi.Reading) bool
	Revoke(ctx context.Context, command fsm.Revoke) (fsm.Outcome, error)
	RevokeMatching(ctx context.Context, command fsm.StartBulk) (int, error)
}

// sessions holds the steps that periods, tokens and records have in common.
type sessions struct {
	node   SessionCluster
	config func() *config.Config
}

func sessionKey(r *Request) (fsm.Key, error) {
	id, err := r.PathID("id")
	return fsm.Key{Realm: r.Principal.Realm, ID: id}, err
}

// policies returns a realm's policies. A reload may have removed the realm
// since the request was authenticated; it then has none.
func (s sessions) policies(realm string) map[string]*config.Policy {
	if r := s.config().Realms[realm]; r != nil {
		return r.Policies
	}
	return nil
}

// catchUp makes the local state hold every write answered so far, including
// the revocations in this node's journal.
func (s sessions) catchUp(ctx context.Context) error {
	if err := s.node.Barrier(ctx); err != nil {
		return err
	}
	return s.node.Sync(ctx)
}

// touch reports activity on a session that a check has just found valid, and
// returns its period afterwards. With async it is merged into a later batch
// if the deadline allows, and the period stays as it was.
func (s sessions) touch(ctx context.Context, key fsm.Key, p fsm.Period, at clusterapi.Reading, async bool) (fsm.Period, clusterapi.Reading, error) {
	if async && s.node.TouchLater(key, p, at) {
		return p, at, nil
	}
	out, err := s.node.Submit(ctx, fsm.Touch{Key: key})
	return out.Period, clusterapi.Reading{Now: out.Now}, err
}

// attribution checks by and reason, which are empty if not given, and fills in
// their defaults.
func attribution(caller *auth.Principal, by, reason string) (fsm.Attribution, error) {
	a := fsm.Attribution{By: cmp.Or(by, caller.ClientID), Via: caller.Caller, Reason: cmp.Or(reason, "unspecified")}
	if by != "" {
		if err := CheckText("by", by); err != nil {
			return a, err
		}
	}
	return a, CheckText("reason", a.Reason)
}

// anyRequiresReason reports whether some policy of the realm has require_reason.
func (s sessions) anyRequiresReason(realm string) bool {
	for _, policy := range s.policies(realm) {
		if policy.RequireReason {
			return true
		}
	}
	return false
}

// refuseUnexplained is for a revocation that left out the fields named. It
// returns a 400 if rec is live and its policy requires them.
func (s sessions) refuseUnexplained(rec *fsm.Record, fields string) error {
	if policy := s.policies(rec.Realm)[rec.Policy]; rec.State == fsm.Active && policy != nil && policy.RequireReason {
		return BadRequest("the policy %q has require_reason: give %s", rec.Policy, fields)
	}
	return nil
}

// allowUnexplained is refuseUnexplained for a session that has yet to be read.
func (s sessions) allowUnexplained(ctx context.Context, key fsm.Key, fields string) error {
	if !s.anyRequiresReason(key.Realm) {
		return nil
	}
	// A session's policy never changes, so even a node without a quorum may let
	// it pass. Only a proper check can say that it is still live.
	rec := s.node.State().Record(key)
	if rec.State != fsm.Unknown && s.refuseUnexplained(&rec, fields) == nil {
		return nil
	}
	rec, _, err := s.node.CheckRecord(ctx, key)
	if err != nil {
		return err
	}
	return s.refuseUnexplained(&rec, fields)
}

// revoke goes on if the caller leaves: a user who closes the page has still logged out.
func (s sessions) revoke(ctx context.Context, key fsm.Key, why fsm.Attribution) (fsm.Outcome, error) {
	return s.node.Revoke(context.WithoutCancel(ctx), fsm.Revoke{Key: key, Attribution: why})
}

// revocationAnswer has only the id and state until the revocation is committed.
type revocationAnswer struct {
	ID    string `json:"id"`
	State string `json:"state"`
	*entity
	RevokedAt Time   `json:"revoked_at,omitzero"`
	RevokedBy string `json:"revoked_by,omitzero"`
	Reason    string `json:"reason,omitzero"`
}

// answerRevocation tells the outcome of a revocation that was given why.
func answerRevocation(w http.ResponseWriter, id string, why fsm.Attribution, out fsm.Outcome) error {
	answer, status := revocationAnswer{ID: id, State: fsm.Revoked.String()}, http.StatusOK
	switch out.Code {
	case fsm.OK:
		answer.entity = new(entityOf(out.Period))
		answer.RevokedAt, answer.RevokedBy, answer.Reason = Time(out.Now), why.By, why.Reason
	case fsm.Journalled:
		status = http.StatusAccepted
	default:
		return refusal(w, out)
	}
	w.Header()[stateHeader] = []string{answer.State}
	return WriteJSON(w, status, answer)
}

// refusal explains the outcomes that any write to a session may have.
func refusal(w http.ResponseWriter, out fsm.Outcome) error {
	switch out.Code {
	case fsm.NotFound:
		return notLive(w, fsm.Unknown)
	case fsm.Ended:
		return notLive(w, out.Period.State)
	case fsm.LimitReached:
		return Conflict("the subject has as many sessions as the policy's max_sessions allows; end one first")
	default:
		return fmt.Errorf("unexpected outcome %v", out.Code)
	}
}
