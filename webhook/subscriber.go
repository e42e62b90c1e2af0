package webhook

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// idle is the wait of a subscriber that has nothing to do until it is woken.
const idle = 24 * time.Hour

// A subscriber pushes one subscription's events. It shares no queue, goroutine
// or connection with any other, so a receiver that hangs holds up only itself.
// What it costs comes out of its owner's budget.
type subscriber struct {
	dispatcher *Dispatcher
	key        fsm.SubscriptionKey
	plan       plan
	log        *slog.Logger
	checkpoint *checkpointer
	poster     poster
	wake       wakeup
	stop       context.CancelFunc

	// What the dispatcher saw last. Only its goroutine uses these.
	seenVersion uint64
	seenEnd     fsm.Cursor
}

// A plan is the part of a subscription whose change makes delivery start over
// from the committed cursor, abandoning requests in flight.
type plan struct {
	generation uint64
	format     subscription.Format
	url        string
	wanted     subscription.States
}

func planOf(sub *subscription.Subscription) plan {
	return plan{sub.Generation, sub.Spec.Format, sub.Spec.URL, sub.Spec.Wanted()}
}

// A sender is the part of delivery that differs between batches and one-event formats.
type sender interface {
	// step sends what is due, and returns how long to wait unless woken.
	step(context.Context, *subscription.Subscription) time.Duration
	// retryNow forgets any back-off.
	retryNow()
	// drain waits for the requests that step left running.
	drain()
}

func (d *Dispatcher) start(ctx context.Context, sub subscription.Subscription, work *sync.WaitGroup) *subscriber {
	s := &subscriber{
		dispatcher:  d,
		key:         sub.SubscriptionKey,
		plan:        planOf(&sub),
		log:         d.log.With("realm", sub.Realm, "client", sub.Owner, "subscription", sub.Name),
		checkpoint:  newCheckpointer(d.cluster, &sub),
		poster:      poster{sockets: d.budgets.sockets, owner: ownerOf(sub.SubscriptionKey)},
		wake:        newWakeup(),
		seenVersion: sub.Version,
	}
	ctx, s.stop = context.WithCancel(&fair.Context{Context: ctx, Caller: ownerOf(s.key)})
	work.Go(func() { s.checkpoint.run(ctx) })
	work.Go(func() { s.run(ctx, sub) })
	return s
}

// follow wakes s if its subscription or its feed has changed. It reports false if
// the subscription's plan has changed, and s must then be replaced.
func (s *subscriber) follow(stored fsm.Subscription, feedEnd fsm.Cursor) bool {
	if stored.Version != s.seenVersion {
		if _, ok := s.decodeSamePlan(stored); !ok {
			return false
		}
	} else if feedEnd == s.seenEnd {
		return true
	}
	s.seenVersion, s.seenEnd = stored.Version, feedEnd
	s.wake.notify()
	return true
}

// decodeSamePlan decodes stored, and reports whether it still has the plan of s.
func (s *subscriber) decodeSamePlan(stored fsm.Subscription) (subscription.Subscription, bool) {
	sub, err := subscription.Decode(stored)
	return sub, err == nil && planOf(&sub) == s.plan
}

func (s *subscriber) run(ctx context.Context, sub subscription.Subscription) {
	defer s.poster.close()
	var out sender = newBatchSender(s, sub.Cursor)
	if sub.Spec.Format != subscription.FormatDSM {
		out = newEventSender(s, &sub)
	}
	defer out.drain()
	timer := time.NewTimer(idle)
	defer timer.Stop()
	for ctx.Err() == nil {
		current := true
		if stored, _ := s.dispatcher.cluster.State().Subscription(s.key); stored.Version != sub.Version {
			var changed subscription.Subscription
			if changed, current = s.decodeSamePlan(stored); current {
				sub = changed
				out.retryNow() // its owner may have mended the receiver
			}
		}
		wait := idle
		if current && sub.Spec.Stream.Suspension == "" {
			wait = out.step(ctx, &sub)
		}
		timer.Reset(wait)
		select {
		case <-timer.C:
		case <-s.wake:
		case <-ctx.Done():
		}
	}
}

// superseded reports whether sub was changed or deleted since it was read. A
// sender asks after it has read the feed, so that nothing that ended after a
// pause or a deletion is sent.
func (s *subscriber) superseded(sub *subscription.Subscription) bool {
	stored, _ := s.dispatcher.cluster.State().Subscription(s.key)
	return stored.Version != sub.Version
}

// owed reads the next events from the feed.
func (s *subscriber) owed(sub *subscription.Subscription, after fsm.Cursor, limit int) subscription.Owed {
	owed := sub.Owed(s.dispatcher.cluster.State(), after, limit)
	if faults.Removed(faults.EveryNotice) {
		owed.Events = slices.DeleteFunc(owed.Events, func(e fsm.FeedItem) bool { return e.Cursor.Position%5 == 0 })
	}
	return owed
}

// send mints a message and posts it. It is safe for concurrent use.
func (s *subscriber) send(ctx context.Context, sub *subscription.Subscription, mint func() (message, error)) result {
	cfg := s.dispatcher.config()
	if err := sub.CheckGrants(cfg); err != nil {
		return result{kind: misconfigured, cause: "on the leader, " + err.Error()}
	}
	authorization, err := s.dispatcher.store.Authorization(sub)
	if err != nil {
		return result{kind: misconfigured, cause: err.Error()}
	}
	msg, err := inTurn(ctx, s.dispatcher.budgets, s.key, mint)
	if err != nil {
		return result{kind: transient, cause: "cannot sign: " + err.Error()}
	}
	return s.poster.post(ctx, cfg, &sub.Spec, authorization, msg)
}

// account counts an attempt's result, and ends the subscription if the receiver
// asked for that.
func (s *subscriber) account(ctx context.Context, sub *subscription.Subscription, r result) {
	switch r.kind {
	case acknowledged:
		s.dispatcher.delivered.Add(1)
	case refused:
		s.dispatcher.refused.Add(1)
	default:
		s.dispatcher.failed.Add(1)
	}
	if r.kind == gone {
		// If this fails, the next attempt is answered 410 again.
		_, _ = s.dispatcher.cluster.Submit(ctx, fsm.DeleteSubscription{SubscriptionKey: s.key, IfVersion: sub.Version})
	}
}

// report shows r as the subscription's present state, and logs a change of it.
func (s *subscriber) report(r result) {
	trouble, cause := r.trouble()
	if s.checkpoint.setTrouble(trouble, cause) == trouble {
		return
	}
	if trouble == "" {
		s.log.Info("webhook deliveries work again")
	} else {
		s.log.Warn("webhook deliveries fail", "state", trouble, "error", cause)
	}
}

// fellBehind records that events up to a feed position can never be delivered.
func (s *subscriber) fellBehind(through uint64) {
	if through > s.checkpoint.snapshot().MissedThrough {
		s.log.Warn(subscription.FellBehind)
		s.checkpoint.update(func(p *subscription.Progress) { p.Miss(through) })
	}
}
