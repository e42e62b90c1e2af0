package sessions

import (
	"context"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// PutRequest creates a session under an id that the caller chose or, if it
// exists and agrees with Spec, reports activity on it.
type PutRequest struct {
	ID   string
	Spec Spec
	// From is recorded if the session is created, and is otherwise not looked at.
	From Device
	// CreateOnly refuses a live session with the kind Exists. The state machine
	// decides that, so of two racing creates exactly one succeeds.
	CreateOnly bool
	// UpdateOnly refuses an unknown id with the kind Absent.
	UpdateOnly bool
	// Async is as in TouchRequest. A create is always committed first.
	Async bool
	If    Precondition
}

// Put creates a session if the caller has the scope to create, and touches it
// if the caller has the scope to update.
func (s *Service) Put(ctx context.Context, caller *auth.Principal, req PutRequest) (live Live, created bool, err error) {
	key, err := keyOf(caller, req.ID)
	if err != nil {
		return Live{}, false, err
	}
	put, err := req.Spec.command(key, caller)
	if err != nil {
		return Live{}, false, err
	}
	if err := s.testPrecondition(ctx, key, req.If); err != nil {
		return Live{}, false, err
	}
	put.IfNoneMatch, put.MayUpdate = req.CreateOnly, caller.Has(auth.ScopeUpdate)
	if req.Async && s.isOnlyActivity(&put) {
		if live := s.touchLater(ctx, key); live.Deferred {
			return live, false, nil
		}
	}
	cannotCreate := s.planCreate(&put, caller, &req)
	if cannotCreate == nil && s.node.State().Period(key).State == fsm.Unknown {
		if err := s.refuseEndedEra(ctx, put.Realm, put.Era); err != nil {
			return Live{}, false, err
		}
		if put.Quota, err = s.quotaFor(ctx, put.Realm, put); err != nil {
			return Live{}, false, err
		}
	}
	out, err := s.node.Submit(ctx, put)
	switch {
	case err != nil:
		return Live{}, false, err
	case out.Code == fsm.Created, out.Code == fsm.OK:
		return liveAfter(out), out.Code == fsm.Created, nil
	case out.Code == fsm.NotFound && cannotCreate != nil:
		return Live{}, false, cannotCreate
	default:
		return Live{}, false, putRefusal(&put, out)
	}
}

// isOnlyActivity reports whether, by the local state, put would do no more
// than touch a live session.
func (s *Service) isOnlyActivity(put *fsm.Put) bool {
	if !put.MayUpdate || put.IfNoneMatch {
		return false
	}
	rec := s.node.State().Record(put.Key)
	return rec.State == fsm.Active && put.Differs(&rec) == 0
}

// planCreate lets put create its session, or returns why it may not. That is
// an error only if the id turns out to be unknown: the same request may be good
// activity for a session that another client created under another policy.
func (s *Service) planCreate(put *fsm.Put, caller *auth.Principal, req *PutRequest) error {
	if !caller.Has(auth.ScopeCreate) {
		return refuse(NotFound, "no such session in this realm, and creating it needs the scope %v", auth.ScopeCreate)
	}
	if req.UpdateOnly {
		return refuse(Absent, "there is no such session")
	}
	// No token, so nothing for the policy's bind_device to guard.
	userAgent, ipAddress, err := req.From.toStore(config.DeviceBinding{})
	if err != nil {
		return err
	}
	put.UserAgent, put.IPAddress = userAgent, ipAddress
	_, err = s.allowCreate(put, caller)
	return err
}

// putRefusal explains why a Put changed nothing.
func putRefusal(put *fsm.Put, out fsm.Outcome) error {
	switch {
	case out.Code == fsm.TooLong:
		return errTooLong(put)
	case out.Code == fsm.Exists:
		return refuse(Exists, "the session exists")
	case out.Code == fsm.Conflict:
		return refuse(Conflict, "the session exists; reporting activity on it needs the scope %v", auth.ScopeUpdate)
	case out.Code == fsm.Mismatch:
		return refuse(Invalid, "a session never changes, and has another %s; send the stored value or leave the field out",
			strings.Join(out.Differs.Names(), " and "))
	case out.Code == fsm.Ended && out.Period.State == fsm.Expired && out.Period.CreatedAt == 0:
		now := out.Now.Std().Format("2006-01-02T15:04:05.000Z")
		return &Error{Kind: Expired, State: fsm.Expired, Detail: "mandatory_expiry is in the past: the cluster's time is " + now}
	default:
		return refusal(out)
	}
}
