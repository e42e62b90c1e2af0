package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const (
	resendPause  = 10 * time.Millisecond
	refusedPause = 100 * time.Millisecond
)

// fly gets a batch committed and answers its callers. The next batch does not
// wait for its fence, and neither do the callers who need none.
func (b *batcher) fly(ctx context.Context, f *flight) {
	receipt, err := b.deliver(ctx, f)
	b.land(f)
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.queue.unanswered -= len(f.requests)
	}()
	var outcomes []fsm.Outcome
	if err == nil {
		outcomes, err = f.outcomes(receipt)
	}
	if err != nil {
		for _, r := range f.requests {
			r.done <- result{err: err}
		}
		b.want(f.readers)
		return
	}
	if b.replica.machine.Index() < receipt.Index {
		b.doubtOwnWrites(f, outcomes)
		if f.readers {
			b.want(false) // the next append tells this follower of the commit
		}
	}
	f.answer(false, outcomes, nil)
	if len(f.proposal.Threats) > 0 {
		err := b.fence(ctx, peer.Doubt{ID: f.proposal.ID, Index: receipt.Index, Threats: f.proposal.Threats}, receipt.Unfenced)
		if err != nil {
			err = fmt.Errorf("%w: this node stopped before every other had heard", clusterapi.ErrOutcomeUnknown)
		}
		f.answer(true, outcomes, err)
	}
}

func (f *flight) outcomes(receipt peer.Receipt) ([]fsm.Outcome, error) {
	outcomes, err := fsm.DecodeOutcomes(receipt.Outcomes)
	if err != nil || len(outcomes) != len(f.batch.Commands) {
		return nil, fmt.Errorf("%w: the leader's reply is unreadable", clusterapi.ErrOutcomeUnknown)
	}
	return outcomes, nil
}

func (f *flight) answer(fenced bool, outcomes []fsm.Outcome, err error) {
	for i, r := range f.requests {
		if r.fenced == fenced {
			r.done <- result{outcomes[i], err}
		}
	}
}

// doubtOwnWrites is this node's share of the fence, and lets a caller read here
// what it has just written. A new session needs none: an unknown id is never
// answered from memory.
func (b *batcher) doubtOwnWrites(f *flight, outcomes []fsm.Outcome) {
	selectors := slices.Clone(f.proposal.Threats)
	for i, r := range f.requests {
		if key, ok := fsm.Target(r.command); ok && !r.fenced && outcomes[i].Code != fsm.Created {
			selectors = append(selectors, fsm.Selector{Realm: key.Realm, ID: key.ID})
		}
	}
	if len(selectors) > 0 {
		b.replica.gate.Doubt(f.proposal.ID, selectors)
	}
	if len(f.proposal.Threats) > 0 {
		b.replica.news.fire()
	}
}

// deliver sends a batch to each leader in turn until one commits it, or its
// callers have all given up.
func (b *batcher) deliver(ctx context.Context, f *flight) (peer.Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	failure := clusterapi.ErrUnavailable
	for {
		reign := b.reign.Load()
		receipt := b.attempt(ctx, reign, f.proposal)
		switch receipt.Verdict {
		case peer.Committed:
			b.refusal.Store(nil)
			b.leaderDiskLow.Store(receipt.DiskLow)
			return receipt, nil
		case peer.Uncertain:
			failure = clusterapi.ErrOutcomeUnknown
			b.forgetIfMutant(f)
		case peer.OldBoot:
			b.fatal(errRolledBack)
			fallthrough
		case peer.Refused:
			b.refusal.Store(&receipt.Reason)
			sleep(ctx, refusedPause, nil)
			return receipt, fmt.Errorf("%w: %s", failure, receipt.Reason)
		case peer.NotLeading:
		}
		// An empty batch is better replaced: a lease counts from the first sending.
		if !sleep(ctx, resendPause, reign.ctx.Done()) || len(f.batch.Commands) == 0 {
			return receipt, fmt.Errorf("%w: %s", failure, b.obstacle())
		}
	}
}

// attempt gives up as soon as the reign ends, since a frozen leader neither
// replies nor closes its connections.
func (b *batcher) attempt(ctx context.Context, r *reign, p peer.Proposal) peer.Receipt {
	switch r.leader {
	case "":
		return peer.Receipt{Verdict: peer.NotLeading}
	case b.self:
		return b.leader.propose(p)
	}
	deadline, _ := ctx.Deadline()
	ctx, cancel := context.WithDeadline(r.ctx, deadline)
	defer cancel()
	receipt, err := b.calls.Propose(ctx, r.leader, p)
	switch {
	case errors.Is(err, peer.ErrNotSent):
		return peer.Receipt{Verdict: peer.NotLeading}
	case err != nil:
		return peer.Receipt{Verdict: peer.Uncertain}
	}
	return receipt
}

// forgetIfMutant makes a resent batch look new, in a build without de-duplication.
func (b *batcher) forgetIfMutant(f *flight) {
	if faults.Removed(faults.Dedup) {
		b.land(f)
		b.mu.Lock()
		defer b.mu.Unlock()
		b.number(f)
		f.encode()
	}
}
