package sessions

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// MaxChecks is the most sessions that one CheckMany may name.
const MaxChecks = 1000

// Live describes a session that was found valid.
type Live struct {
	Period  fsm.Period
	Reading clusterapi.Reading
	// Deferred is set if the activity that the caller reported was left for a
	// later batch. Period does not show it then.
	Deferred bool
}

// TimeLeft is how long a session lasts from now without more activity.
func TimeLeft(p fsm.Period, now fsm.Time) fsm.Duration { return max(p.Deadline.Sub(now), 0) }

// Check returns a valid session, or a refusal of the kind NotFound, Revoked or
// Expired. It is not activity. A positive maxStale accepts an answer from a
// node whose read lease ran out up to that long ago.
//
// Applications check on every request, so a successful Check allocates nothing.
func (s *Service) Check(ctx context.Context, caller *auth.Principal, id string, maxStale time.Duration) (live Live, err error) {
	key, err := keyOf(caller, id)
	if err != nil {
		return Live{}, err
	}
	if live.Period, live.Reading, err = s.node.Check(ctx, key, maxStale); err != nil {
		return Live{}, err
	}
	if live.Period.State != fsm.Active {
		return Live{}, NotLive(live.Period.State)
	}
	return live, nil
}

// Terms returns the rules of a session's token, which are zero if it has none. They
// never change, so for a session that Check has just found, the local state is enough.
func (s *Service) Terms(caller *auth.Principal, id string) fsm.Terms {
	return s.node.State().Record(fsm.Key{Realm: caller.Realm, ID: id}).Token.Terms
}

// CheckManyRequest names sessions to check together.
type CheckManyRequest struct {
	IDs []string
	// Touch reports activity on those that are valid.
	Touch bool
	// Async is as in TouchRequest.
	Async bool
}

// Checked is the result of CheckMany.
type Checked struct {
	// Periods are in the order of the request's ids, whatever their states.
	Periods []fsm.Period
	Reading clusterapi.Reading
	// Deferred is set if any of the activity was left for a later batch.
	Deferred bool
}

// CheckMany checks several sessions. One that is not valid is no error.
func (s *Service) CheckMany(ctx context.Context, caller *auth.Principal, req CheckManyRequest) (checked Checked, err error) {
	if len(req.IDs) == 0 || len(req.IDs) > MaxChecks {
		return Checked{}, refuse(Invalid, "ids must list from 1 to %d sessions, not %d", MaxChecks, len(req.IDs))
	}
	if err := checkIDs("ids", req.IDs); err != nil {
		return Checked{}, err
	}
	if checked.Periods, checked.Reading, err = s.node.CheckMany(ctx, caller.Realm, req.IDs); err == nil && req.Touch {
		err = s.touchMany(ctx, caller.Realm, req, &checked)
	}
	return checked, err
}
