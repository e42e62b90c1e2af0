package subscription

import (
	"cmp"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// A subscription is starved when it has been owed an event for this long, and
// has been sent nothing. Polls renew a subscription lease up to a minute late.
const (
	starvedPush = 15 * time.Second
	starvedPoll = 2 * time.Minute
)

// Status is a subscription with how far behind it is. It rests on the committed
// cursor, which trails delivery by a fraction of a second.
type Status struct {
	Subscription
	State     State
	LastError string
	Lag       int          // events owed
	LagTime   fsm.Duration // since the oldest of them
}

// Statuses describes the subscriptions of all realms as m has them, in key order.
func Statuses(m *fsm.Machine) []Status {
	var all []Status
	for _, stored := range m.Subscriptions() {
		all = append(all, StatusOf(m, stored))
	}
	return all
}

// StatusOf describes one subscription. One that cannot be decoded is Failing.
func StatusOf(m *fsm.Machine, stored fsm.Subscription) Status {
	sub, err := Decode(stored)
	if err != nil {
		return Status{Subscription: sub, State: Failing, LastError: err.Error()}
	}
	s := Status{
		Subscription: sub,
		State:        cmp.Or(State(sub.Spec.Stream.Suspension), sub.Progress.Trouble, Active),
		LastError:    cmp.Or(sub.Progress.TroubleCause, sub.Progress.LastLoss),
	}
	next := sub.query(sub.Cursor, 1)
	if page, err := m.Feed(next); err == nil && len(page.Items) > 0 {
		s.Lag = max(m.FeedLag(next)-len(sub.Progress.Acked), 1)
		s.LagTime = max(m.Now().Sub(page.Items[0].EndedAt), 0)
		s.noteStarvation(m.Now())
	}
	return s
}

// noteStarvation does not rely on what delivery reports, which is nothing if it has stopped.
func (s *Status) noteStarvation(now fsm.Time) {
	limit, cause := starvedPush, "none has been acknowledged"
	if s.Spec.URL == "" {
		limit, cause = starvedPoll, "its receiver has not polled"
	}
	// Each acknowledged delivery, poll and PUT renews the subscription lease.
	renewed := s.ExpiresAt.Add(-s.Lease)
	if s.State == Active && min(s.LagTime, now.Sub(renewed)).Std() > limit {
		s.State, s.LastError = Retrying, fmt.Sprintf("events are owed, and %s for over %v", cause, limit)
	}
}
