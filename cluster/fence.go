package cluster

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const fenceRetry = 100 * time.Millisecond

// Doubt is the receiving end of a fence. The doubt holds once it returns.
func (c *core) Doubt(d peer.Doubt) {
	switch {
	case d.All:
		c.replica.gate.DoubtAll()
	case d.Index == 0 || c.replica.machine.Index() < d.Index:
		c.replica.gate.Doubt(d.ID, d.Threats)
		c.replica.news.fire()
	}
}

// fence returns once each holder has confirmed d or its lease has run out. It
// fails only if ctx ends.
func (c *core) fence(ctx context.Context, d peer.Doubt, holders []lease.Holder) error {
	if faults.Removed(faults.Fence) {
		return nil
	}
	start := time.Now()
	var all sync.WaitGroup
	var waitedOut atomic.Bool
	for _, h := range holders {
		all.Go(func() {
			if !c.fenceOne(ctx, d, h) {
				waitedOut.Store(true)
			}
		})
	}
	all.Wait()
	c.counters.fences.Add(1)
	c.counters.fenceTime.Add(int64(time.Since(start)))
	if waitedOut.Load() {
		c.counters.fenceWaitOuts.Add(1)
	}
	return ctx.Err()
}

// fenceOne reports whether h confirmed. A refused connection proves nothing, so
// a silent node's lease is always waited out.
func (c *core) fenceOne(ctx context.Context, d peer.Doubt, h lease.Holder) bool {
	if h.Node == c.self {
		c.Doubt(d)
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, lease.WithDrift(h.Left))
	defer cancel()
	for c.calls.Doubt(ctx, h.Node, d) != nil {
		if !sleep(ctx, fenceRetry, nil) {
			return false
		}
	}
	return true
}

// earlyFence runs on the leader beside a batch's replication, so that a fence
// usually adds nothing to the time of a commit.
type earlyFence struct {
	mu      sync.Mutex
	settled []string
}

// fenceEarly must be called after p has its place in the log: see lease.Gate.
// The leader will have applied p before it answers, and the sender doubts by itself.
func (c *core) fenceEarly(ctx context.Context, p peer.Proposal) *earlyFence {
	e := &earlyFence{settled: []string{c.self, p.ID.Node}}
	if faults.Removed(faults.Fence) {
		return e
	}
	for _, h := range e.remaining(c.replica.leaseHolders()) {
		go func() { // ends with ctx, or within the limit of a call
			if c.calls.Doubt(ctx, h.Node, peer.Doubt{ID: p.ID, Threats: p.Threats}) == nil {
				e.mu.Lock()
				defer e.mu.Unlock()
				e.settled = append(e.settled, h.Node)
			}
		}()
	}
	return e
}

// remaining removes from holders those that need no more fencing.
func (e *earlyFence) remaining(holders []lease.Holder) []lease.Holder {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(holders, func(h lease.Holder) bool { return slices.Contains(e.settled, h.Node) })
}
