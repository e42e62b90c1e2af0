package fsm

import "slices"

// The store keeps values under keys, for applications that speak Redis's protocol.
// The machine can read neither: a key is a keyed hash, and a value is sealed. All
// that it knows of a value is its expiry and its links (see link.go). A value is
// live until it expires or one of its links' sessions ends, and is freed soon after.

// A ValueKey names a value. It is a hash under a key of the realm's, so no two realms share one.
type ValueKey [16]byte

// Value is what a read of the store finds. The zero Value is a miss.
type Value struct {
	// Version is different after each write of the key, except a [ValueUse]. It
	// rises over all keys, in the order of the log.
	Version uint64
	// Sealed belongs to the machine, which never changes it. Nor may the caller.
	Sealed  []byte
	Expires Time
	// OwnExpiry is false if the writer gave no expiry, and Expires is the policy's.
	OwnExpiry bool
	// SessionDeadline is the earliest deadline of its links' sessions, or zero without a link.
	SessionDeadline Time
	// ActivityDue is when a use would next be worth recording as activity on one of
	// those sessions. Until then it would move no deadline by more than an activityGrain.
	ActivityDue Time
}

// activityGrain is a second, or a hundredth of the inactivity window if that is less.
func activityGrain(window Duration) Duration {
	const second = 1000
	if window == 0 {
		return second
	}
	return min(window/100, second)
}

// Found reports whether v is live.
func (v *Value) Found() bool { return v.Version != 0 }

// Deadline is when v ends, unless there is another write or more activity.
func (v *Value) Deadline() Time {
	if v.SessionDeadline != 0 {
		return min(v.Expires, v.SessionDeadline)
	}
	return v.Expires
}

// A value is the stored form of a Value. Its text is its links, sorted, and then
// its sealed bytes unless those are long.
type value struct {
	key     ValueKey
	version uint64
	expires Time
	// due is its key in the queue of expiries, and never after expires.
	due   Time
	realm realmID
	long  slot // in store.long
	// extended is when the latest extension of this version was asked for, or zero.
	extended  unixSeconds
	links     uint16
	ownExpiry bool
	contests  uint8 // see maxContests
}

// A longValue holds sealed bytes of more than longestInPage. Keeping those apart
// bounds what one page holds, and so what one write or one frame of a snapshot copies.
type longValue struct{ sealed []byte }

const longestInPage = 4 << 10

// store is the part of the state that holds values and marks.
type store struct {
	version uint64 // the last one given out
	values  table[value]
	marks   table[markList]
	// The slots of long differ between nodes, and decide nothing.
	long      table[longValue]
	longBytes int

	byKey    *hashIndex
	expiries ordered // by value.due
	// dependents files the values and the marks of each session: see dependency.
	dependents ordered
	// orphans has exactly the ended sessions that still have dependents.
	orphans ordered
}

// Value reads a key without allocating. Unless visit is nil, it is called with the
// record of each session that a live value links to, and must not call the machine.
func (m *Machine) Value(key ValueKey, visit func(*Record)) Value {
	defer m.mu.Read().RUnlock()
	at := m.store.find(key)
	v := m.value(at)
	if visit != nil && v.Found() {
		for session := range m.store.linksOf(at).sessions {
			record := m.record(session)
			visit(&record)
		}
	}
	return v
}

// ValueVersion returns the highest version that a value has had.
func (m *Machine) ValueVersion() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.store.version
}

func (s *store) hash(key *ValueKey) uint64 { return s.byKey.hashBytes(0, key[:]) }

// find returns the row of a key, whether or not its value is live.
func (s *store) find(key ValueKey) slot {
	return s.byKey.find(s.hash(&key), func(at slot) bool { return s.values.get(at).key == key })
}

func (s *store) linksOf(at slot) linkList {
	return s.values.text(at)[:int(s.values.get(at).links)*linkBytes]
}

func (s *store) sealedOf(at slot) []byte {
	row := s.values.get(at)
	if row.long != 0 {
		return s.long.get(row.long).sealed
	}
	return s.values.text(at)[int(row.links)*linkBytes:]
}

// value is the zero Value unless the row is live.
func (s *state) value(at slot) Value {
	if at == 0 || s.store.values.get(at).expires <= s.now {
		return Value{}
	}
	row := s.store.values.get(at)
	v := Value{Version: row.version, Sealed: s.store.sealedOf(at), Expires: row.expires, OwnExpiry: row.ownExpiry}
	for session := range s.store.linksOf(at).sessions {
		r := s.sessions.get(session)
		deadline := s.deadline(r)
		if r.state.Ended() || deadline <= s.now {
			return Value{}
		}
		if due := r.lastActivity.Add(activityGrain(r.window)); v.SessionDeadline == 0 {
			v.SessionDeadline, v.ActivityDue = deadline, due
		} else {
			v.SessionDeadline, v.ActivityDue = min(v.SessionDeadline, deadline), min(v.ActivityDue, due)
		}
	}
	return v
}

func (s *state) isLive(at slot) bool {
	v := s.value(at)
	return v.Found()
}

// insertValue adds a row that has yet to be given its contents and its expiry.
func (s *state) insertValue(realm string, key ValueKey) slot {
	at := s.store.values.add(value{key: key, realm: s.realms.ensure(realm)}, nil)
	s.store.byKey.add(s.store.hash(&key), at)
	s.countValue(at, counted)
	return at
}

// setContents replaces a value's links, whose sessions must be active, and its bytes.
func (s *state) setContents(at slot, links linkList, sealed []byte) {
	s.countValue(at, uncounted)
	if old := s.store.linksOf(at); !slices.Equal(old, links) {
		for session := range old.sessions {
			s.detach(valuesOf(session), at)
		}
		for session := range links.sessions {
			s.store.dependents.add(pairOf(valuesOf(session), at))
		}
	}
	s.store.dropLong(at)
	s.store.values.edit(at).links = uint16(links.len())
	s.scratch.buf = append(s.scratch.buf[:0], links...)
	if len(sealed) > longestInPage {
		s.store.setLong(at, sealed)
	} else {
		s.scratch.buf = append(s.scratch.buf, sealed...)
	}
	s.store.values.setText(at, s.scratch.buf)
	s.countValue(at, counted)
}

func (s *store) setLong(at slot, sealed []byte) {
	s.values.edit(at).long = s.long.add(longValue{slices.Clone(sealed)}, nil)
	s.longBytes += len(sealed)
}

func (s *store) dropLong(at slot) {
	if long := s.values.get(at).long; long != 0 {
		s.longBytes -= len(s.long.get(long).sealed)
		s.long.remove(long)
		s.values.edit(at).long = 0
	}
}

// setExpires files a value again only if its expiry comes sooner: expireValue finds
// out about a later one when the old one comes up.
func (s *store) setExpires(at slot, expires Time) {
	row := s.values.edit(at)
	if row.expires = expires; row.due == 0 || expires < row.due {
		s.refile(at)
	}
}

func (s *store) refile(at slot) {
	row := s.values.edit(at)
	if row.due != 0 {
		s.expiries.remove(pairOf(row.due, at))
	}
	row.due = row.expires
	s.expiries.add(pairOf(row.due, at))
}

// removeValue frees a row, and returns the cost.
func (s *state) removeValue(at slot) (cost int) {
	row := *s.store.values.get(at)
	s.countValue(at, uncounted)
	for session := range s.store.linksOf(at).sessions {
		s.detach(valuesOf(session), at)
	}
	s.store.dropLong(at)
	if row.due != 0 {
		s.store.expiries.remove(pairOf(row.due, at))
	}
	s.store.byKey.remove(s.store.hash(&row.key), at)
	s.store.values.remove(at)
	return changeCost * (1 + int(row.links))
}

// freeValues frees, within one budget, the values that have expired and what
// depends on sessions that have ended.
func (m *Machine) freeValues() {
	for budget := upkeepBudget; budget > 0; {
		var cost int
		if orphan := m.store.orphans.first().at; orphan != 0 {
			cost = m.freeDependent(orphan)
		} else if at := firstDue(&m.store.expiries, m.now); at != 0 {
			cost = m.expireValue(at)
		} else {
			return
		}
		budget -= cost
		m.breathe(cost)
	}
}

func (s *state) expireValue(at slot) (cost int) {
	if s.store.values.get(at).expires <= s.now {
		return s.removeValue(at)
	}
	s.store.refile(at)
	return changeCost
}

func (s *store) hasBacklog(now Time) bool {
	return s.orphans.count > 0 || firstDue(&s.expiries, now) != 0
}

func (e *encoder) valueKey(k ValueKey) { e.buf = append(e.buf, k[:]...) }

func (d *decoder) valueKey() (k ValueKey) {
	copy(k[:], d.take(len(k)))
	return k
}
