package fsm

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// A SubscriptionKey names a subscription. Each owner has its own names.
type SubscriptionKey struct {
	Realm string
	Owner string
	Name  string
}

// Compare orders keys by realm, owner and name.
func (k SubscriptionKey) Compare(other SubscriptionKey) int {
	return cmp.Or(strings.Compare(k.Realm, other.Realm), strings.Compare(k.Owner, other.Owner), strings.Compare(k.Name, other.Name))
}

// A Subscription is a cursor into a realm's feed, which lapses unless its
// subscription lease is renewed. The machine does not read SpecData or
// ProgressData. They have a version each, so that an owner's change never loses
// a race with delivery.
type Subscription struct {
	SubscriptionKey
	Version  uint64 // changes with each PutSubscription; never zero
	SpecData string

	Lease     Duration
	ExpiresAt Time

	// Generation changes when the cursor is set anew. Within a generation the
	// cursor only moves forward.
	Generation   uint64
	Cursor       Cursor
	Step         uint64 // counts the writes of ProgressData
	ProgressData string
}

// subscriptions holds every realm's subscriptions. The zero value is empty.
type subscriptions struct {
	list    []Subscription // in key order
	version uint64         // the last one given out
	// noLapseBefore spares most entries a walk of the list. It is only a lower
	// bound, so it needs no place in a snapshot.
	noLapseBefore Time
}

// Subscription returns one subscription, if it exists.
func (m *Machine) Subscription(k SubscriptionKey) (Subscription, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if i, found := m.subscriptions.find(k); found {
		return m.subscriptions.list[i], true
	}
	return Subscription{}, false
}

// Subscriptions returns the subscriptions of all realms, in key order.
func (m *Machine) Subscriptions() []Subscription {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Clone(m.subscriptions.list)
}

// FeedPurged returns the cursor just after the last purged record of the kinds
// that q wants. A reader whose cursor is before it has missed something.
func (m *Machine) FeedPurged(q FeedQuery) Cursor {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var last position
	for _, f := range q.feeds(m.realms.named(q.Realm)) {
		last = max(last, f.purged)
	}
	return m.cursorAt(last)
}

func (all *subscriptions) count() int { return len(all.list) }

func (all *subscriptions) find(k SubscriptionKey) (int, bool) {
	return slices.BinarySearchFunc(all.list, k, func(s Subscription, k SubscriptionKey) int { return s.Compare(k) })
}

func (all *subscriptions) ownedBy(realm, owner string) int {
	first, _ := all.find(SubscriptionKey{Realm: realm, Owner: owner})
	end, _ := all.find(SubscriptionKey{Realm: realm, Owner: owner + "\x00"})
	return end - first
}

func (all *subscriptions) newVersion(now Time) uint64 {
	all.version = nextVersion(all.version, now)
	return all.version
}

func (all *subscriptions) renew(s *Subscription, now Time) {
	s.ExpiresAt = now.Add(s.Lease)
	all.noLapseBefore = min(all.noLapseBefore, s.ExpiresAt)
}

// lapse runs in every entry. It removes subscriptions whose leases have run
// out, and reports whether there were any.
func (all *subscriptions) lapse(now Time, losses *subscriptionLosses) bool {
	if now < all.noLapseBefore {
		return false
	}
	before := len(all.list)
	all.list = slices.DeleteFunc(all.list, func(s Subscription) bool {
		lapsed := s.ExpiresAt <= now
		if lapsed {
			losses.add(s, now, false)
		}
		return lapsed
	})
	all.noLapseBefore = math.MaxInt64
	for i := range all.list {
		all.noLapseBefore = min(all.noLapseBefore, all.list[i].ExpiresAt)
	}
	return len(all.list) < before
}

// rebase moves the cursors to s.epoch, which has just changed. Feed positions
// carry over. Subscription leases start again, as nobody could renew them inside a backup.
func (all *subscriptions) rebase(s *state) {
	for i := range all.list {
		sub := &all.list[i]
		sub.Cursor.Epoch = s.epoch
		sub.Version = all.newVersion(s.now)
		sub.Generation = sub.Version
		all.renew(sub, s.now)
	}
}

// encode writes the snapshot section, in an order that depends only on the state.
func (all *subscriptions) encode(e *encoder) {
	e.uint(all.version)
	e.int(len(all.list))
	for i := range all.list {
		s := &all.list[i]
		e.subscriptionKey(s.SubscriptionKey)
		e.uint(s.Version)
		e.string(s.SpecData)
		e.duration(s.Lease)
		e.time(s.ExpiresAt)
		e.uint(s.Generation)
		e.cursor(s.Cursor)
		e.uint(s.Step)
		e.string(s.ProgressData)
	}
}

func (all *subscriptions) decode(d *decoder) {
	all.version = d.uint()
	all.list = decodeList(d, func(d *decoder) Subscription {
		return Subscription{
			SubscriptionKey: d.subscriptionKey(), Version: d.uint(), SpecData: d.string(),
			Lease: d.duration(), ExpiresAt: d.time(),
			Generation: d.uint(), Cursor: d.cursor(), Step: d.uint(), ProgressData: d.string(),
		}
	})
	for i := 1; i < len(all.list); i++ {
		if all.list[i-1].Compare(all.list[i].SubscriptionKey) >= 0 {
			d.fail("subscriptions are out of order")
		}
	}
}

func (e *encoder) subscriptionKey(k SubscriptionKey) {
	e.string(k.Realm)
	e.string(k.Owner)
	e.string(k.Name)
}

func (d *decoder) subscriptionKey() SubscriptionKey {
	return SubscriptionKey{Realm: d.string(), Owner: d.string(), Name: d.string()}
}
