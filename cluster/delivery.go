package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	resendPause  = 10 * time.Millisecond
	refusedPause = 100 * time.Millisecond
)

// commitNote describes the latest commit of one of this node's batches.
type commitNote struct {
	at      time.Time
	leader  string
	diskLow bool // that leader was short of disk space
}

// lastCommit is zero until a batch has been committed.
func (b *batcher) lastCommit() commitNote {
	if note := b.committed.Load(); note != nil {
		return *note
	}
	return commitNote{}
}

// send gets a batch committed and answers its callers. Only the callers of
// fenced commands wait for the fence: the others, and the next batch, do not.
func (b *batcher) send(ctx context.Context, out *outgoing) {
	leader := b.leadership.current()
	receipt, err := b.deliver(ctx, out)
	onItsWay := receipt.Verdict == peer.Committed || receipt.Verdict == peer.Uncertain
	out.leaveWindow(onItsWay && leader == b.leadership.current())
	b.retire(out)
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.queue.answered(out.requests)
	}()
	var outcomes []fsm.Outcome
	if err == nil {
		outcomes, err = out.outcomes(receipt)
	}
	if err != nil {
		for _, r := range out.requests {
			r.done <- result{err: err}
		}
		b.attempts.end(out.ends...)
		b.want(out.readers)
		return
	}
	if b.replica.machine.Index() < receipt.Index {
		b.fencer.doubtUntilApplied(out, receipt, outcomes)
		if out.readers {
			b.want(false) // the append of the next batch tells this follower of the commit
		}
	}
	out.answer(false, outcomes, nil)
	if len(out.proposal.Threats) > 0 {
		err := b.fencer.finish(ctx, out.proposal, receipt)
		if err != nil {
			err = fmt.Errorf("%w: this node stopped before every other had heard", clusterapi.ErrOutcomeUnknown)
		}
		out.answer(true, outcomes, err)
	}
}

func (out *outgoing) outcomes(receipt peer.Receipt) ([]fsm.Outcome, error) {
	outcomes, err := fsm.DecodeOutcomes(receipt.Outcomes)
	if err != nil || len(outcomes) != len(out.batch.Commands) {
		return nil, fmt.Errorf("%w: the leader's reply is unreadable", clusterapi.ErrOutcomeUnknown)
	}
	return outcomes, nil
}

// answer wakes the callers of either the fenced commands or the others.
func (out *outgoing) answer(fenced bool, outcomes []fsm.Outcome, err error) {
	for i, r := range out.requests {
		if r.fenced() == fenced {
			r.done <- result{outcomes[i], err}
		}
	}
}

// deliver sends a batch to each leader in turn until one commits it, or its
// callers have all given up. One attempt with an uncertain end makes any later
// failure an ErrOutcomeUnknown.
func (b *batcher) deliver(ctx context.Context, out *outgoing) (peer.Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	failure := clusterapi.ErrUnavailable
	for {
		leader := b.leadership.current()
		receipt := b.attempt(ctx, leader, out.proposal)
		switch receipt.Verdict {
		case peer.Committed:
			b.refusal.Store(nil)
			b.committed.Store(&commitNote{at: time.Now(), leader: leader.id, diskLow: receipt.DiskLow})
			b.memory.noteReceipt(leader.id, &receipt)
			b.replica.gap.note(receipt.Index, receipt.ClockGap)
			return receipt, nil
		case peer.Uncertain:
			failure = clusterapi.ErrOutcomeUnknown
			b.renumberWithoutDedup(out)
		case peer.OldBoot:
			b.fatal(discovery.RolledBack())
			fallthrough
		case peer.Refused:
			b.refusal.Store(&receipt.Reason)
			wait.Sleep(ctx, refusedPause)
			return receipt, fmt.Errorf("%w: %s", failure, receipt.Reason)
		case peer.NotLeading:
		}
		// An empty batch is not resent. A read lease counts from a batch's first
		// sending, so a new batch earns a longer one.
		if !wait.SleepOrWake(ctx, resendPause, leader.ctx.Done()) || len(out.batch.Commands) == 0 {
			return receipt, fmt.Errorf("%w: %s", failure, b.obstacle())
		}
	}
}

// attempt proposes p to one leader. It gives up as soon as this node stops
// following that leader, since a frozen one neither replies nor closes its connections.
func (b *batcher) attempt(ctx context.Context, leader *knownLeader, p peer.Proposal) peer.Receipt {
	switch leader.id {
	case "":
		return peer.Receipt{Verdict: peer.NotLeading}
	case b.replica.self.Node:
		return b.proposeHere(p)
	}
	deadline, _ := ctx.Deadline()
	ctx, cancel := context.WithDeadline(leader.ctx, deadline)
	defer cancel()
	receipt, err := b.calls.Propose(ctx, leader.id, p)
	switch {
	case errors.Is(err, peer.ErrNotSent):
		return peer.Receipt{Verdict: peer.NotLeading}
	case err != nil:
		return peer.Receipt{Verdict: peer.Uncertain}
	}
	return receipt
}

// renumberWithoutDedup does nothing, except in a fault test that has removed
// de-duplication. There it makes a resent batch look new, so that it can be applied twice.
func (b *batcher) renumberWithoutDedup(out *outgoing) {
	if faults.Removed(faults.Dedup) {
		b.retire(out)
		b.mu.Lock()
		defer b.mu.Unlock()
		b.number(out)
		out.encode()
	}
}
