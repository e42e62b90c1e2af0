package client

import (
	"errors"
	"time"
)

// maxMessageAge is how long after it was signed a webhook is accepted.
const maxMessageAge = 5 * time.Minute

var (
	errNotReady   = errors.New("the receiver has not read the feed yet")
	errOldMessage = errors.New("the message was signed more than five minutes ago")
)

// A progress says how current a ledger is.
type progress struct {
	epoch    string
	cursor   string
	fresh    bool
	clockAge time.Duration // since the cluster's clock was last read
}

func (l *ledger) progress(at instant) progress {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return progress{l.epoch, l.cursor, at.before(*l.freshUntil.Load()), at.since(l.clock.asked)}
}

// reset forgets everything, as is needed after a restore. Like applyPage it is
// called only by the goroutine that reads the feed.
func (l *ledger) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.freshUntil.Store(&instant{})
	l.epoch, l.cursor, l.revoked = "", "", newRevocations(l.revoked.limit)
	for id := range l.sessions.byID {
		l.sessions.remove(id)
	}
}

// applyPage records a page that was read from the ledger's cursor.
func (l *ledger) applyPage(page feedAnswer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.epoch, l.cursor = page.Epoch, max(l.cursor, page.Cursor)
	l.clock = clusterClock{read: page.Time, asked: page.sent}
	l.applyEvents(page.Events)
	if !page.More {
		// The proof dates from the request: the answer may have been long on its way.
		l.prove(page.sent.add(l.staleness))
	}
}

// preview records the events of a page that was read ahead of the cursor. It
// returns false, having done nothing, if the page is of another epoch.
func (l *ledger) preview(page feedAnswer) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if page.Epoch != l.epoch {
		return false
	}
	l.applyEvents(page.Events)
	return true
}

// voidProofs ends the ledger's freshness until it has a proof that dates from after the given instant.
func (l *ledger) voidProofs(at instant) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if until := at.add(l.staleness); !l.void(until) {
		l.voidUntil = until
	}
	l.freshUntil.Store(&instant{})
	for _, call := range l.calls {
		call.outdated = true
	}
}

// void reports whether a proof that reaches so far is one that voidProofs has ruled out.
func (l *ledger) void(until instant) bool {
	return l.voidUntil != instant{} && until.mono <= l.voidUntil.mono
}

// applyMessage records an authentic webhook, and reports whether the feed must
// be read to fill a gap or to set the clock.
func (l *ledger) applyMessage(m message, at instant) (readFeed bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.epoch == "" {
		return true, errNotReady
	}
	latest := l.clock.latest(at)
	if latest.Sub(m.IssuedAt.Time) > maxMessageAge {
		return true, errOldMessage
	}
	l.applyEvents(m.Events) // a revocation is true even if a gap comes before it
	if m.After > l.cursor {
		return true, nil
	}
	if m.Cursor < l.cursor {
		// It is late, or from a cluster that a restored one has replaced and that
		// still runs. Its proof would say nothing of the history followed here.
		return false, nil
	}
	l.cursor = m.Cursor
	if m.CompleteAsOf.IsZero() {
		return false, nil
	}
	age := latest.Sub(m.CompleteAsOf.Time)
	if age < -clockTolerance {
		return true, nil // the cluster's clock has stepped, so the age is unknown
	}
	l.prove(at.add(l.staleness - max(age, 0)))
	return false, nil
}

// clockTolerance is how far two nodes' estimates of the cluster's time may differ.
const clockTolerance = 250 * time.Millisecond

func (l *ledger) applyEvents(events []Event) {
	for _, e := range events {
		if e.State == Revoked {
			l.revoked.add(e)
			l.drop(e.ID)
		}
	}
}

// prove keeps the ledger fresh until the given instant, at least.
func (l *ledger) prove(until instant) {
	if !l.void(until) && !until.before(*l.freshUntil.Load()) {
		l.freshUntil.Store(&until)
	}
}
