package webhook

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	// maxPolled bounds one answer to a poll, as each event costs an RSA signature.
	maxPolled = 250
	// maxPolls bounds one client's polls in progress, each of which wakes at any news.
	maxPolls = 512
)

var errTooManyPolls = fmt.Errorf("%w: this client has too many polls in progress on this node", clusterapi.ErrUnavailable)

// Poll settles the events that a stream's receiver names, then returns those
// still owed to it. Any node can answer: what is settled is committed first.
func (d *Dispatcher) Poll(ctx context.Context, key fsm.SubscriptionKey, poll subscription.Poll) (subscription.Polled, error) {
	place, ok := d.budgets.polls.Take(ownerOf(key))
	if !ok {
		return subscription.Polled{}, errTooManyPolls
	}
	defer place.Leave()
	timeout := time.NewTimer(poll.Wait)
	defer timeout.Stop()
	if err := d.settle(ctx, key, poll); err != nil {
		return subscription.Polled{}, err
	}
	for {
		news := d.cluster.News()
		sub, owed, err := d.backlog(key)
		if err != nil {
			return subscription.Polled{}, err
		}
		notices, next := d.due(&sub, owed)
		if sub.Spec.Stream.Suspension == "" && (len(notices) > 0 || owed.More) {
			return d.answer(ctx, &sub, notices, min(poll.MaxEvents, maxPolled), owed.More)
		}
		select {
		case <-news:
		case <-time.After(next):
		case <-timeout.C:
			return subscription.Polled{}, nil
		case <-poll.Stop:
			return subscription.Polled{}, nil
		case <-ctx.Done():
			return subscription.Polled{}, ctx.Err()
		}
	}
}

// due returns the notices that are not held back after a decline, and the time until
// the next of those that are.
func (d *Dispatcher) due(sub *subscription.Subscription, owed backlog) (notices []notice, next time.Duration) {
	notices, next = owed.notices(sub), idle
	pauses := d.declined.pauses(sub.SubscriptionKey)
	if len(pauses) == 0 {
		return notices, next
	}
	due := slices.DeleteFunc(slices.Clone(notices), func(n notice) bool {
		pause, held := pauses[n.jti(sub)]
		if held {
			next = min(next, pause)
		}
		return held
	})
	if len(due) == 0 && owed.More {
		return notices, next // the stream can go no further until these are settled
	}
	return due, next
}

// backlog is the stretch of the feed from which a stream is served.
type backlog struct{ subscription.Owed }

func (d *Dispatcher) backlog(key fsm.SubscriptionKey) (subscription.Subscription, backlog, error) {
	state := d.cluster.State()
	for {
		stored, ok := state.Subscription(key)
		sub, err := subscription.Decode(stored)
		switch {
		case !ok || err == nil && sub.Spec.Format != subscription.FormatCAEP:
			return sub, backlog{}, subscription.ErrNotFound
		case err != nil:
			return sub, backlog{}, err
		case sub.Spec.URL != "":
			return sub, backlog{}, subscription.ErrPushed
		}
		if err := sub.CheckGrants(d.config()); err != nil {
			return sub, backlog{}, err
		}
		owed := sub.Owed(state, sub.Cursor, maxUnsettled)
		// A pause that came before one of these events must not be overlooked.
		if again, _ := state.Subscription(key); again.Version == sub.Version {
			return sub, backlog{owed}, nil
		}
	}
}

// notices returns what the receiver has not settled.
func (b backlog) notices(sub *subscription.Subscription) []notice {
	var notices []notice
	for _, v := range sub.Unverified() {
		notices = append(notices, notice{verification: v})
	}
	if told := sub.Progress.MissedThrough; b.PurgedThrough > told {
		notices = append(notices, gapNotice(sub.Cursor, told, b.PurgedThrough))
	}
	for _, e := range b.Events {
		if _, acked := slices.BinarySearch(sub.Progress.Acked, e.Cursor.Position); !acked {
			notices = append(notices, eventNotice(e))
		}
	}
	return notices
}

func (b backlog) jtis(sub *subscription.Subscription) map[string]bool {
	jtis := map[string]bool{}
	for _, n := range b.notices(sub) {
		jtis[n.jti(sub)] = true
	}
	return jtis
}

// passingFaults are the error codes of RFC 8935 that need not be the event's fault.
func passingFaults() []string {
	return []string{"access_denied", "authentication_failed", "invalid_key"}
}

// settle commits a poll's acknowledgements and refusals, and renews the
// subscription lease.
func (d *Dispatcher) settle(ctx context.Context, key fsm.SubscriptionKey, poll subscription.Poll) error {
	results := make(map[string]result, len(poll.Acked)+len(poll.Refused))
	for _, jti := range poll.Acked {
		results[jti] = result{kind: acknowledged}
	}
	var declines bool
	for jti, cause := range poll.Refused {
		r := result{kind: refused, cause: printable(cause)}
		if code, _, _ := strings.Cut(cause, " "); slices.Contains(passingFaults(), code) {
			r.kind, declines = declined, true
		}
		results[jti] = r
	}
	for start := time.Now(); time.Since(start) < clusterapi.RequestLimit; {
		if err := d.cluster.Barrier(ctx); err != nil {
			return err
		}
		sub, owed, err := d.backlog(key)
		if err != nil {
			return err
		}
		if declines {
			d.declined.judge(key, results, owed.jtis(&sub), owed.More, d.cluster.Now())
			declines = false
		}
		cursor, progress, changed := owed.settle(&sub, results, d.cluster.Now())
		if !changed {
			return d.store.Renew(ctx, &sub)
		}
		out, err := d.cluster.Submit(ctx, fsm.AdvanceSubscription{
			SubscriptionKey: key,
			Generation:      sub.Generation,
			Cursor:          cursor,
			IfStep:          sub.Step,
			ProgressData:    progress.Encode(),
			Renew:           true,
		})
		if err != nil {
			return err
		}
		if out.Code == fsm.OK {
			return d.cluster.Barrier(ctx)
		}
	}
	return fmt.Errorf("%w: other polls keep changing this stream", clusterapi.ErrUnavailable)
}

// settle returns the stream's cursor and progress after the results, which are
// by jti. The cursor stops at the oldest unsettled event; settled ones past it
// are listed in Acked.
func (b backlog) settle(sub *subscription.Subscription, results map[string]result, now fsm.Time) (fsm.Cursor, subscription.Progress, bool) {
	cursor, progress := b.End, sub.Progress
	acked := slices.Clone(progress.Acked)
	changed := progress.Trouble != "" // only a pushed stream has trouble, and this one is polled
	progress.Trouble, progress.TroubleCause = "", ""
	for _, n := range b.notices(sub) {
		var r result
		var settled bool
		if len(results) > 0 { // a jti costs a hash
			r, settled = results[n.jti(sub)]
		}
		if settled {
			n.settle(&progress, r, now)
			changed = true
		}
		switch {
		case n.isVerification(), settled && n.isGap():
		case settled:
			acked = append(acked, n.event.Cursor.Position)
		case cursor == b.End:
			cursor = n.before
		}
	}
	slices.Sort(acked)
	progress.Acked = slices.DeleteFunc(acked, func(position uint64) bool { return position <= cursor.Position })
	return cursor, progress, changed || cursor != sub.Cursor
}
