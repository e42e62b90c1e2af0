package sessions

import (
	"context"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// A Precondition may forbid a write to a live session by returning an error,
// which the write then returns. It is not asked about a session that is unknown
// or has ended: the write itself reports that. Nil allows every write.
type Precondition func(fsm.Period) error

func (s *Service) testPrecondition(ctx context.Context, key fsm.Key, allows Precondition) error {
	if allows == nil {
		return nil
	}
	period, _, err := s.node.Check(ctx, key, 0)
	if err != nil || period.State != fsm.Active {
		return err
	}
	return allows(period)
}

// TouchRequest reports activity on one session.
type TouchRequest struct {
	ID string
	// Async lets the node answer from memory and merge the activity into a later
	// batch, if the deadline is far enough off. It is lost if the node fails first.
	Async bool
	If    Precondition
	// Spec is what the caller takes the session to be. It must agree, as in a Put.
	Spec Spec
}

// Touch records activity, which restarts the session's inactivity window.
func (s *Service) Touch(ctx context.Context, caller *auth.Principal, req TouchRequest) (Live, error) {
	key, err := keyOf(caller, req.ID)
	if err != nil {
		return Live{}, err
	}
	if err := s.testPrecondition(ctx, key, req.If); err != nil {
		return Live{}, err
	}
	var command fsm.Command = fsm.Touch{Key: key}
	var put fsm.Put
	if req.Spec.Given() != 0 {
		if put, err = req.Spec.command(key, caller); err != nil {
			return Live{}, err
		}
		put.MayUpdate = true
		command, req.Async = put, req.Async && s.isOnlyActivity(&put)
	}
	if req.Async {
		if live := s.touchLater(ctx, key); live.Deferred {
			return live, nil
		}
	}
	out, err := s.node.Submit(ctx, command)
	if err != nil {
		return Live{}, err
	}
	if out.Code != fsm.OK {
		return Live{}, putRefusal(&put, out)
	}
	return liveAfter(out), nil
}

// liveAfter describes a session as a committed write left it.
func liveAfter(out fsm.Outcome) Live {
	return Live{Period: out.Period, Reading: clusterapi.Reading{Now: out.Now}}
}

// touchLater leaves activity for a later batch if a check finds the session
// valid. If the result is not Deferred, the caller must commit the activity,
// and that write reports whatever made the check fail.
func (s *Service) touchLater(ctx context.Context, key fsm.Key) Live {
	if s.node.Ready() != nil {
		return Live{}
	}
	period, reading, err := s.node.Check(ctx, key, 0)
	deferred := err == nil && period.State == fsm.Active && s.node.TouchLater(key, period, reading)
	return Live{Period: period, Reading: reading, Deferred: deferred}
}

// touchMany reports activity on the sessions that checked shows as valid, and
// brings checked up to date with what was committed.
func (s *Service) touchMany(ctx context.Context, realm string, req CheckManyRequest, checked *Checked) error {
	command := fsm.TouchMany{Realm: realm, Report: true}
	var places []int // of command.IDs in req.IDs
	for i, id := range req.IDs {
		switch {
		case checked.Periods[i].State != fsm.Active:
		case req.Async && s.node.TouchLater(fsm.Key{Realm: realm, ID: id}, checked.Periods[i], checked.Reading):
			checked.Deferred = true
		default:
			command.IDs, places = append(command.IDs, id), append(places, i)
		}
	}
	if len(places) == 0 {
		return nil
	}
	out, err := s.node.Submit(ctx, command)
	if err != nil {
		return err
	}
	for i, period := range out.Periods {
		checked.Periods[places[i]] = period
	}
	checked.Reading.Now = max(checked.Reading.Now, out.Now)
	return nil
}
