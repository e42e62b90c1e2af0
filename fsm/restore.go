package fsm

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
)

// Restore replaces the state with the snapshot that r holds, up to its end. If
// anything is wrong with it, nothing changes. Readers see the old state meanwhile.
func (m *Machine) Restore(r io.Reader) error { return m.RestoreWithin(r, math.MaxUint64) }

// RestoreWithin is Restore, but gives up with ErrTooLarge as soon as the new
// state's Footprint is above limit.
func (m *Machine) RestoreWithin(r io.Reader, limit uint64) error {
	s, err := readSnapshot(bufio.NewReaderSize(r, 1<<16), limit)
	if err != nil {
		return fmt.Errorf("read snapshot: %w", err)
	}
	m.lock()
	defer m.unlock()
	if m.state != nil {
		s.losses = m.losses
	}
	m.state = s
	return nil
}

// VerifySnapshot reads r to its end, in constant memory, and checks that it is one
// whole snapshot, undamaged and of a version that Restore reads.
func VerifySnapshot(r io.Reader) error {
	f, _ := readHeader(bufio.NewReaderSize(r, 1<<16))
	skip := func(d *decoder) { d.buf = nil }
	f.frame(skip)
	tables := snapshotTables
	if f.format >= format2 {
		tables += storeTables
	}
	for range tables {
		readPages(f, skip)
	}
	if err := f.finish(); err != nil {
		return fmt.Errorf("read snapshot: %w", err)
	}
	return nil
}

// readHeader leaves any error in the reader that it returns.
func readHeader(r io.Reader) (f *frameReader, index uint64) {
	f = &frameReader{r: r}
	whole := f.read(int64(len(snapshotMagic)))
	if (whole || errors.Is(f.err, ErrCorrupt)) && f.buf.String() != snapshotMagic {
		f.err = fmt.Errorf("%w: it is not a DSM snapshot or backup", ErrCorrupt)
	}
	f.frame(func(d *decoder) {
		d.version()
		index = d.uint()
	})
	return f, index
}

func readSnapshot(r io.Reader, limit uint64) (*state, error) {
	s := newState()
	f, index := readHeader(r)
	s.index, s.format = index, f.format
	f.frame(s.decodeSmall)
	fits := func() bool { return s.footprint() <= limit }
	readTable(f, &s.symbols.rows, (*decoder).symbol, fits)
	readTable(f, &s.sessions, (*decoder).session, fits)
	readTable(f, &s.tokens, (*decoder).token, fits)
	readTable(f, &s.tickets, (*decoder).ticket, fits)
	if s.format >= format2 {
		s.store.read(f, fits)
	}
	if err := f.finish(); err != nil {
		return nil, err
	}
	for _, link := range []func() error{s.linkSymbols, s.linkSessions, s.linkTokens, s.linkTickets, s.checkHandouts, s.linkStore} {
		if err := link(); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
	}
	return s, nil
}

// The link methods rebuild the indexes. They check every reference, because a
// checksum does not show that a file was written by a sound program.

func (s *state) linkSymbols() error {
	y := &s.symbols
	y.index.reserve(y.rows.count)
	for at := y.rows.next(0); at != 0; at = y.rows.next(at) {
		scope, text := y.rows.get(at).scope, y.rows.text(at)
		if len(text) == 0 || y.find(scope, text) != 0 {
			return fmt.Errorf("symbol %d is empty or repeated", at)
		}
		y.index.add(y.index.hashBytes(uint32(scope), text), at)
	}
	return nil
}

// retain counts references to symbols, and reports whether they all exist.
func (y *symbols) retain(refs ...slot) bool {
	for _, at := range refs {
		if at == 0 {
			continue
		}
		if !y.rows.has(at) {
			return false
		}
		y.rows.edit(at).refs++
	}
	return true
}

func (all *realms) has(id realmID) bool { return id != 0 && int(id) <= len(all.list) }

func (s *state) linkSessions() error {
	s.byID.reserve(s.sessions.count)
	// Sorting each set once is several times faster than adding to it at random.
	unsorted := map[*ordered][]pair{}
	file := func(set *ordered, p pair) {
		pairs := unsorted[set]
		if len(pairs) == cap(pairs) {
			pairs = append(make([]pair, 0, min(4*len(pairs)+1, s.sessions.count)), pairs...)
		}
		unsorted[set] = append(pairs, p)
	}
	for at := s.sessions.next(0); at != 0; at = s.sessions.next(at) {
		r, id := s.sessions.get(at), s.sessions.text(at)
		refs := r.symbols()
		if r.state == Unknown || !s.realms.has(r.realm) || r.position > s.realms.get(r.realm).head || !s.symbols.retain(refs[:]...) {
			return fmt.Errorf("session %d refers to something that is missing", at)
		}
		hash := s.byID.hashBytes(uint32(r.realm), id)
		if s.byID.find(hash, func(other slot) bool {
			return s.sessions.get(other).realm == r.realm && string(s.sessions.text(other)) == string(id)
		}) != 0 {
			return fmt.Errorf("session %d repeats an id", at)
		}
		s.byID.add(hash, at)
		s.countSession(at, counted)
		s.filings(at, file)
	}
	for set, pairs := range unsorted {
		*set = orderedOf(pairs)
	}
	return nil
}

func (s *state) linkTokens() error {
	s.byFamily.reserve(s.tokens.count)
	for at := s.tokens.next(0); at != 0; at = s.tokens.next(at) {
		t := s.tokens.get(at)
		if !s.sessions.has(t.session) || s.sessions.get(t.session).token != 0 ||
			!s.symbols.retain(t.terms, t.lineage) || s.findFamily(t.family) != 0 {
			return fmt.Errorf("token %d is repeated, or refers to something that is missing", at)
		}
		s.sessions.edit(t.session).token = at
		s.byFamily.add(s.familyHash(t.family), at)
		s.countToken(at, counted)
	}
	return nil
}

func (s *state) linkTickets() error {
	pairs, bySubject := make([]pair, 0, s.tickets.count), make([]pair, 0, s.tickets.count)
	for at := s.tickets.next(0); at != 0; at = s.tickets.next(at) {
		t := s.tickets.get(at)
		if !s.realms.has(t.realm) || s.findTicket(t.realm, t.digest) != 0 {
			return fmt.Errorf("ticket %d is repeated, or has no realm", at)
		}
		s.byTicket.add(s.ticketHash(t.realm, t.digest), at)
		s.countTicket(at, counted)
		pairs = append(pairs, pairOf(t.expires, at))
		s.ticketFiling(at, func(_ *ordered, p pair) { bySubject = append(bySubject, p) })
	}
	s.ticketExpiries, s.ticketsBySubject = orderedOf(pairs), orderedOf(bySubject)
	return nil
}

func (s *state) checkHandouts() error {
	for o := range s.handouts.open {
		if s.sessions.has(o.session) == s.tickets.has(o.ticket) || o.session != 0 && o.ticket != 0 {
			return errors.New("a handout is for something that is missing")
		}
	}
	return nil
}
