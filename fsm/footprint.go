package fsm

import (
	"errors"
	"unsafe"
)

// ErrTooLarge is wrapped by the error of a RestoreWithin that gave up.
var ErrTooLarge = errors.New("it needs more memory than is allowed")

// What the indexes take for each row, with their slack. A session is in one hash
// index, and in up to four ordered sets once it has ended.
const (
	hashedBytes       = 14
	filedBytes        = 16
	sessionIndexBytes = hashedBytes + 4*filedBytes
	ticketIndexBytes  = hashedBytes + 2*filedBytes
	valueIndexBytes   = hashedBytes + filedBytes
)

// Footprint estimates the memory that the records of all realms take, without
// visiting them. Unlike a realm's Usage it counts a shared text once, and counts
// the vacant rows of a page. It decides no outcome, so a release may refine it.
func (m *Machine) Footprint() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.footprint()
}

func (s *state) footprint() uint64 {
	return s.symbols.rows.footprint(hashedBytes) + s.sessions.footprint(sessionIndexBytes) +
		s.tokens.footprint(hashedBytes) + s.tickets.footprint(ticketIndexBytes) + s.store.footprint()
}

// footprint allows an eighth for the allocator's rounding of a long value.
func (s *store) footprint() uint64 {
	return s.values.footprint(valueIndexBytes) + s.marks.footprint(0) + s.long.footprint(0) +
		uint64(s.longBytes*9/8+s.dependents.count*filedBytes)
}

// footprint allows an eighth for the allocator's rounding of a page, and a
// quarter for the spare and dead bytes among its texts.
func (t *table[T]) footprint(indexBytes int) uint64 {
	pageBytes := int(unsafe.Sizeof(page[T]{}))
	return uint64(t.usedPages*pageBytes*9/8 + t.textBytes*5/4 + t.count*indexBytes)
}
