package webhook

import (
	"math/rand/v2"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// A resultKind says what came of an attempt to deliver a message.
type resultKind uint8

const (
	acknowledged  resultKind = iota
	refused                  // the receiver will never take this one event
	declined                 // it did not take this one event, but may later
	transient                // a fault that may pass by itself
	misconfigured            // it will fail until someone changes something
	gone                     // the receiver ends the subscription
)

type result struct {
	kind       resultKind
	cause      string // fit for logs and for the subscription's owner
	retryAfter time.Duration
}

// settled reports whether the message needs no further attempt.
func (r result) settled() bool { return r.kind == acknowledged || r.kind == refused }

func (r result) trouble() (subscription.State, string) {
	switch {
	case r.settled():
		return "", ""
	case r.kind == misconfigured:
		return subscription.Failing, r.cause
	default:
		return subscription.Retrying, r.cause
	}
}

// The gaps between the starts of attempts double from the first to the longest.
const (
	firstRetry   = 100 * time.Millisecond
	longestRetry = 5 * time.Second
	// longestRetryAfter keeps attempts within 10 s of each other, whatever a
	// receiver asks for.
	longestRetryAfter = 9 * time.Second

	firstSlowRetry   = 5 * time.Second
	longestSlowRetry = 30 * time.Second

	firstDeclinedRetry   = time.Second
	longestDeclinedRetry = time.Minute
)

// declineLimit is how long an event that its receiver declines is offered again. There
// must be a limit, since some receivers decline every session that they do not know.
const declineLimit = 15 * time.Minute

// patience is when an event was first declined, or zero.
type patience struct{ since fsm.Time }

// judge turns a result that declines the event into a refusal, once declineLimit has passed.
func (p *patience) judge(r result, now fsm.Time) result {
	switch {
	case r.kind != declined:
	case p.since == 0:
		p.since = now
	case now.Sub(p.since).Std() >= declineLimit:
		r.kind = refused
	}
	return r
}

// backoff spaces the attempts after a failure. Its zero value allows one now.
type backoff struct {
	gap  time.Duration
	next time.Time
}

// fail schedules the attempt after one that began at started.
func (b *backoff) fail(started time.Time, r result) {
	first, longest := firstRetry, longestRetry
	switch r.kind {
	case misconfigured:
		first, longest = firstSlowRetry, longestSlowRetry
	case declined:
		first, longest = firstDeclinedRetry, longestDeclinedRetry
	}
	b.gap = min(max(2*b.gap, first), longest)
	jittered := b.gap - rand.N(b.gap/4)
	b.next = started.Add(max(jittered, min(r.retryAfter, longestRetryAfter)))
}

// wait is zero or less once an attempt is allowed.
func (b *backoff) wait() time.Duration {
	if b.next.IsZero() {
		return 0
	}
	return time.Until(b.next)
}
