package fsm

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"slices"
	"sort"
)

// A SessionRef names one session, in a few bytes whatever the length of its id. It
// names no other once that has been purged, even if the id is used again.
type SessionRef struct {
	Slot      uint32
	CreatedAt Time
	IDSum     uint16
}

// A Link is what the machine is told of a link in a value: its session, and a
// keyed hash that tells it from that session's other links.
type Link struct {
	Session SessionRef
	Tag     uint64
}

// Ref returns the reference to a session, which is zero if that is unknown.
func (m *Machine) Ref(k Key) SessionRef {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if at := m.find(k); at != 0 {
		return m.ref(at)
	}
	return SessionRef{}
}

// RecordByRef returns the record that ref names in a realm, or the zero Record.
func (m *Machine) RecordByRef(realm string, ref SessionRef) Record {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.record(m.findRef(realm, ref))
}

// LinkedValues counts the values that hang on a session. One that has ended has none.
func (m *Machine) LinkedValues(k Key) int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	at := m.find(k)
	if m.period(at).State != Active {
		return 0
	}
	return m.store.dependents.countBetween(pairOf(valuesOf(at), 0), lastPair(valuesOf(at)))
}

func (s *state) ref(at slot) SessionRef {
	return SessionRef{Slot: uint32(at), CreatedAt: s.sessions.get(at).created, IDSum: uint16(crc32.ChecksumIEEE(s.sessions.text(at)))}
}

func (s *state) findRef(realm string, ref SessionRef) slot {
	at := slot(ref.Slot)
	if !s.sessions.has(at) || s.ref(at) != ref || s.sessions.get(at).realm != s.realms.ids[realm] {
		return 0
	}
	return at
}

func (e *encoder) link(l Link) {
	e.uint(uint64(l.Session.Slot))
	e.time(l.Session.CreatedAt)
	e.uint(uint64(l.Session.IDSum))
	e.uint(l.Tag)
}

func (d *decoder) link() Link {
	return Link{Session: SessionRef{Slot: uint32(d.slot()), CreatedAt: d.time(), IDSum: uint16(d.atMost(1<<16 - 1))}, Tag: d.uint()}
}

// A linkList is the stored form of a value's links, sorted and without repeats. Each
// is a session's slot and a tag. The slot stays good, because a session is not
// purged while a value links to it.
type linkList []byte

const (
	linkBytes = 12
	maxLinks  = 1<<16 - 1
)

func linkListOf(links []Link) linkList {
	if len(links) > 1 {
		links = slices.Clone(links)
		slices.SortFunc(links, func(a, b Link) int {
			return cmp.Or(cmp.Compare(a.Session.Slot, b.Session.Slot), cmp.Compare(a.Tag, b.Tag))
		})
		links = slices.Compact(links)
	}
	list := make(linkList, 0, len(links)*linkBytes)
	for _, l := range links {
		list = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(list, l.Session.Slot), l.Tag)
	}
	return list
}

func (l linkList) len() int           { return len(l) / linkBytes }
func (l linkList) link(i int) []byte  { return l[i*linkBytes:][:linkBytes] }
func (l linkList) session(i int) slot { return slot(binary.BigEndian.Uint32(l.link(i))) }
func (l linkList) tag(i int) uint64   { return binary.BigEndian.Uint64(l.link(i)[4:]) }

func (l linkList) has(link []byte) bool {
	_, found := sort.Find(l.len(), func(i int) int { return bytes.Compare(link, l.link(i)) })
	return found
}

func (l linkList) hasAll(links linkList) bool {
	for i := range links.len() {
		if !l.has(links.link(i)) {
			return false
		}
	}
	return true
}

// sessions yields each session once.
func (l linkList) sessions(yield func(slot) bool) {
	for i := range l.len() {
		if (i == 0 || l.session(i) != l.session(i-1)) && !yield(l.session(i)) {
			return
		}
	}
}

// A dependency is a key in store.dependents: one session's values, or its marks.
type dependency int64

func valuesOf(session slot) dependency { return dependency(session) * 2 }
func marksOf(session slot) dependency  { return valuesOf(session) + 1 }
func (d dependency) session() slot     { return slot(d / 2) }

// firstDependent returns a value of the session, or else its marks. With neither, the slot is zero.
func (s *store) firstDependent(session slot) (dependency, slot) {
	p := s.dependents.after(pairOf(valuesOf(session), 0))
	if d := dependency(p.key()); p.at != 0 && d.session() == session {
		return d, p.at
	}
	return 0, 0
}

func (s *store) hasDependents(session slot) bool {
	_, at := s.firstDependent(session)
	return at != 0
}

func (s *state) detach(d dependency, at slot) {
	s.store.dependents.remove(pairOf(d, at))
	if session := d.session(); s.sessions.get(session).state.Ended() && !s.store.hasDependents(session) {
		s.store.orphans.remove(orphanPair(session))
	}
}

func orphanPair(session slot) pair { return pair{at: session} }

// freeDependent frees one of a session's values, or else its marks, and returns the
// cost. That is zero if there was nothing to free.
func (s *state) freeDependent(session slot) (cost int) {
	switch d, at := s.store.firstDependent(session); {
	case at == 0:
		return 0
	case d == valuesOf(session):
		return s.removeValue(at)
	default:
		s.removeMarks(at)
		return changeCost
	}
}
