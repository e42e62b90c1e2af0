package fsm

import "slices"

// PurgeRealm removes all that a realm holds, whatever its expiry: sessions,
// tickets, values, subscriptions and keys. It is for a realm that nobody can use.
// It takes one bounded step, and gives the number of records removed in Count, with
// Pending if it should be sent again, or OK. It gives NotFound for a name that the
// machine knows nothing of.
//
// The realm's feed keeps its length. If the name is used again, no position is
// reused, and a reader with an old cursor learns that it has missed something.
type PurgeRealm struct{ Realm string }

func (PurgeRealm) tag() tag            { return tagPurgeRealm }
func (PurgeRealm) format() int         { return format2 }
func (c PurgeRealm) encode(e *encoder) { e.string(c.Realm) }

// swept is how far the steps of PurgeRealm have come in each table.
type swept struct{ session, ticket, value slot }

func (c PurgeRealm) apply(m *Machine) Outcome {
	hadSubscriptions, hadKeys := m.subscriptions.removeRealm(c.Realm), m.keyRings.remove(c.Realm)
	m.news = m.news || hadSubscriptions || hadKeys
	id := m.realms.ids[c.Realm]
	if id == 0 && !hadSubscriptions && !hadKeys {
		return Outcome{Code: NotFound}
	}
	r := m.realms.named(c.Realm)
	before := r.usage.Records
	for budget := upkeepBudget; r.usage != (Usage{}); {
		if budget <= 0 {
			return Outcome{Code: Pending, Count: int(before - r.usage.Records)}
		}
		cost := m.sweep(id, &r.swept)
		budget -= cost
		m.breathe(cost)
	}
	r.swept = swept{}
	return Outcome{Code: OK, Count: int(before)}
}

// sweep looks at one more row, removes it if it is the realm's, and returns the cost.
func (s *state) sweep(realm realmID, reached *swept) (cost int) {
	if at := s.sessions.next(reached.session); at != 0 {
		r := s.sessions.get(at)
		if r.realm != realm {
			reached.session = at
			return lookCost
		}
		if !r.state.Ended() {
			s.end(at, Revoked, s.now)
		}
		if cost := s.freeDependent(at); cost > 0 {
			return cost
		}
		s.removeSession(at)
		reached.session = at
		return changeCost
	}
	if at := s.tickets.next(reached.ticket); at != 0 {
		if reached.ticket = at; s.tickets.get(at).realm != realm {
			return lookCost
		}
		s.removeTicket(at)
		return changeCost
	}
	if at := s.store.values.next(reached.value); at != 0 {
		if reached.value = at; s.store.values.get(at).realm != realm {
			return lookCost
		}
		return s.removeValue(at)
	}
	*reached = swept{} // a record was added behind the sweep
	return lookCost
}

func (all *subscriptions) removeRealm(realm string) (hadAny bool) {
	before := len(all.list)
	all.list = slices.DeleteFunc(all.list, func(s Subscription) bool { return s.Realm == realm })
	return len(all.list) < before
}

func (all *keyRings) remove(realm string) (had bool) {
	_, had = all.byRealm[realm]
	delete(all.byRealm, realm)
	return had
}
