package sessions

import (
	"cmp"
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// RevokeRequest ends one session.
type RevokeRequest struct {
	ID string
	Explanation
	If Precondition
}

// Revocation is the result of revoking one session.
type Revocation struct {
	ID string
	// Journalled is set if there was no quorum. The revocation is then on this
	// node's disk and in force here, and is committed once there is a quorum.
	// The fields below are set only if it has been committed.
	Journalled bool

	Period fsm.Period
	At     fsm.Time
	Why    fsm.Attribution
}

// Revoke ends a session. Unless the result is Journalled, no node calls the
// session valid once Revoke has returned. A session that has ended already is
// refused with the kind Revoked or Expired.
func (s *Service) Revoke(ctx context.Context, caller *auth.Principal, req RevokeRequest) (Revocation, error) {
	key, err := keyOf(caller, req.ID)
	if err != nil {
		return Revocation{}, err
	}
	why, err := req.attribution(caller)
	if err != nil {
		return Revocation{}, err
	}
	if req.By == "" || req.Reason == "" {
		if err := s.refuseUnexplainedKey(ctx, key, "by and reason"); err != nil {
			return Revocation{}, err
		}
	}
	if err := s.testPrecondition(ctx, key, req.If); err != nil {
		return Revocation{}, err
	}
	out, err := s.submitRevoke(ctx, key, why)
	if err != nil {
		return Revocation{}, err
	}
	return revocationOf(key.ID, why, out)
}

// submitRevoke goes on if the caller leaves: a user who closes the page has
// still logged out.
func (s *Service) submitRevoke(ctx context.Context, key fsm.Key, why fsm.Attribution) (fsm.Outcome, error) {
	return s.node.Revoke(context.WithoutCancel(ctx), fsm.Revoke{Key: key, Attribution: why})
}

func revocationOf(id string, why fsm.Attribution, out fsm.Outcome) (Revocation, error) {
	switch out.Code {
	case fsm.OK:
		return Revocation{ID: id, Period: out.Period, At: out.Now, Why: why}, nil
	case fsm.Journalled:
		return Revocation{ID: id, Journalled: true}, nil
	default:
		return Revocation{}, refusal(out)
	}
}

// BulkRequest ends the sessions that match every selector that is given. At
// least one must be.
type BulkRequest struct {
	// A selector that is given must not be empty: a variable that was never set
	// must not widen a revocation.
	Subject, Era, IssuedBy, Policy *string
	CreatedFrom, CreatedTo         fsm.Time

	// Except lists the ids of sessions to spare.
	Except []string
	Explanation
	// DryRun only counts the sessions. Without it, Reason is required.
	DryRun bool
}

// RevokeMatching returns how many sessions it revoked. It needs a quorum, may
// take long, and goes on if the caller leaves.
func (s *Service) RevokeMatching(ctx context.Context, caller *auth.Principal, req BulkRequest) (int, error) {
	command, err := req.command(caller)
	if err != nil {
		return 0, err
	}
	ctx = context.WithoutCancel(ctx)
	if req.DryRun {
		if err := s.catchUp(ctx); err != nil {
			return 0, err
		}
		return s.node.State().CountActive(command.Selector, command.Except), nil
	}
	if req.By == "" {
		if err := s.refuseAnonymousBulk(ctx, &command); err != nil {
			return 0, err
		}
	}
	return s.node.RevokeMatching(ctx, command)
}

func (req *BulkRequest) command(caller *auth.Principal) (c fsm.StartBulk, err error) {
	if c.Selector, err = req.selector(caller.Realm); err != nil {
		return c, err
	}
	if req.Reason == "" && !req.DryRun {
		return c, refuse(Invalid, "reason is missing; it is recorded on every session that is revoked")
	}
	if c.Attribution, err = req.attribution(caller); err != nil {
		return c, err
	}
	c.Except = req.Except
	return c, checkIDs("except", c.Except)
}

func (req *BulkRequest) selector(realm string) (fsm.Selector, error) {
	s := fsm.Selector{Realm: realm, CreatedFrom: req.CreatedFrom, CreatedTo: req.CreatedTo}
	err := cmp.Or(
		copyText("subject", req.Subject, &s.Subject),
		copyText("era", req.Era, &s.Era),
		copyText("issued_by", req.IssuedBy, &s.IssuedBy),
		copyText("policy", req.Policy, &s.Policy))
	if err != nil {
		return s, err
	}
	if s == (fsm.Selector{Realm: realm}) {
		return s, refuse(Invalid, "give at least one of the selectors subject, era, issued_by, policy, created_from and created_to")
	}
	return s, checkWindow(s)
}
