package cluster

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/flow"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const (
	batchCommands = 1024
	batchBytes    = 1 << 20
	// A batch waits for the receipt of the one before it, which makes batches
	// large and few on a LAN. After overlapAfter it is sent anyway, so that a
	// node far from the leader does not queue for a whole round trip.
	overlapAfter = 10 * time.Millisecond
	maxInFlight  = 32
	// ticksEachLease is how often an idle node renews its read lease within the lease's length.
	ticksEachLease = 8
)

// batcher gathers this node's commands into batches and gets them committed
// (see delivery.go). When there are no commands it sends an empty batch, which
// advances consensus time, serves as a barrier and renews the read lease.
type batcher struct {
	leaseLength   time.Duration
	replica       *replica
	leadership    *leadership
	fencer        *fencer
	memory        *memoryGuard
	requireFormat func(context.Context, int) error
	proposeHere   func(peer.Proposal) peer.Receipt // used while this node leads
	calls         *peer.Client
	fatal         func(error)

	touches   touches
	valueUses valueUses
	attempts  attempts
	wake      chan struct{} // tells run that a batch may be due

	window    flow.Window // the bytes of the batches that await a receipt
	committed atomic.Pointer[commitNote]
	refusal   atomic.Pointer[string] // why the leader last refused a batch

	batches, commands, shed atomic.Uint64

	mu         sync.Mutex // guards the fields below
	queue      queue
	inFlight   []uint64 // the sequence numbers of the batches that await a receipt, ascending
	lastFormed time.Time
	wanted     bool // the next batch is due even if it is empty
	readers    bool // a barrier waits for the next batch to be applied here
	released   bool // the node has given up its read lease, and asks for no other
}

// outgoing is one of this node's batches, from its forming until its callers are answered.
type outgoing struct {
	batch    fsm.Batch
	proposal peer.Proposal
	// requests[i] waits for the outcome of batch.Commands[i]. Any further commands
	// are merged activity and the report of ends, for which nobody waits.
	requests []*request
	ends     []attemptEnd
	readers  bool // a barrier waits for it to be applied here

	leaveWindow flow.Done // stops counting its bytes as in flight
}

func (b *batcher) prompt() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// want asks for a batch to be formed after this call, even an empty one.
// readers says that a barrier will wait for it.
func (b *batcher) want(readers bool) {
	b.mu.Lock()
	b.wanted, b.readers = true, b.readers || readers
	b.mu.Unlock()
	b.prompt()
}

// submit commits c and waits for its outcome, and for its fence if it has one.
// It fails with ErrUnavailable only if c can never be committed.
func (b *batcher) submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error) {
	r := newRequest(c)
	r.caller = fair.CallerOf(ctx)
	if err := b.requireFormat(ctx, r.encoded.Format()); err != nil {
		return fsm.Outcome{}, err
	}
	b.mu.Lock()
	err := b.queue.admit(r)
	b.mu.Unlock()
	if err != nil {
		b.shed.Add(1)
		return fsm.Outcome{}, err
	}
	if r.urgent() {
		defer b.fencer.doubtWhileWaiting(r.threats)()
	}
	b.prompt()

	limit := time.NewTimer(requestBudget)
	defer limit.Stop()
	select {
	case res := <-r.done:
		return res.outcome, res.err
	case <-limit.C:
	case <-ctx.Done():
	}
	b.mu.Lock()
	unsent := b.queue.withdraw(r)
	b.mu.Unlock()
	if unsent {
		return fsm.Outcome{}, fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, b.obstacle())
	}
	return fsm.Outcome{}, fmt.Errorf("%w: %s", clusterapi.ErrOutcomeUnknown, b.obstacle())
}

// unanswered counts the commands that are queued, in flight or being fenced.
func (b *batcher) unanswered() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.queue.unanswered.Total()
}

// obstacle says why batches may not be getting through.
func (b *batcher) obstacle() string {
	if reason := b.refusal.Load(); reason != nil {
		return *reason
	}
	if b.leadership.current().id == "" {
		return "this node cannot reach a quorum of the cluster"
	}
	return "this node is waiting for the cluster's leader"
}

// run forms and sends batches until ctx ends.
func (b *batcher) run(ctx context.Context) {
	var sending sync.WaitGroup
	defer sending.Wait()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		// Without a leader no batch is formed. Commands then stay in the queue, so a
		// caller who gives up can be told that its command was certainly not done.
		leader, pause := b.leadership.current(), b.leaseLength
		if leader.id != "" {
			var out *outgoing
			if out, pause = b.next(); out != nil {
				sending.Go(func() { b.send(ctx, out) })
			}
		}
		timer.Reset(pause)
		select {
		case <-b.wake:
		case <-timer.C:
		case <-leader.ctx.Done():
			b.want(false)
		}
	}
}

// next returns a batch if one is due, and how long to wait before asking again.
func (b *batcher) next() (*outgoing, time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	since, tick := time.Since(b.lastFormed), b.leaseLength/ticksEachLease
	room := min(batchBytes, b.window.Room())
	switch {
	case len(b.inFlight) >= maxInFlight:
		return nil, tick
	case !b.wanted && b.queue.waiting() == 0 && since < tick:
		return nil, tick - since
	case len(b.inFlight) > 0 && since < overlapAfter:
		return nil, overlapAfter - since
	case room == 0 && since < tick: // a receipt will make room, and prompt
		return nil, tick - since
	}
	out := b.form(room)
	out.leaveWindow = b.window.Add(len(out.proposal.Batch))
	if b.wanted || b.queue.waiting() > 0 {
		return out, overlapAfter
	}
	return out, tick
}

// form moves the waiting commands that fit into room bytes, or the first if none
// does, into a new batch. With no room at all it takes only a few revocations.
// The caller has locked mu, which revocations need, so commands come encoded.
func (b *batcher) form(room int) *outgoing {
	most := batchCommands
	if room == 0 {
		most = min(most, b.queue.urgent.Len())
	}
	self := b.replica.self
	out := &outgoing{readers: b.readers, batch: fsm.Batch{
		Node: self.Node, Boot: self.Boot, Release: b.released, SeenVersion: b.replica.machine.ValueVersion(),
	}}
	if !b.released {
		out.batch.Lease = fsm.DurationOf(b.leaseLength + time.Millisecond - 1) // rounded up
	}
	b.number(out)
	merged, more := b.takeMerged(room, out.batch.Seq)
	b.wanted, b.readers, b.lastFormed = more, false, time.Now()
	out.requests = b.queue.take(most, max(room, flow.Small))
	out.batch.Commands = make([]fsm.Command, 0, len(out.requests)+len(merged))
	for _, r := range out.requests {
		out.batch.Commands = append(out.batch.Commands, r.encoded)
		out.proposal.Threats = append(out.proposal.Threats, r.threats...)
	}
	out.batch.Commands = append(out.batch.Commands, merged...)
	if ends, report := b.attempts.take(out.batch.Floor); len(ends) > 0 {
		out.ends, out.batch.Commands = ends, append(out.batch.Commands, report)
	}
	out.encode()
	b.batches.Add(1)
	b.commands.Add(uint64(len(out.batch.Commands)))
	return out
}

// takeMerged returns the commands that nobody waits for, and whether more are due.
func (b *batcher) takeMerged(room int, seq uint64) (commands []fsm.Command, more bool) {
	_, applied := b.replica.readLease.Seqs()
	touches, moreTouches := b.touches.take(b.released, room)
	uses, moreUses := b.valueUses.take(b.released, room, seq, applied)
	return append(touches, uses...), moreTouches || moreUses
}

// number gives out the next sequence number and counts it as in flight. Its
// Floor, the lowest number in flight, tells the state machine that this node
// will resend no earlier batch. The caller has locked mu.
func (b *batcher) number(out *outgoing) {
	out.batch.Seq = b.replica.readLease.Sending(mono.Now())
	b.inFlight = append(b.inFlight, out.batch.Seq)
	out.batch.Floor = b.inFlight[0]
	out.proposal.ID = b.replica.self
	out.proposal.ID.Seq = out.batch.Seq
}

// encode joins the requests' encodings, and encodes the merged activity.
func (out *outgoing) encode() {
	size := 64
	for _, r := range out.requests {
		size += r.encoded.Size()
	}
	encoded, err := out.batch.AppendBinary(make([]byte, 0, size))
	if err != nil {
		panic(err) // only for a nil command
	}
	if faults.Removed(faults.AgreedFormat) {
		encoded[0] = fsm.FormatVersion
	}
	out.proposal.Batch = encoded
}

// retire stops counting out as in flight, and out must not be sent again. Later
// batches may then carry a Floor above its number, which makes the state machine
// forget the outcomes that it kept in case out was resent.
func (b *batcher) retire(out *outgoing) {
	b.mu.Lock()
	b.inFlight = slices.DeleteFunc(b.inFlight, func(seq uint64) bool { return seq == out.batch.Seq })
	b.mu.Unlock()
	b.prompt()
}

// releaseLease gives up the read lease for good, and waits until the cluster knows or ctx ends.
func (b *batcher) releaseLease(ctx context.Context) {
	had := b.replica.hasLease()
	b.replica.readLease.Release()
	b.mu.Lock()
	b.released = true
	b.mu.Unlock()
	if had {
		b.barrier(ctx)
	}
}

// barrier waits until a batch formed after this call has been applied here. It
// reports false if ctx ended first.
func (b *batcher) barrier(ctx context.Context) bool {
	needed, _ := b.replica.readLease.Seqs()
	b.want(true)
	return b.replica.ownApplied.until(ctx, func() bool {
		_, applied := b.replica.readLease.Seqs()
		return applied >= needed
	})
}
