package fsm

import "slices"

// keptLosses bounds the losses that a machine remembers.
const keptLosses = 1024

// A SubscriptionLoss is the end of a subscription that its owner did not ask for.
type SubscriptionLoss struct {
	Subscription // as it last was
	// Serial counts the losses that this machine has applied, from 1.
	Serial uint64
	At     Time
	// Gone says that its receiver ended it. Otherwise its subscription lease ran out.
	Gone bool
}

// subscriptionLosses is what one machine has seen happen, for operators. It is
// no part of the replicated state: no snapshot holds it, and no outcome depends
// on it. So it is the same in every format.
type subscriptionLosses struct {
	latest []SubscriptionLoss // oldest first, and one for each key at most
	serial uint64
}

// SubscriptionLosses returns the latest losses that m has applied, oldest
// first. A loss is left out once its name has been created or deleted again.
func (m *Machine) SubscriptionLosses() []SubscriptionLoss {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.DeleteFunc(slices.Clone(m.losses.latest), func(l SubscriptionLoss) bool {
		_, exists := m.subscriptions.find(l.SubscriptionKey) // it came back in a snapshot
		return exists
	})
}

func (l *subscriptionLosses) add(s Subscription, at Time, gone bool) {
	l.forget(s.SubscriptionKey)
	if len(l.latest) == keptLosses {
		l.latest = slices.Delete(l.latest, 0, 1)
	}
	l.serial++
	l.latest = append(l.latest, SubscriptionLoss{Subscription: s, Serial: l.serial, At: at, Gone: gone})
}

func (l *subscriptionLosses) forget(k SubscriptionKey) {
	l.latest = slices.DeleteFunc(l.latest, func(loss SubscriptionLoss) bool { return loss.SubscriptionKey == k })
}
