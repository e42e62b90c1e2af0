package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// failFast returns the error of a request that is not worth its wait, or nil.
// While a node cannot answer, waiting requests only tie up its callers' threads.
//
// lastSuccess is when the cluster last did for this node what the request needs.
// A request waits if that, or a change of leader, or the loss of the leader, or
// the node's start, lies within the request limit: callers thus ride out an
// election, and the first moments of a new leader.
func (n *Node) failFast(ctx context.Context, lastSuccess time.Time) error {
	leader := n.leadership.current()
	if time.Since(leader.since) <= clusterapi.RequestLimit || clusterapi.FullWait(ctx) {
		return nil
	}
	// Even an idle node sends a batch at every tick.
	if leader.id != "" && time.Since(lastSuccess) <= clusterapi.RequestLimit+n.cfg.Lease/ticksEachLease {
		return nil
	}
	return fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, n.obstacle())
}
