package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/cluster/internal/transport"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/fair"
)

// Node is one member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	// A Node owns its parts, and no part refers back to it. Start sets every
	// field before any part runs: see start.go for what each part is given.
	cfg  Config
	self string // this node's id

	dir       *store.Dir
	network   *peer.Network
	table     *gossip.Table
	gossip    *gossip.Gossip
	transport *transport.Transport
	raft      *raft.Raft
	logCache  *logCache
	discovery *discovery.Discovery
	orders    *peer.Client // for an operator's orders, which take longer than other calls

	replica     *replica
	leadership  *leadership
	reports     *reports
	formats     *formats
	fencer      *fencer
	batcher     *batcher
	journal     *journal
	leader      *leader
	snapshotter *snapshotter
	memory      *memoryGuard
	handOver    *handOver
	departure   *departure
	wakefulness wakefulness

	life        context.Context // ends when the node stops
	stop        context.CancelFunc
	ctx         context.Context // ends when the node stops serving: with life, or sooner for a fault
	stopServing context.CancelCauseFunc
	stopRaft    func() raft.Future
	workers     sync.WaitGroup
	close       func() error
	failed      chan error
	exiting     sync.Once   // sends on failed
	broken      atomic.Bool // there has been a fault

	waitingReads *fair.Pool    // calls of Barrier under way
	barriers     atomic.Uint64 // calls of Barrier admitted
	shed         atomic.Uint64 // reads and creates refused before they reached the batcher
}

// fail stops the node serving at once. The departure then sees to its journal, and ends it.
func (n *Node) fail(err error) {
	n.broken.Store(true)
	n.stopServing(err)
	n.replica.readLease.Release()
}

// exit asks for the end of the process. A fault of the disk comes straight here.
func (n *Node) exit(err error) {
	n.broken.Store(true)
	n.exiting.Do(func() { n.failed <- err })
}

// withdraw cuts off a node that has stopped serving, so that it does not vote either.
func (n *Node) withdraw(w *store.Withdrawal) {
	n.stopRaft()
	n.leadership.set(n.ctx, "", 0)
	n.discovery.Withdraw(w)
}

// Failed delivers a fault after which the node cannot keep its promises, such
// as a failed or hung disk write. The process must then end at once.
func (n *Node) Failed() <-chan error { return n.failed }

// State returns this node's copy of the state, which may be behind: see Barrier and Sync.
func (n *Node) State() *fsm.Machine { return n.replica.machine }

// Now estimates consensus time. Before the node has first served, it is the wall clock's.
func (n *Node) Now() fsm.Time { return n.replica.now() }

// Clock is Now, and says whether that is consensus time or only the wall clock's.
func (n *Node) Clock() (now time.Time, consensus bool) {
	estimate, known := n.replica.estimate()
	return estimate.Std(), known
}

// Latest returns a time that consensus time has not passed, if the node has a read lease.
func (n *Node) Latest() fsm.Time { return n.reading(n.replica.readLease.Lease(), mono.Now()).Now }

// Close gives up the read lease, so that no fence waits for it, hands over
// leadership, and stops the node.
func (n *Node) Close() error { return n.close() }

// drain is the part of Close that spares the other nodes a wait.
func (n *Node) drain() {
	if n.broken.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(n.ctx, 2*n.cfg.timers().election)
	defer cancel()
	if !n.replica.hasLease() {
		n.handOver.offer(ctx)
	}
	n.batcher.releaseLease(ctx)
	if t := n.leader.current.Load(); t != nil {
		_ = t.membership.transferLeadership("") // without a successor, the others call an election
	}
}

// halt stops whichever parts have been started.
func (n *Node) halt() error {
	n.stop()
	if n.network != nil {
		n.network.Close()
	}
	n.workers.Wait()
	if n.gossip != nil {
		n.gossip.Close()
	}
	if n.raft != nil {
		// After a fatal fault, one of Raft's goroutines may never return.
		if stopped := n.stopRaft(); !n.broken.Load() {
			_ = stopped.Error() // always nil
		}
	}
	if n.dir == nil {
		return nil
	}
	return n.dir.Close()
}
