package cluster

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// fenceRetry is the pause between two attempts to reach a holder of a read lease.
const fenceRetry = 100 * time.Millisecond

// fencer makes sure that no node says "valid" from old memory once a revocation
// has been answered. A node that doubts a session does not answer for it from
// memory, so it is enough that every holder of a read lease has applied the
// revocation, doubts its sessions, or has seen its read lease run out.
//
// The functions of this file are in the order in which a revocation meets them.
// The sender is the node that took the request.
//
//  1. doubtWhileWaiting: the sender doubts from the moment it queues the command.
//  2. startEarly: the leader appends the batch and, while that replicates, asks
//     the other holders to doubt. Each of them runs receive. To a doubt of a
//     subject it adds the sessions that have just been given it: see recentBinds.
//  3. earlyFence.unconfirmed: at the commit, the leader lists in its receipt the
//     holders that have not confirmed.
//  4. doubtUntilApplied: if the sender has not applied the batch yet, it doubts
//     until it has. This outlasts the doubt of step 1, which ends with the call.
//  5. finish: the sender asks the listed holders again, and waits out the read
//     lease of any that stay silent. Only then is the caller answered.
//
// Every other command that can take validity away or change a value (see fsm.Threats) is
// fenced in the same way. lease.Local says when a doubt ends.
type fencer struct {
	self    string
	replica *replica
	calls   *peer.Client

	fences   atomic.Uint64
	waitOuts atomic.Uint64 // fences that waited for a read lease to run out
	duration atomic.Int64  // of all fences together, in nanoseconds
}

// doubtWhileWaiting is step 1. It keeps this node from saying "valid" while it
// knows of a revocation that may yet commit or be journalled. The doubt lasts
// until end is called, because the command has no place in the log yet.
func (f *fencer) doubtWhileWaiting(threats []fsm.Selector) (end func()) {
	f.replica.readLease.BeginDoubt(threats...)
	return func() { f.replica.readLease.EndDoubt(threats...) }
}

// earlyFence records which holders confirmed while a batch was replicating.
// Usually all do, and the fence then adds nothing to the time of the commit.
type earlyFence struct {
	mu        sync.Mutex
	confirmed []string
}

// startEarly is step 2. The leader must call it only after the batch has its place
// in the log: see lease.Local. Two nodes need not be asked. The leader applies the
// batch before it sends the receipt, and the sender takes step 4.
func (f *fencer) startEarly(ctx context.Context, d peer.Doubt) *earlyFence {
	e := &earlyFence{confirmed: []string{f.self, d.ID.Node}}
	if faults.Removed(faults.Fence) {
		return e
	}
	for _, h := range e.unconfirmed(f.replica.leaseHolders()) {
		go func() { // ends with ctx, or within the limit of a call
			if f.calls.Doubt(ctx, h.Node, d) == nil {
				e.mu.Lock()
				defer e.mu.Unlock()
				e.confirmed = append(e.confirmed, h.Node)
			}
		}()
	}
	return e
}

// receive is a holder's side of steps 2 and 5. When it returns, this node has
// either applied the batch or doubts what the batch threatens.
func (f *fencer) receive(d peer.Doubt) {
	switch {
	case d.All:
		f.replica.readLease.DoubtAll()
	case d.Index == 0 || f.replica.machine.Index() < d.Index:
		f.replica.readLease.Doubt(d.ID, d.Threats, d.NamesBinds)
		f.announce(d.Threats)
	}
}

// announce wakes the readers of the feed, whom a value does not concern.
func (f *fencer) announce(threats []fsm.Selector) {
	if threatensSessions(threats) {
		f.replica.news.notify()
	}
}

func threatensSessions(threats []fsm.Selector) bool {
	return slices.ContainsFunc(threats, func(s fsm.Selector) bool { return !s.PicksValue() })
}

// unconfirmed is step 3. It filters holders in place.
func (e *earlyFence) unconfirmed(holders []lease.Holder) []lease.Holder {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(holders, func(h lease.Holder) bool { return slices.Contains(e.confirmed, h.Node) })
}

// doubtUntilApplied is step 4, for a batch that is committed but not applied
// here. It also doubts the sessions that the batch merely updates, so that a
// caller reads here what it has just written. A new session needs no doubt,
// because an unknown id is never answered from memory.
func (f *fencer) doubtUntilApplied(out *outgoing, receipt peer.Receipt, outcomes []fsm.Outcome) {
	selectors := slices.Concat(out.proposal.Threats, receipt.Bound)
	for i, r := range out.requests {
		if key, ok := fsm.Target(r.command); ok && !r.fenced() && outcomes[i].Code != fsm.Created {
			selectors = append(selectors, fsm.Selector{Realm: key.Realm, ID: key.ID})
		}
	}
	if len(selectors) > 0 {
		f.replica.readLease.Doubt(out.proposal.ID, selectors, receipt.NamesBinds)
	}
	f.announce(out.proposal.Threats)
}

// finish is step 5. It fails only if ctx ends.
func (f *fencer) finish(ctx context.Context, p peer.Proposal, receipt peer.Receipt) error {
	d := peer.Doubt{ID: p.ID, Index: receipt.Index, Threats: slices.Concat(p.Threats, receipt.Bound), NamesBinds: receipt.NamesBinds}
	return f.fence(ctx, d, receipt.Unfenced)
}

// fenceEverything makes every holder doubt all that it knows, consensus time
// included. The leader uses it before a step of the clock or a restore.
func (f *fencer) fenceEverything(ctx context.Context) error {
	return f.fence(ctx, peer.Doubt{All: true}, f.replica.leaseHolders())
}

// fence returns once each holder has confirmed d or its read lease has run out.
func (f *fencer) fence(ctx context.Context, d peer.Doubt, holders []lease.Holder) error {
	if faults.Removed(faults.Fence) {
		return nil
	}
	start := time.Now()
	var all sync.WaitGroup
	var waitedOut atomic.Bool
	for _, h := range holders {
		all.Go(func() {
			if !f.fenceOne(ctx, d, h) {
				waitedOut.Store(true)
			}
		})
	}
	all.Wait()
	f.fences.Add(1)
	f.duration.Add(int64(time.Since(start)))
	if waitedOut.Load() {
		f.waitOuts.Add(1)
	}
	return ctx.Err()
}

// fenceOne reports whether h confirmed. A refused connection does not prove that
// the node has stopped answering checks, so it is waited out like any silent node.
func (f *fencer) fenceOne(ctx context.Context, d peer.Doubt, h lease.Holder) bool {
	if h.Node == f.self {
		f.receive(d)
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, lease.WithDrift(h.Left))
	defer cancel()
	for f.calls.Doubt(ctx, h.Node, d) != nil {
		if !wait.Sleep(ctx, fenceRetry) {
			return false
		}
	}
	return true
}
