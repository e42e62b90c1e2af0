package client

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A ledger is a Cache's record of the sessions that it has cached and the
// revocations that it has heard of. It reads no clock and makes no call.
//
// It admits a session only if both of these are true:
//   - A node confirmed that the session was valid, with time to spare.
//   - The ledger is fresh: it has proof that it has received every revocation
//     acknowledged up to a recent moment.
//
// One invariant joins the two: if the confirming node was unaware of a
// revocation, that revocation lies beyond the cursor, and will remove the entry
// when it arrives. Where that cannot be shown, the entry lasts only for the
// staleness bound.
type ledger struct {
	staleness time.Duration
	// freshUntil is set, under the lock, after the events that justify it are applied.
	freshUntil atomic.Pointer[instant]

	mu       sync.RWMutex
	epoch    string // of the feed, which a restore changes; empty until the feed is read
	cursor   string // every revocation up to here has been received
	clock    clusterClock
	sessions table
	revoked  revocations
	calls    map[question]*sharedCall
	// voidUntil is the furthest that a void proof reaches. See voidProofs.
	voidUntil instant
	// untoldUntil is the staleness bound after a node last told nothing of binding. Such
	// a cluster records no bind, so until then there is none to ask about.
	untoldUntil instant
}

// A question is what a caller wants to know of a session: a check, or a touch.
type question struct {
	id    string
	touch bool
}

// A sharedCall puts one question to the cluster, for all the callers who ask it
// while the call is in flight.
type sharedCall struct {
	// The ledger's lock guards these three until done is closed.
	epoch    string // the ledger's throughout the call; empty if it changed
	revoked  bool   // a revocation arrived before the answer
	outdated bool   // a revocation that the ledger has not heard of may have overtaken it

	done      chan struct{} // closed once the fields below are set
	seen      confirmation
	err       error
	abandoned bool // the caller who made the call gave up
}

func newLedger(staleness time.Duration, maxSessions, maxRevocations int) *ledger {
	l := &ledger{
		staleness: atLeast(staleness),
		sessions:  newTable(maxSessions),
		revoked:   newRevocations(maxRevocations),
		calls:     map[question]*sharedCall{},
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
	if !e.used.Load() { // storing every time would make cores fight over the cache line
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

// join returns the call in flight for q. If there is none it registers one, and
// lead is set: the caller must then make that call, and pass it to finish.
func (l *ledger) join(q question) (call *sharedCall, lead bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if call = l.calls[q]; call != nil {
		return call, false
	}
	call = &sharedCall{epoch: l.epoch, done: make(chan struct{})}
	l.calls[q] = call
	return call, true
}

// finish records the answer that has been put in call, and wakes those who wait for it.
func (l *ledger) finish(q question, call *sharedCall) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer close(call.done)
	delete(l.calls, q)
	switch {
	case call.revoked || l.revoked.has(q.id, l.clock.read):
		call.err = ErrRevoked
	case call.epoch != l.epoch || l.epoch == "":
		// The answer and the feed may be from different sides of a restore, so
		// the feed cannot be relied on to revoke it. It is not cached.
		call.epoch = ""
	case call.err == nil:
		l.store(q.id, call.seen, q.touch)
	default:
		l.refused(q.id, call.err)
	}
}

// refused records the reason why a node did not call a session valid.
func (l *ledger) refused(id string, why error) {
	switch {
	case errors.Is(why, ErrRevoked):
		l.revoked.addEarly(strings.Clone(id), l.clock.read)
		l.drop(id)
	case LoggedOut(why):
		l.sessions.remove(id)
	}
}

// drop removes a revoked session, and makes the calls in flight for it end in ErrRevoked.
func (l *ledger) drop(id string) {
	l.sessions.remove(id)
	for _, touch := range []bool{false, true} {
		if call := l.calls[question{id, touch}]; call != nil {
			call.revoked = true
		}
	}
}

// store caches a confirmation of a session that is not on the revocation list.
func (l *ledger) store(id string, s confirmation, touched bool) {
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
		if !s.MandatoryExpiry.Equal(e.seen.MandatoryExpiry) {
			e.binding = binding{} // the id is another session's now
		}
		e.seen = s
		e.limits.Store(&limits{until: until, touchBy: s.sent.add(left - reportMargin(s.Period))})
	}
	if s.MandatoryExpiry.Equal(e.seen.MandatoryExpiry) {
		l.noteBinding(e, s)
	}
}

// noteRevoked records a revocation that this process has made.
func (l *ledger) noteRevoked(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refused(id, ErrRevoked)
}

// reported records the answer to an activity report for e.
func (l *ledger) reported(e *entry, result checkResult) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.sessions.byID[e.id] != e:
		// It was revoked or evicted meanwhile.
	case result.State != Active:
		l.refused(e.id, errorOfCode(string(result.State)))
	case result.ExpiresAt.After(e.seen.MandatoryExpiry):
		l.sessions.remove(e.id) // the id is another session's now
	default:
		s := e.seen
		s.binding = result.binding()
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
