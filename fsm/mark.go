package fsm

import (
	"encoding/binary"
	"slices"
)

// A mark says that a link was removed from a key, by a delete or by a write without
// it. A later write of that link to that key comes from a request that began before
// the logout, and is dropped. A mark lasts until the link's session ends.
type mark [markBytes]byte

const (
	markBytes = 16
	// maxMarks bounds one session's marks. Beyond it the oldest goes.
	maxMarks = 256
)

// markOf mixes two keyed hashes, so no other pair gives the same mark.
func markOf(key ValueKey, tag uint64) mark {
	binary.BigEndian.PutUint64(key[:], binary.BigEndian.Uint64(key[:])^tag)
	return mark(key)
}

// A markList is the row that holds a session's marks. They are its text, oldest first.
type markList struct{ session slot }

func (s *store) markListOf(session slot) slot {
	if p := s.dependents.after(pairOf(marksOf(session), 0)); dependency(p.key()) == marksOf(session) {
		return p.at
	}
	return 0
}

func (s *store) isMarked(session slot, wanted mark) bool {
	if at := s.markListOf(session); at != 0 {
		for one := range slices.Chunk(s.marks.text(at), markBytes) {
			if mark(one) == wanted {
				return true
			}
		}
	}
	return false
}

// markRemoved leaves a mark for each link of a live value that is not among kept.
// It rewrites each session's list once, however many of its links go.
func (s *state) markRemoved(at slot, kept linkList) {
	key, links := s.store.values.get(at).key, s.store.linksOf(at)
	var added []byte
	for i := range links.len() {
		if !kept.has(links.link(i)) {
			one := markOf(key, links.tag(i))
			added = append(added, one[:]...)
		}
		if len(added) > 0 && (i+1 == links.len() || links.session(i+1) != links.session(i)) {
			s.addMarks(links.session(i), added)
			added = added[:0]
		}
	}
}

func (s *state) addMarks(session slot, added []byte) {
	at := s.store.markListOf(session)
	if at == 0 {
		at = s.store.marks.add(markList{session}, nil)
		s.store.dependents.add(pairOf(marksOf(session), at))
	} else {
		s.countMarks(at, uncounted)
	}
	all := append(append(s.scratch.buf[:0], s.store.marks.text(at)...), added...)
	s.scratch.buf = all
	s.store.marks.setText(at, all[max(0, len(all)-maxMarks*markBytes):])
	s.countMarks(at, counted)
}

func (s *state) removeMarks(at slot) {
	s.countMarks(at, uncounted)
	s.detach(marksOf(s.store.marks.get(at).session), at)
	s.store.marks.remove(at)
}
