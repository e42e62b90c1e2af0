package cluster

import (
	"context"
	"sync"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Traffic asks every member for its traffic, and returns the answers by node id.
// It needs no quorum. A node of format 1 has no such call, and is left out like
// one that is down.
func (n *Node) Traffic(ctx context.Context) map[string]clusterapi.Traffic {
	ctx, cancel := context.WithTimeout(ctx, n.reports.timeout)
	defer cancel()
	answers := map[string]clusterapi.Traffic{n.self: n.cfg.Traffic()}
	var mu sync.Mutex
	var all sync.WaitGroup
	for id := range n.members() {
		if id == n.self {
			continue
		}
		all.Go(func() {
			// A node that is still starting has nothing to count with yet.
			if traffic, err := n.reports.calls.Traffic(ctx, id); err == nil && !traffic.Started.IsZero() {
				mu.Lock()
				defer mu.Unlock()
				answers[id] = traffic
			}
		})
	}
	all.Wait()
	return answers
}
