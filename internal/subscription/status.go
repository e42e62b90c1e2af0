package subscription

import (
	"cmp"

	"github.com/dsm-cluster/dsm/fsm"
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
	}
	return s
}
