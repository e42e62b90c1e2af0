package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/flow"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// stuckTransfer is how many election timeouts a leadership transfer may seem to last.
const stuckTransfer = 20

// appender stamps entries with consensus time and appends them to Raft's log,
// for one term of this node as leader.
type appender struct {
	ctx           context.Context // ends with the term
	term          uint64
	raft          *raft.Raft
	replica       *replica
	fencer        *fencer
	retention     *retention
	transferLimit time.Duration
	diskLow       func() bool
	memory        *memoryGuard
	fatal         func(error)
	binds         recentBinds

	window flow.Window // the bytes of the batches that are appended but not committed

	// transferSince is the mono.Time since which Raft has refused entries because
	// of a leadership transfer, or zero.
	transferSince atomic.Int64
	// clockGap is the time.Duration that receipts carry as their ClockGap.
	clockGap atomic.Int64

	// unlocked is a lock that a context can interrupt: it contains a value while
	// the lock is free, and starts empty. An entry is stamped and appended under
	// the lock, so that stamps rise with the log. It guards the fields below.
	unlocked chan struct{}
	clock    stampClock
	refusal  string // why no entry may be stamped; empty if they may
}

// lock reports false, without the lock, if ctx ends first.
func (a *appender) lock(ctx context.Context) bool {
	select {
	case <-a.unlocked:
		return true
	case <-ctx.Done():
		return false
	}
}

func (a *appender) unlock() { a.unlocked <- struct{}{} }

// commit appends a batch, starts its fence if it needs one, and waits until it
// has been applied here.
func (a *appender) commit(p peer.Proposal) peer.Receipt {
	ctx, cancel := context.WithTimeout(a.ctx, requestBudget)
	defer cancel()
	leaveWindow, err := a.awaitRoom(len(p.Batch))
	if err != nil && a.ctx.Err() == nil {
		return peer.Receipt{Verdict: peer.Refused, Reason: "more is being written than the links between the nodes can carry"}
	} else if err != nil {
		return peer.Receipt{Verdict: peer.NotLeading}
	}
	if !a.lock(ctx) {
		leaveWindow(false)
		return peer.Receipt{Verdict: peer.NotLeading}
	}
	if reason := a.refusal; reason != "" {
		a.unlock()
		leaveWindow(false)
		return peer.Receipt{Verdict: peer.Refused, Reason: reason}
	}
	// Every node would have to stop at an entry that it cannot decode.
	data := a.stamp(a.replica.machine.Format(), p.Batch)
	entry, err := fsm.DecodeEntry(data)
	if err != nil || entry.Batch == nil {
		a.unlock()
		leaveWindow(false)
		return peer.Receipt{Verdict: peer.Refused, Reason: fmt.Sprintf("the leader cannot read this node's batch: %v", cmp.Or(err, fsm.ErrCorrupt))}
	}
	future := a.raft.Apply(data, requestBudget)
	generation, bound, namesBinds := a.binds.appended(entry.Batch, p.Threats)
	a.unlock()

	var fence *earlyFence
	if len(p.Threats) > 0 {
		fence = a.fencer.startEarly(a.ctx, peer.Doubt{ID: p.ID, Threats: slices.Concat(p.Threats, bound), NamesBinds: namesBinds})
	}
	receipt := a.receipt(consensus.Await(ctx, thenFuture{future, leaveWindow}), future)
	if receipt.Verdict != peer.Committed {
		return receipt
	}
	a.binds.committed(generation, a.replica.leaseHolders, mono.Now())
	if fence != nil {
		// The holders are listed again, because entries just before this one may have
		// granted read leases that were not applied here when the fence started.
		receipt.Unfenced = fence.unconfirmed(a.replica.leaseHolders())
		receipt.Bound, receipt.NamesBinds = bound, namesBinds
	}
	return receipt
}

// awaitRoom keeps the log from growing faster than it replicates. A backlog there
// cannot be dropped, and every read lease would wait behind it. It leaves half
// the request limit for the commit.
func (a *appender) awaitRoom(size int) (flow.Done, error) {
	ctx, cancel := context.WithTimeout(a.ctx, requestBudget/2)
	defer cancel()
	return a.window.Acquire(ctx, size)
}

// thenFuture calls then, with whether it succeeded, when the future resolves, even if Await has given up on it.
type thenFuture struct {
	raft.Future
	then func(succeeded bool)
}

func (f thenFuture) Error() error {
	err := f.Future.Error()
	f.then(err == nil)
	return err
}

// stamp encodes the next entry. The caller has the lock, and appends the entry before it unlocks.
func (a *appender) stamp(format int, batch []byte) []byte {
	entry := fsm.Entry{Stamp: fsm.TimeOf(a.clock.read(mono.Now())), Term: a.term, Format: format}
	if faults.Removed(faults.ClockGuard) {
		entry.Stamp = fsm.TimeOf(faults.Wall())
	}
	entry.Retention = a.retention.at(entry.Stamp)
	if faults.Removed(faults.AgreedFormat) {
		entry.Format = fsm.FormatVersion
	}
	return entry.Encode(batch)
}

// appendEntry stamps and appends a batch of the leader's own making. With a nil batch
// the entry is a tick, which only advances consensus time. The caller has the lock.
func (a *appender) appendEntry(batch []byte) raft.ApplyFuture {
	return a.raft.Apply(a.stamp(a.replica.machine.Format(), batch), requestBudget)
}

// raiseFormat commits a tick in a higher format. The caller has the lock until that
// is applied here, so every later entry is stamped in the new format.
func (a *appender) raiseFormat(format int) error {
	return consensus.Await(a.ctx, a.raft.Apply(a.stamp(format, nil), requestBudget))
}

// receipt is the one place where Raft's errors are sorted into "never
// appended" and "may yet commit".
func (a *appender) receipt(err error, future raft.ApplyFuture) peer.Receipt {
	a.watchTransfer(err)
	switch {
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrEnqueueTimeout), errors.Is(err, raft.ErrLeadershipTransferInProgress):
		return peer.Receipt{Verdict: peer.NotLeading}
	case err != nil:
		return peer.Receipt{Verdict: peer.Uncertain}
	}
	switch applied, ok := future.Response().(fsm.Applied); {
	case !ok: // the replica passed over the entry
		return peer.Receipt{Verdict: peer.NotLeading}
	case applied.OldBoot:
		return peer.Receipt{Verdict: peer.OldBoot, Reason: "this node's data directory is out of date"}
	case applied.Ignored: // its sender had stopped waiting
		return peer.Receipt{Verdict: peer.Uncertain}
	default:
		return peer.Receipt{
			Verdict: peer.Committed, Index: future.Index(), Outcomes: fsm.EncodeOutcomes(applied.Outcomes),
			DiskLow: a.diskLow(), ClockGap: time.Duration(a.clockGap.Load()),
			Smallest: a.memory.tightest(), Footprint: a.replica.machine.Footprint(),
		}
	}
}

// catchUp returns once everything appended so far has been applied here.
func (a *appender) catchUp() error {
	err := consensus.Await(a.ctx, a.raft.Barrier(requestBudget))
	a.watchTransfer(err)
	if err == nil && a.raft.CurrentTerm() != a.term {
		return raft.ErrLeadershipLost
	}
	return err
}

// watchTransfer is given the result of each append. It ends the process if
// Raft's flag for a transfer in progress sticks, after which this node would
// refuse every write whenever it leads (hashicorp/raft#696).
func (a *appender) watchTransfer(err error) {
	if !errors.Is(err, raft.ErrLeadershipTransferInProgress) {
		a.transferSince.Store(0)
		return
	}
	a.transferSince.CompareAndSwap(0, int64(mono.Now()))
	if since := a.transferSince.Load(); since != 0 && mono.Since(mono.Time(since)) > a.transferLimit {
		a.fatal(errors.New("a leadership transfer never finished; restart this node"))
	}
}

// clearBacklog appends ticks while the state machine has expiries, purges or
// bulk revocations left, since it does a bounded share of those for each entry.
// It returns when the term ends.
func (a *appender) clearBacklog() {
	for a.replica.backlog.until(a.ctx, a.replica.machine.Backlog) && a.lock(a.ctx) {
		if a.refusal != "" {
			a.unlock()
			wait.Sleep(a.ctx, refusedPause)
			continue
		}
		start := time.Now()
		future := a.appendEntry(nil)
		a.unlock()
		if consensus.Await(a.ctx, future) != nil {
			wait.Sleep(a.ctx, resendPause)
		}
		// Resting as long as the tick took leaves half the state machine's time to callers.
		wait.Sleep(a.ctx, min(time.Since(start), overlapAfter))
	}
}

// voidLeases returns once no node trusts its read lease, nor will before it
// applies an entry appended after this call. The caller has the lock.
func (a *appender) voidLeases() error {
	if err := a.catchUp(); err != nil {
		return fmt.Errorf("wait for the entries in flight: %w", err)
	}
	return a.fencer.fenceEverything(a.ctx)
}
