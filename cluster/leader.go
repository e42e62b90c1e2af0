package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// stuckTransfer is how many election timeouts a leadership transfer may seem to last.
const stuckTransfer = 20

// leader is a node's part whenever Raft has elected it.
type leader struct {
	*core
	current atomic.Pointer[term] // nil unless elected
	opened  signal
}

// term is one spell as leader.
type term struct {
	*core
	ctx    context.Context // ends with the term
	number uint64
	open   atomic.Bool // it has caught up and set its clock

	// turn is a lock that a context can interrupt. Whoever stamps and appends an
	// entry holds it, so that stamps rise with the log. It guards the fields below.
	turn    chan struct{}
	clock   stampClock
	refusal string // why no entry may be stamped

	probes       *probes
	roster       *roster
	transferSeen atomic.Int64 // since when Raft has been refusing entries for a transfer
}

// run serves each term that this node wins, until ctx ends.
func (l *leader) run(ctx context.Context, b *batcher) {
	for ctx.Err() == nil {
		r := l.reign.Load()
		if r.leader == l.self {
			t := &term{core: l.core, ctx: r.ctx, number: r.term, turn: make(chan struct{}, 1), probes: newProbes(l.core)}
			t.roster = &roster{term: t, batcher: b}
			l.current.Store(t)
			t.serve(&l.opened)
			l.current.Store(nil)
		}
		<-r.ctx.Done()
	}
}

// serve starts out holding the turn, so proposals wait until the term is open.
func (t *term) serve(opened *signal) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { t.probes.run(t.ctx) })
	for t.catchUp() != nil {
		if !sleep(t.ctx, resendPause, nil) {
			return
		}
	}
	if !t.startClock() {
		return
	}
	t.open.Store(true)
	t.endTurn()
	opened.fire()
	workers.Go(t.keepTime)
	workers.Go(t.roster.run)
	t.clearBacklog()
}

func (t *term) takeTurn(ctx context.Context) bool {
	select {
	case <-t.turn:
		return true
	case <-ctx.Done():
		return false
	}
}

func (t *term) endTurn() { t.turn <- struct{}{} }

// catchUp returns once everything appended so far has been applied here.
func (t *term) catchUp() error {
	err := await(t.ctx, t.raft.Barrier(requestBudget))
	t.watchTransfer(err)
	if err == nil && t.raft.CurrentTerm() != t.number {
		return raft.ErrLeadershipLost
	}
	return err
}

// watchTransfer ends the process if Raft's transfer flag sticks, after which
// this node would refuse every write whenever it leads (hashicorp/raft#696).
func (t *term) watchTransfer(err error) {
	if !errors.Is(err, raft.ErrLeadershipTransferInProgress) {
		t.transferSeen.Store(0)
		return
	}
	t.transferSeen.CompareAndSwap(0, int64(mono.Now()))
	if since := t.transferSeen.Load(); since != 0 && mono.Since(mono.Time(since)) > stuckTransfer*t.cfg.timers().election {
		t.fatal(errors.New("a leadership transfer never finished; restart this node"))
	}
}

// appendEntry stamps a batch, or a tick if it is nil. The caller holds the turn.
func (t *term) appendEntry(batch []byte) raft.ApplyFuture {
	stamp := fsm.TimeOf(t.clock.read(mono.Now()))
	if faults.Removed(faults.ClockGuard) {
		stamp = fsm.TimeOf(faults.Wall())
	}
	return t.raft.Apply(fsm.EncodeEntry(stamp, t.number, fsm.DurationOf(t.cfg.Retention), batch), requestBudget)
}

// propose commits a batch, this node's or another's.
func (l *leader) propose(p peer.Proposal) peer.Receipt {
	t := l.current.Load()
	if t == nil {
		return peer.Receipt{Verdict: peer.NotLeading}
	}
	ctx, cancel := context.WithTimeout(t.ctx, requestBudget)
	defer cancel()
	if !t.takeTurn(ctx) {
		return peer.Receipt{Verdict: peer.NotLeading}
	}
	if reason := t.refusal; reason != "" {
		t.endTurn()
		return peer.Receipt{Verdict: peer.Refused, Reason: reason}
	}
	future := t.appendEntry(p.Batch)
	t.endTurn()

	var fence *earlyFence
	if len(p.Threats) > 0 {
		fence = t.fenceEarly(t.ctx, p)
	}
	receipt := t.receipt(await(ctx, future), future)
	if fence != nil && receipt.Verdict == peer.Committed {
		// Only now is it known which leases were granted before this entry.
		receipt.Unfenced = fence.remaining(t.replica.leaseHolders())
	}
	return receipt
}

// receipt is the one place where Raft's errors are sorted into "never
// appended" and "may yet commit".
func (t *term) receipt(err error, future raft.ApplyFuture) peer.Receipt {
	t.watchTransfer(err)
	switch {
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrEnqueueTimeout), errors.Is(err, raft.ErrLeadershipTransferInProgress):
		return peer.Receipt{Verdict: peer.NotLeading}
	case err != nil:
		return peer.Receipt{Verdict: peer.Uncertain}
	}
	switch applied, ok := future.Response().(fsm.Applied); {
	case !ok:
		return peer.Receipt{Verdict: peer.NotLeading}
	case applied.OldBoot:
		return peer.Receipt{Verdict: peer.OldBoot, Reason: "this node's data directory is out of date"}
	case applied.Ignored: // its sender had stopped waiting
		return peer.Receipt{Verdict: peer.Uncertain}
	default:
		return peer.Receipt{Verdict: peer.Committed, Index: future.Index(), Outcomes: fsm.EncodeOutcomes(applied.Outcomes), DiskLow: t.dir.Disk.Low()}
	}
}

// clearBacklog sends ticks while the state machine has expiries, purges or bulk
// revocations left, until the term ends.
func (t *term) clearBacklog() {
	for t.replica.backlog.until(t.ctx, t.replica.machine.Backlog) && t.takeTurn(t.ctx) {
		if t.refusal != "" {
			t.endTurn()
			sleep(t.ctx, refusedPause, nil)
			continue
		}
		start := time.Now()
		future := t.appendEntry(nil)
		t.endTurn()
		if await(t.ctx, future) != nil {
			sleep(t.ctx, resendPause, nil)
		}
		// Resting as long as the step took leaves half the machine to callers.
		sleep(t.ctx, min(time.Since(start), overlapAfter), nil)
	}
}

// voidLeases returns once no node trusts its lease, nor will before it applies
// an entry appended after this call. The caller holds the turn.
func (t *term) voidLeases() error {
	if err := t.catchUp(); err != nil {
		return fmt.Errorf("wait for the entries in flight: %w", err)
	}
	return t.fence(t.ctx, peer.Doubt{All: true}, t.replica.leaseHolders())
}

// Lead runs work for each term in which this node leads, once the node has
// applied all earlier entries, and cancels it when the term ends. It returns
// when ctx ends or the node closes.
func (n *Node) Lead(ctx context.Context, work func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	var served *term
	ready := func() bool {
		t := n.leader.current.Load()
		if t == nil || t == served || !t.open.Load() {
			return false
		}
		served = t
		return true
	}
	for n.leader.opened.until(ctx, ready) && ctx.Err() == nil {
		termCtx, endTerm := context.WithCancel(ctx)
		unlink := context.AfterFunc(served.ctx, endTerm)
		work(termCtx)
		unlink()
		endTerm()
	}
}
