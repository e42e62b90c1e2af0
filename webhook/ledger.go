package webhook

import (
	"context"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// commitDelay gathers a subscriber's progress into one command. It is also
// about how much a new leader repeats.
const commitDelay = 200 * time.Millisecond

// A ledger holds a subscriber's progress and commits it in the background, so
// that delivery never waits for Raft.
type ledger struct {
	cluster    Cluster
	key        fsm.SubscriptionKey
	generation uint64
	moved      signal // the cursor or the progress changed
	renewed    signal // only the lease is to be renewed

	mu       sync.Mutex
	cursor   fsm.Cursor
	progress subscription.Progress
	renew    bool
}

func newLedger(cluster Cluster, sub *subscription.Subscription) *ledger {
	l := &ledger{
		cluster:    cluster,
		key:        sub.SubscriptionKey,
		generation: sub.Generation,
		moved:      newSignal(),
		renewed:    newSignal(),
		cursor:     sub.Cursor,
		progress:   sub.Progress,
	}
	l.progress.Acked = nil // left from a time when the stream was polled
	return l
}

// advance notes that nothing up to cursor is owed any more.
func (l *ledger) advance(cursor fsm.Cursor) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if cursor != l.cursor {
		l.cursor = cursor
		l.moved.raise()
	}
}

// acknowledge renews the lease.
func (l *ledger) acknowledge() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.renew = true
	l.renewed.raise()
}

func (l *ledger) update(change func(*subscription.Progress)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.progress)
	l.moved.raise()
}

func (l *ledger) snapshot() subscription.Progress {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.progress
}

// setTrouble returns the trouble that there was before.
func (l *ledger) setTrouble(trouble subscription.State, cause string) subscription.State {
	before := l.snapshot()
	if before.Trouble != trouble || before.TroubleCause != cause {
		l.update(func(p *subscription.Progress) { p.Trouble, p.TroubleCause = trouble, cause })
	}
	return before.Trouble
}

func (l *ledger) run(ctx context.Context) {
	for l.await(ctx) {
		if !l.commit(ctx) {
			l.moved.raise()
		}
	}
}

// await blocks until a commit is due. A mere renewal can wait longer than progress.
func (l *ledger) await(ctx context.Context) bool {
	slack := func() time.Duration {
		stored, _ := l.cluster.State().Subscription(l.key)
		left := stored.ExpiresAt.Sub(l.cluster.Now())
		return subscription.RenewalSlack(min(stored.Lease, left))
	}
	select {
	case <-l.moved:
	case <-l.renewed:
		select {
		case <-l.moved:
		case <-time.After(slack()):
			return true
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
	return wait.Sleep(ctx, min(commitDelay, max(slack(), commitDelay/10)))
}

// commit reports whether the state machine now has the ledger's progress.
func (l *ledger) commit(ctx context.Context) bool {
	stored, _ := l.cluster.State().Subscription(l.key)
	l.mu.Lock()
	advance := fsm.AdvanceSubscription{
		SubscriptionKey: l.key,
		Generation:      l.generation,
		Cursor:          l.cursor,
		IfStep:          stored.Step,
		ProgressData:    l.progress.Encode(),
		Renew:           l.renew,
	}
	l.renew = false
	l.mu.Unlock()
	if !advance.Renew && advance.Cursor == stored.Cursor && advance.ProgressData == stored.ProgressData {
		return true
	}
	out, err := l.cluster.Submit(ctx, advance)
	if err == nil && out.Code == fsm.OK {
		return true
	}
	if advance.Renew {
		l.acknowledge()
	}
	return false
}
