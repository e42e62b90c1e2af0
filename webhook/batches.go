package webhook

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const (
	maxBatch = 1000

	// proofRetry is how soon the node is asked again for an overdue proof of
	// freshness. It has none to give while it lacks a read lease or has
	// revocations in its journal, and News does not tell when that ends.
	proofRetry = 50 * time.Millisecond
)

// batchSender delivers format dsm: one message at a time, in the feed's order.
type batchSender struct {
	*subscriber
	acked fsm.Cursor // of the last acknowledged message
	// When the last acknowledged message was sent, and the last that proved freshness.
	lastSent, lastProof time.Time
	retry               backoff
	// heartbeatAt is when the owner's budget allows the heartbeat that is due.
	heartbeatAt time.Time
}

func newBatchSender(s *subscriber, cursor fsm.Cursor) *batchSender {
	return &batchSender{subscriber: s, acked: cursor}
}

func (s *batchSender) retryNow() { s.retry, s.lastSent = backoff{}, time.Time{} }

func (*batchSender) drain() {}

func (s *batchSender) step(ctx context.Context, sub *subscription.Subscription) time.Duration {
	if wait := s.retry.wait(); wait > 0 {
		return wait
	}
	asOf, complete := s.dispatcher.cluster.Complete() // before the feed is read, or it proves nothing
	owed := s.owed(sub, s.acked, maxBatch)
	if s.superseded(sub) {
		return 0
	}
	if len(owed.Events) == 0 && !owed.Missed() {
		if wait := s.untilHeartbeat(sub.Spec.Heartbeat.Std(), complete); wait > 0 {
			return wait
		}
		if wait := s.untilAffordable(); wait > 0 {
			return wait
		}
	}
	b := batch{after: s.acked, Owed: owed}
	if owed.Missed() {
		// A message must not claim to cover purged events. With its "after" past
		// them, every receiver sees a gap.
		b.after.Position = min(owed.PurgedThrough, owed.End.Position)
	}
	if complete && !owed.More {
		b.completeAsOf = asOf
	}

	started := time.Now()
	r := s.send(ctx, sub, func() (message, error) { return s.dispatcher.mintBatch(ctx, sub, b) })
	if ctx.Err() != nil {
		return 0
	}
	s.account(ctx, sub, r)
	s.report(r)
	if r.kind != acknowledged {
		s.retry.fail(started, r)
		return 0
	}
	s.acked, s.lastSent, s.retry = b.End, started, backoff{}
	if b.completeAsOf != 0 {
		s.lastProof = started
	}
	if b.Missed() {
		s.fellBehind(b.PurgedThrough)
	}
	s.checkpoint.acknowledge()
	s.checkpoint.advance(b.End)
	return 0
}

// untilHeartbeat returns zero or less if an empty message is due. Messages
// without proof of freshness do not put off one that has it.
func (s *batchSender) untilHeartbeat(heartbeat time.Duration, complete bool) time.Duration {
	beat, proof := heartbeat-time.Since(s.lastSent), heartbeat-time.Since(s.lastProof)
	if proof <= 0 && !complete {
		proof = proofRetry
	}
	return min(beat, proof)
}

// untilAffordable takes one heartbeat out of the owner's budget, and returns zero
// or less once it may be sent. Events never wait for the budget.
func (s *batchSender) untilAffordable() time.Duration {
	if s.heartbeatAt.IsZero() {
		s.heartbeatAt = time.Now().Add(s.dispatcher.budgets.of(s.key).heartbeats.Reserve().Delay())
	}
	wait := time.Until(s.heartbeatAt)
	if wait <= 0 {
		s.heartbeatAt = time.Time{}
	}
	return wait
}

// batch is the content of one message.
type batch struct {
	subscription.Owed
	after        fsm.Cursor
	completeAsOf fsm.Time // zero without proof
}
