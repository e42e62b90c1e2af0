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

// A checkpointer keeps a subscriber's cursor and progress, and commits them in
// the background, so that delivery never waits for Raft. A new leader resumes
// from what was last committed.
type checkpointer struct {
	cluster    Cluster
	key        fsm.SubscriptionKey
	generation uint64
	moved      wakeup // the cursor or the progress changed
	renewed    wakeup // only the subscription lease is to be renewed

	mu       sync.Mutex
	cursor   fsm.Cursor
	progress subscription.Progress
	renew    bool
}

func newCheckpointer(cluster Cluster, sub *subscription.Subscription) *checkpointer {
	c := &checkpointer{
		cluster:    cluster,
		key:        sub.SubscriptionKey,
		generation: sub.Generation,
		moved:      newWakeup(),
		renewed:    newWakeup(),
		cursor:     sub.Cursor,
		progress:   sub.Progress,
	}
	c.progress.Acked = nil // only a polled stream uses it, and this one is pushed
	return c
}

// advance notes that nothing up to cursor is owed any more.
func (c *checkpointer) advance(cursor fsm.Cursor) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cursor != c.cursor {
		c.cursor = cursor
		c.moved.notify()
	}
}

// acknowledge notes that the receiver acknowledged a message, which renews the
// subscription lease.
func (c *checkpointer) acknowledge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.renew = true
	c.renewed.notify()
}

func (c *checkpointer) update(change func(*subscription.Progress)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.progress)
	c.moved.notify()
}

func (c *checkpointer) snapshot() subscription.Progress {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.progress
}

// setTrouble records whether deliveries are failing, and why. It returns the
// previous state, which is empty if they worked.
func (c *checkpointer) setTrouble(trouble subscription.State, cause string) subscription.State {
	before := c.snapshot()
	if before.Trouble != trouble || before.TroubleCause != cause {
		c.update(func(p *subscription.Progress) { p.Trouble, p.TroubleCause = trouble, cause })
	}
	return before.Trouble
}

func (c *checkpointer) run(ctx context.Context) {
	for c.await(ctx) {
		if !c.commit(ctx) {
			c.moved.notify()
		}
	}
}

// await blocks until a commit is due. A mere renewal can wait longer than progress.
func (c *checkpointer) await(ctx context.Context) bool {
	slack := func() time.Duration {
		stored, _ := c.cluster.State().Subscription(c.key)
		left := stored.ExpiresAt.Sub(c.cluster.Now())
		return subscription.RenewalSlack(min(stored.Lease, left))
	}
	select {
	case <-c.moved:
	case <-c.renewed:
		select {
		case <-c.moved:
		case <-time.After(slack()):
			return true
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
	return wait.Sleep(ctx, min(commitDelay, max(slack(), commitDelay/10)))
}

// commit reports whether the state machine has the cursor and progress afterwards.
func (c *checkpointer) commit(ctx context.Context) bool {
	stored, _ := c.cluster.State().Subscription(c.key)
	c.mu.Lock()
	advance := fsm.AdvanceSubscription{
		SubscriptionKey: c.key,
		Generation:      c.generation,
		Cursor:          c.cursor,
		IfStep:          stored.Step,
		ProgressData:    c.progress.Encode(),
		Renew:           c.renew,
	}
	c.renew = false
	c.mu.Unlock()
	if !advance.Renew && advance.Cursor == stored.Cursor && advance.ProgressData == stored.ProgressData {
		return true
	}
	out, err := c.cluster.Submit(ctx, advance)
	if err == nil && out.Code == fsm.OK {
		return true
	}
	if advance.Renew {
		c.acknowledge()
	}
	return false
}
