package webhook

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	// An event is settled once its receiver has acknowledged it, or refused it
	// for good. The feed is left unread while maxUnsettled events are not.
	// Up to maxDeclined that it has declined do not count.
	maxUnsettled = 1000
	maxDeclined  = 10_000
	// maxConcurrent bounds one subscriber's requests in flight. Retries that are due
	// have first claim on retryShare of them, so that no backlog puts them off.
	maxConcurrent = 16
	retryShare    = maxConcurrent / 4
)

// eventSender delivers the one-event formats. Each event has its own attempts,
// so one that the receiver cannot process does not delay the rest. The cursor
// stays behind the oldest that is unsettled.
//
// Requests run in goroutines of their own, which hand back their results
// through finished. Everything else belongs to the subscriber's goroutine.
type eventSender struct {
	*subscriber
	scanned   fsm.Cursor
	toldOf    uint64     // the last purged feed position that the receiver is told of
	unsettled []*attempt // events in the feed's order, among verifications
	declined  int        // how many of those have been
	inFlight  int
	finished  chan *attempt
	requests  sync.WaitGroup

	// failing counts the notices that failed since the receiver last settled
	// or declined one. When there are many, it is the receiver that is at fault: it is then
	// probed with one notice at a time, as outage allows.
	failing int
	outage  backoff
}

// An attempt is an unsettled notice, with the state of its delivery.
type attempt struct {
	notice
	inFlight bool
	probe    bool // sent alone, to see whether the receiver is back
	counted  bool // among the failing, since it was last declined
	retry    backoff
	patience patience
	started  time.Time
	result   result
}

func (a *attempt) isRetry() bool { return !a.retry.next.IsZero() || a.patience.since != 0 }

func newEventSender(s *subscriber, sub *subscription.Subscription) *eventSender {
	return &eventSender{
		subscriber: s,
		scanned:    sub.Cursor,
		toldOf:     sub.Progress.MissedThrough,
		finished:   make(chan *attempt, maxConcurrent),
	}
}

func (s *eventSender) retryNow() {
	s.failing, s.outage = 0, backoff{}
	for _, a := range s.unsettled {
		a.retry, a.counted = backoff{}, false
	}
}

func (s *eventSender) drain() { s.requests.Wait() }

func (s *eventSender) step(ctx context.Context, sub *subscription.Subscription) time.Duration {
	for len(s.finished) > 0 && ctx.Err() == nil {
		s.finish(ctx, sub, <-s.finished)
	}
	more := s.fill(sub)
	if s.superseded(sub) {
		return 0
	}
	s.checkpoint.advance(s.cursor())
	if wait := s.launch(ctx, *sub); !more {
		return wait
	}
	return 0
}

// fill takes on new notices, and reports whether it should be called again.
func (s *eventSender) fill(sub *subscription.Subscription) (more bool) {
	sub.Progress = s.checkpoint.snapshot()
	for _, v := range sub.Unverified() {
		if !slices.ContainsFunc(s.unsettled, func(a *attempt) bool { return a.verification == v }) {
			s.unsettled = slices.Insert(s.unsettled, 0, &attempt{notice: notice{verification: v}})
		}
	}
	room := maxUnsettled + min(s.declined, maxDeclined) - len(s.unsettled)
	if room <= 0 {
		return false
	}
	owed := s.owed(sub, s.scanned, room)
	if owed.PurgedThrough > s.toldOf {
		if sub.Spec.Format == subscription.FormatLogout {
			s.fellBehind(owed.PurgedThrough) // OIDC has no message for this
		} else {
			s.unsettled = append(s.unsettled, &attempt{notice: gapNotice(s.scanned, s.toldOf, owed.PurgedThrough)})
		}
		s.toldOf = owed.PurgedThrough
	}
	for _, e := range owed.Events {
		s.unsettled = append(s.unsettled, &attempt{notice: eventNotice(e)})
	}
	s.scanned = owed.End
	return owed.More
}

// cursor returns the place up to which every event is settled.
func (s *eventSender) cursor() fsm.Cursor {
	for _, a := range s.unsettled {
		if !a.isVerification() {
			return a.before
		}
	}
	return s.scanned
}

// launch starts the attempts that are due, and returns the time until the next.
func (s *eventSender) launch(ctx context.Context, sub subscription.Subscription) time.Duration {
	limit, forRetries := maxConcurrent, retryShare
	if s.failing >= maxConcurrent {
		if wait := s.outage.wait(); wait > 0 {
			return wait
		}
		limit, forRetries = 1, 0 // the notices that failed may be at fault themselves
	}
	for s.inFlight < limit {
		a := s.next(forRetries)
		if a == nil {
			break
		}
		if wait := a.retry.wait(); wait > 0 {
			return wait
		}
		a.inFlight, a.probe, a.started = true, limit == 1, time.Now()
		s.inFlight++
		s.requests.Go(func() {
			a.result = s.send(ctx, &sub, func() (message, error) { return s.dispatcher.mintNotice(ctx, &sub, a.notice) })
			s.finished <- a
			s.wake.notify()
		})
	}
	return idle
}

// next picks a notice never tried, else the one whose retry comes first. A retry that
// is due goes ahead while fewer than forRetries are in flight.
func (s *eventSender) next(forRetries int) *attempt {
	var untried, retry *attempt
	for _, a := range s.unsettled {
		switch {
		case a.inFlight && a.isRetry():
			forRetries--
		case a.inFlight:
		case !a.isRetry():
			untried = cmp.Or(untried, a)
		case retry == nil || a.retry.next.Before(retry.retry.next):
			retry = a
		}
	}
	if untried == nil || retry != nil && forRetries > 0 && retry.retry.wait() <= 0 {
		return retry
	}
	return untried
}

func (s *eventSender) finish(ctx context.Context, sub *subscription.Subscription, a *attempt) {
	a.inFlight = false
	s.inFlight--
	now := s.dispatcher.cluster.Now()
	if a.result.kind == declined && a.patience.since == 0 {
		s.declined++
	}
	a.result = a.patience.judge(a.result, now)
	s.account(ctx, sub, a.result)
	if a.result.settled() || a.result.kind == declined {
		if s.failing >= maxConcurrent {
			s.retryNow() // the receiver is back
		}
		s.failing, a.counted = 0, false
	} else if a.probe {
		s.outage.fail(a.started, a.result)
	} else if !a.counted {
		a.counted = true
		s.failing++
	}
	if !a.result.settled() {
		a.retry.fail(a.started, a.result)
		s.report(a.result)
		return
	}

	s.unsettled = slices.DeleteFunc(s.unsettled, func(other *attempt) bool { return other == a })
	if a.patience.since != 0 {
		s.declined--
	}
	if !slices.ContainsFunc(s.unsettled, func(other *attempt) bool { return !other.retry.next.IsZero() }) {
		s.report(a.result)
	}
	if a.result.kind == acknowledged {
		s.checkpoint.acknowledge()
	}
	s.checkpoint.update(func(p *subscription.Progress) { a.settle(p, a.result, now) })
}
