package cluster

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// frozenAfter is the longest that a busy machine is expected to keep the process waiting.
const frozenAfter = 2 * time.Second

// failFast returns the error of a request that is not worth its wait, or nil.
// While a node cannot answer, waiting requests only tie up its callers' threads.
//
// lastSuccess is when the cluster last did for this node what the request needs.
// A request waits if that, or a change of leader, or the loss of the leader, or
// the node's start or waking, lies within the request limit: callers thus ride out
// an election, and the first moments of a new leader.
func (n *Node) failFast(ctx context.Context, lastSuccess time.Time) error {
	leader := n.leadership.current()
	if time.Since(leader.since) <= clusterapi.RequestLimit || clusterapi.FullWait(ctx) {
		return nil
	}
	// Even an idle node sends a batch at every tick.
	if leader.id != "" && time.Since(lastSuccess) <= clusterapi.RequestLimit+n.cfg.Lease/ticksEachLease {
		return nil
	}
	if n.wakefulness.awakeFor() <= clusterapi.RequestLimit {
		return nil
	}
	return fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, n.obstacle())
}

// wakefulness measures how long the process has run since it was last frozen. A
// node that has just woken has heard nothing for long, however well the cluster is.
// The zero value is ready to use.
type wakefulness struct{ stretch atomic.Pointer[stretch] }

// stretch is a time throughout which the process ran.
type stretch struct{ from, to time.Time }

// run lasts until ctx ends.
func (w *wakefulness) run(ctx context.Context) {
	for more := true; more; more = wait.Sleep(ctx, probeInterval) {
		now := time.Now()
		w.stretch.Store(&stretch{from: now.Add(-w.awakeFor()), to: now})
	}
}

// awakeFor is zero from the moment of waking, even if run has yet to get its turn.
func (w *wakefulness) awakeFor() time.Duration {
	if s := w.stretch.Load(); s != nil && time.Since(s.to) < frozenAfter {
		return time.Since(s.from)
	}
	return 0
}
