package fsm

import (
	"crypto/sha256"
	"io"
	"math"
	"slices"
	"sync"
	"unsafe"
)

// snapshotMagic starts a snapshot. Frames follow: the format and the index, the
// small parts of the state, and then the tables. A table is a frame with its
// number of pages, and a frame for each page. From format 2 the store's tables come last.
const (
	snapshotMagic  = "DSM snapshot\n"
	snapshotTables = 4
	storeTables    = 3
)

// A Snapshot is the state as it was between two entries. Taking one copies only
// a list of pages, and applies go on while it is written.
type Snapshot struct {
	index    uint64
	format   int
	small    []byte
	symbols  view[symbol]
	sessions view[session]
	tokens   view[token]
	tickets  view[ticket]
	store    storeView
	released sync.Once
}

// Snapshot freezes the state. The caller must call Release.
func (m *Machine) Snapshot() *Snapshot {
	m.lock()
	defer m.unlock()
	small := encoder{format: m.format}
	m.encodeSmall(&small)
	return &Snapshot{
		index: m.index, format: m.format, small: small.buf,
		symbols: m.symbols.rows.freeze(), sessions: m.sessions.freeze(),
		tokens: m.tokens.freeze(), tickets: m.tickets.freeze(), store: m.store.freeze(),
	}
}

// Index returns the index of the last entry that s includes.
func (s *Snapshot) Index() uint64 { return s.index }

// Release lets the machine stop copying pages for s, which must not be used
// afterwards. It may be called more than once.
func (s *Snapshot) Release() {
	s.released.Do(func() {
		s.symbols.release()
		s.sessions.release()
		s.tokens.release()
		s.tickets.release()
		s.store.release()
	})
}

// WriteTo streams s in the form that Restore reads.
func (s *Snapshot) WriteTo(w io.Writer) (int64, error) {
	f := &frameWriter{w: w}
	f.write([]byte(snapshotMagic))
	f.frame(func(e *encoder) {
		e.version(s.format)
		e.uint(s.index)
	})
	s.writeState(f)
	return f.written, f.err
}

// Hash returns a hash of the state, apart from the index. It is the same on
// machines that applied the same entries, whether or not through a snapshot.
func (s *Snapshot) Hash() [32]byte {
	h := sha256.New()
	if s.format > format1 {
		h.Write([]byte{byte(s.format)})
	}
	s.writeState(&frameWriter{w: h, payload: encoder{format: s.format}})
	return [32]byte(h.Sum(nil))
}

// Hash returns the hash of a snapshot taken now.
func (m *Machine) Hash() [32]byte {
	s := m.Snapshot()
	defer s.Release()
	return s.Hash()
}

func (s *Snapshot) writeState(f *frameWriter) {
	f.frame(func(e *encoder) { e.buf = append(e.buf, s.small...) })
	writeTable(f, s.symbols, (*encoder).symbol)
	writeTable(f, s.sessions, (*encoder).session)
	writeTable(f, s.tokens, (*encoder).token)
	writeTable(f, s.tickets, (*encoder).ticket)
	if s.format >= format2 {
		s.store.write(f)
	}
}

func writeTable[T any](f *frameWriter, v view[T], encodeRow func(*encoder, *T)) {
	f.frame(func(e *encoder) { e.int(len(v.pages)) })
	for _, p := range v.pages {
		f.frame(func(e *encoder) {
			if p != nil {
				e.buf = slices.Grow(e.buf, p.textBytes) // in one step, which leaves no garbage
			}
			for i := 0; p != nil && i < pageRows; i++ {
				if p.has(i) {
					e.byte(byte(i))
					encodeRow(e, &p.rows[i].value)
					e.bytes(p.textOf(i))
				}
			}
		})
	}
}

func readTable[T any](f *frameReader, t *table[T], decodeRow func(*decoder) T, fits func() bool) {
	readPages(f, func(d *decoder) {
		if t.appendPage(decodePage(d, decodeRow)); d.err == nil && !fits() {
			d.err = ErrTooLarge
		}
	})
}

func readPages(f *frameReader, parsePage func(*decoder)) {
	pages := 0
	f.frame(func(d *decoder) { pages = int(d.atMost(1<<32/pageRows - 1)) })
	for ; pages > 0 && f.err == nil; pages-- {
		f.frame(parsePage)
	}
}

func decodePage[T any](d *decoder, decodeRow func(*decoder) T) *page[T] {
	if len(d.buf) == 0 {
		return nil
	}
	p := new(page[T])
	// Long texts would be copied many times if their buffer had to grow.
	if rowsAtMost := 2 * pageRows * int(unsafe.Sizeof(p.rows[0])); len(d.buf) > 2*rowsAtMost {
		p.text = make([]byte, 0, len(d.buf))
	}
	for len(d.buf) > 0 {
		i := int(d.byte())
		if p.has(i) {
			d.fail("a row is listed twice")
			break
		}
		p.put(i, decodeRow(d), d.view())
	}
	return p
}

func (s *state) encodeSmall(e *encoder) {
	e.time(s.now)
	e.time(s.epoch)
	e.duration(s.retention)
	s.realms.encode(e)
	s.senders.encode(e)
	e.int(len(s.members))
	for _, m := range s.members {
		e.member(m)
	}
	e.int(len(s.jobs))
	for _, j := range s.jobs {
		e.job(j)
	}
	s.subscriptions.encode(e)
	s.keyRings.encode(e)
	if e.format >= format2 {
		s.handouts.encode(e)
		e.uint(s.store.version)
	}
}

func (s *state) decodeSmall(d *decoder) {
	s.now, s.epoch, s.retention = d.time(), d.time(), d.duration()
	s.realms.decode(d)
	s.senders.decode(d)
	s.members = decodeList(d, (*decoder).member)
	s.jobs = decodeList(d, (*decoder).job)
	s.subscriptions.decode(d)
	s.keyRings.decode(d)
	if s.format >= format2 {
		s.handouts.decode(d)
		s.store.version = d.uint()
	}
}

// The rows leave out what a restore derives: the references to a symbol, and
// the link from a session to its token.

func (e *encoder) symbol(y *symbol) { e.uint(uint64(y.scope)) }
func (d *decoder) symbol() symbol   { return symbol{scope: realmID(d.slot())} }

func (e *encoder) session(r *session) {
	e.byte(byte(r.state))
	e.uint(uint64(r.realm))
	e.time(r.created)
	e.duration(r.mandatory.Sub(r.created))
	e.duration(r.lastActivity.Sub(r.created))
	e.duration(r.due.Sub(r.created))
	e.duration(r.window)
	e.position(r.position)
	for _, sym := range r.symbols() {
		e.slot(sym)
	}
}

func (d *decoder) session() session {
	r := session{state: d.state(), realm: realmID(d.slot()), created: d.time()}
	r.mandatory = r.created.Add(d.duration())
	r.lastActivity = r.created.Add(d.duration())
	r.due = r.created.Add(d.duration())
	r.window, r.position = d.duration(), d.position()
	r.subject, r.era, r.origin, r.address, r.revocation = d.slot(), d.slot(), d.slot(), d.slot(), d.slot()
	return r
}

func (e *encoder) token(t *token) {
	e.digest(t.family)
	e.digest(t.current)
	e.time(t.expires)
	e.time(t.refreshed)
	e.uint(uint64(t.refreshes))
	e.slot(t.session)
	e.slot(t.terms)
	if e.format >= format2 {
		e.slot(t.lineage)
	}
}

func (d *decoder) token() token {
	t := token{
		family: d.digest(), current: d.digest(), expires: d.time(), refreshed: d.time(),
		refreshes: uint32(d.atMost(math.MaxUint32)), session: d.slot(), terms: d.slot(),
	}
	if d.format >= format2 {
		t.lineage = d.slot()
	}
	return t
}

func (e *encoder) ticket(t *ticket) {
	e.digest(t.digest)
	e.time(t.expires)
	e.uint(uint64(t.realm))
	e.bool(t.revokes)
	e.bool(t.redeemed)
}

func (d *decoder) ticket() ticket {
	return ticket{digest: d.digest(), expires: d.time(), realm: realmID(d.slot()), revokes: d.bool(), redeemed: d.bool()}
}
