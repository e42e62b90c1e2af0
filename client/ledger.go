package client

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A ledger is what a Cache knows. It reads no clock and makes no call.
//
// It admits a session on two grounds together: a node saw it valid with time to
// spare, and every revocation acknowledged up to a recent moment has been
// received. What joins the two is this invariant: a revocation that an entry's
// sighting missed lies beyond the cursor, and removes the entry on arrival.
// Where that cannot be shown, the entry lasts only for the staleness bound.
type ledger struct {
	staleness time.Duration
	// freshUntil is set, under the lock, after the events that justify it are applied.
	freshUntil atomic.Pointer[instant]

	mu       sync.RWMutex
	epoch    string // the history that all else belongs to; empty until the feed is read
	cursor   string // every revocation up to here has been received
	clock    clusterClock
	sessions table
	revoked  revocations
	flights  map[question]*flight
}

// A question is a blocking call that concurrent callers can share.
type question struct {
	id    string
	touch bool
}

// A flight is a question on its way to the cluster.
type flight struct {
	epoch   string
	revoked bool // news of a revocation overtook it; guarded by the ledger's lock

	done      chan struct{} // closed once the fields below are set
	seen      sighting
	err       error
	abandoned bool // the caller who asked gave up
}

func newLedger(staleness time.Duration, maxSessions, maxRevocations int) *ledger {
	l := &ledger{
		staleness: atLeast(staleness),
		sessions:  newTable(maxSessions),
		revoked:   newRevocations(maxRevocations),
		flights:   map[question]*flight{},
	}
	l.freshUntil.Store(&instant{})
	return l
}

// lookup returns the entry that admits the session, or whether it is known to
// be revoked. With neither, the cluster must be asked.
func (l *ledger) lookup(q question, at instant) (admit *entry, revoked bool) {
	fresh := at.before(*l.freshUntil.Load()) // before the entry is read
	e := l.sessions.peek(q.id)
	if e == nil {
		if e, revoked = l.find(q.id); e == nil {
			return nil, revoked
		}
	}
	limits := e.limits.Load()
	if !fresh || limits == nil || !at.before(limits.until) || (q.touch && !at.before(limits.touchBy)) {
		return nil, false
	}
	if !e.used.Load() { // a load leaves the cache line shared
		e.used.Store(true)
	}
	return e, false
}

func (l *ledger) find(id string) (e *entry, revoked bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	e = l.sessions.get(id)
	return e, e == nil && l.revoked.has(id, l.clock.read)
}

// join returns the flight for q, and whether the caller must make the call and
// then land it.
func (l *ledger) join(q question) (f *flight, lead bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if f = l.flights[q]; f != nil {
		return f, false
	}
	f = &flight{epoch: l.epoch, done: make(chan struct{})}
	l.flights[q] = f
	return f, true
}

// land takes in the answer that has been put in f, and releases its waiters.
func (l *ledger) land(q question, f *flight) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer close(f.done)
	delete(l.flights, q)
	switch {
	case f.revoked || l.revoked.has(q.id, l.clock.read):
		f.err = ErrRevoked
	case f.epoch != l.epoch || l.epoch == "":
		// The answer may be from another history than the feed.
	case f.err == nil:
		l.store(q.id, f.seen, q.touch)
	default:
		l.refused(q.id, f.err)
	}
}

// refused takes in the reason why a node did not call a session valid.
func (l *ledger) refused(id string, why error) {
	switch {
	case errors.Is(why, ErrRevoked):
		l.revoked.addEarly(strings.Clone(id), l.clock.read)
		l.drop(id)
	case LoggedOut(why):
		l.sessions.remove(id)
	}
}

// drop removes a revoked session, and spoils the answers on their way for it.
func (l *ledger) drop(id string) {
	l.sessions.remove(id)
	for _, touch := range []bool{false, true} {
		if f := l.flights[question{id, touch}]; f != nil {
			f.revoked = true
		}
	}
}

// store caches a sighting of a session that is not on the revocation list.
func (l *ledger) store(id string, s sighting, touched bool) {
	e := l.sessions.byID[id]
	if e == nil {
		e = l.sessions.add(id, s.sent)
	}
	if touched {
		e.reportAt.Store(s.sent.add(reportInterval(s.Period)).mono)
	}
	left := atLeast(s.ExpiresIn)
	until := s.sent.add(left)
	if !l.revoked.covers(s.date) {
		until = s.sent.add(min(left, l.staleness))
	}
	if !until.before(e.limits.Load().until) {
		e.seen = s
		e.limits.Store(&limits{until: until, touchBy: s.sent.add(left - reportMargin(s.Period))})
	}
}

// noteRevoked records a revocation that this process has made.
func (l *ledger) noteRevoked(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refused(id, ErrRevoked)
}

// reported takes in the answer to an activity report for e.
func (l *ledger) reported(e *entry, result checkResult) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.sessions.byID[e.id] != e:
		// It was revoked or evicted meanwhile.
	case result.State != Active:
		l.refused(e.id, errorOfCode(string(result.State)))
	default:
		s := e.seen
		s.sent, s.date, s.Expires, s.ExpiresIn = result.sent, result.date, result.ExpiresAt, result.ExpiresAt.Sub(result.date)
		l.store(e.id, s, true)
	}
}

// lapsed reports whether the guarantee behind e has run out.
func (l *ledger) lapsed(e *entry, at instant) bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return !at.before(e.seen.sent.add(e.seen.ExpiresIn))
}

// guarantee returns what can be sealed about a session. It is just the id if
// the session is not cached.
func (l *ledger) guarantee(id string) guarantee {
	l.mu.RLock()
	defer l.mu.RUnlock()
	e := l.sessions.byID[id]
	if e == nil {
		return guarantee{id: id}
	}
	return guarantee{id: id, epoch: l.epoch, date: e.seen.date, Period: e.seen.Period}
}

// adopt caches a guarantee from a seal, if it is news and can be relied on.
func (l *ledger) adopt(g guarantee, at instant) {
	l.mu.RLock()
	useful := l.useful(g, at)
	l.mu.RUnlock()
	if !useful {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.useful(g, at) {
		g.ExpiresIn = g.Expires.Sub(l.clock.latest(at))
		l.store(g.id, sighting{Period: g.Period, sent: at, date: g.date}, false)
	}
}

func (l *ledger) useful(g guarantee, at instant) bool {
	if e := l.sessions.byID[g.id]; e != nil && !g.Expires.After(e.seen.Expires) {
		return false
	}
	return g.epoch == l.epoch && l.epoch != "" && g.Expires.After(l.clock.latest(at)) &&
		l.revoked.covers(g.date) && !l.revoked.has(g.id, l.clock.read)
}
