package cluster

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const (
	batchCommands = 1024
	batchBytes    = 1 << 20
	// A batch waits for the one before it, which makes batches large and few on
	// a LAN. After overlapAfter it goes anyway, so distance adds no queueing.
	overlapAfter   = 10 * time.Millisecond
	maxInFlight    = 32
	ticksEachLease = 8
)

// batcher gathers this node's commands into batches, and sends an empty one
// when there are none: that is the clock's tick, the read barrier and the
// renewal of the lease.
type batcher struct {
	*core
	leader  *leader
	touches touches
	wake    chan struct{}

	leaderDiskLow atomic.Bool
	refusal       atomic.Pointer[string] // why the leader last refused a batch

	mu         sync.Mutex
	queue      queue
	inFlight   []uint64 // ascending
	lastFormed time.Time
	wanted     bool // a batch is due even if it is empty
	readers    bool // and somebody waits for it to be applied here
	released   bool
}

// flight is a batch from its forming to its answer.
type flight struct {
	batch    fsm.Batch
	proposal peer.Proposal
	requests []*request // for the batch's first commands
	readers  bool
}

func newBatcher(c *core, l *leader) *batcher {
	return &batcher{core: c, leader: l, wake: make(chan struct{}, 1)}
}

func (b *batcher) prompt() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// want asks for a batch to be formed after this call.
func (b *batcher) want(readers bool) {
	b.mu.Lock()
	b.wanted, b.readers = true, b.readers || readers
	b.mu.Unlock()
	b.prompt()
}

// submit commits c and waits for its outcome, and for its fence if it has one.
func (b *batcher) submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error) {
	r := newRequest(c)
	b.mu.Lock()
	err := b.queue.admit(r)
	b.mu.Unlock()
	if err != nil {
		b.counters.shed.Add(1)
		return fsm.Outcome{}, err
	}
	if r.urgent() {
		b.replica.gate.Hold(r.threat)
		defer b.replica.gate.Unhold(r.threat)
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

// obstacle says why batches may not be getting through.
func (b *batcher) obstacle() string {
	if reason := b.refusal.Load(); reason != nil {
		return *reason
	}
	if b.reign.Load().leader == "" {
		return "this node cannot reach a quorum of the cluster"
	}
	return "this node is waiting for the cluster's leader"
}

// run forms batches until ctx ends.
func (b *batcher) run(ctx context.Context) {
	var flights sync.WaitGroup
	defer flights.Wait()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		// Without a leader, commands stay in the queue, where giving up means "not done".
		reign, wait := b.reign.Load(), b.cfg.Lease
		if reign.leader != "" {
			var f *flight
			if f, wait = b.next(); f != nil {
				flights.Go(func() { b.fly(ctx, f) })
			}
		}
		timer.Reset(wait)
		select {
		case <-b.wake:
		case <-timer.C:
		case <-reign.ctx.Done():
			b.want(false)
		}
	}
}

// next returns a batch if one is due, and how long to wait before asking again.
func (b *batcher) next() (*flight, time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	since, tick := time.Since(b.lastFormed), b.cfg.Lease/ticksEachLease
	switch {
	case len(b.inFlight) >= maxInFlight:
		return nil, tick
	case !b.wanted && b.queue.waiting() == 0 && since < tick:
		return nil, tick - since
	case len(b.inFlight) > 0 && since < overlapAfter:
		return nil, overlapAfter - since
	}
	f := b.form()
	if b.wanted || b.queue.waiting() > 0 {
		return f, overlapAfter
	}
	return f, tick
}

func (b *batcher) form() *flight {
	touches, more := b.touches.take(b.released)
	f := &flight{readers: b.readers, batch: fsm.Batch{Node: b.self, Boot: b.replica.self.Boot, Release: b.released}}
	if !b.released {
		f.batch.Lease = fsm.DurationOf(b.cfg.Lease + time.Millisecond - 1) // rounded up
	}
	b.wanted, b.readers, b.lastFormed = more, false, time.Now()
	b.number(f)
	for n := batchCommands; ; n = len(f.requests) / 2 {
		f.requests = b.queue.peek(n)
		f.batch.Commands = make([]fsm.Command, 0, len(f.requests)+len(touches))
		for _, r := range f.requests {
			f.batch.Commands = append(f.batch.Commands, r.command)
		}
		f.batch.Commands = append(f.batch.Commands, touches...)
		if f.encode(); len(f.proposal.Batch) <= batchBytes || len(f.requests) <= 1 {
			break
		}
	}
	b.queue.drop(len(f.requests))
	for _, r := range f.requests {
		if r.fenced {
			f.proposal.Threats = append(f.proposal.Threats, r.threat)
		}
	}
	b.counters.batches.Add(1)
	b.counters.commands.Add(uint64(len(f.batch.Commands)))
	return f
}

// number gives f the next sequence number and counts it as in flight.
func (b *batcher) number(f *flight) {
	f.batch.Seq = b.replica.gate.Sending(mono.Now())
	b.inFlight = append(b.inFlight, f.batch.Seq)
	f.batch.Floor = b.inFlight[0]
	f.proposal.ID = b.replica.self
	f.proposal.ID.Seq = f.batch.Seq
}

func (f *flight) encode() {
	encoded, err := f.batch.AppendBinary(make([]byte, 0, 64+128*len(f.requests)))
	if err != nil {
		panic(err) // only for a nil command
	}
	f.proposal.Batch = encoded
}

// land ends a flight. Its batch is never sent again, so the floor may pass it.
func (b *batcher) land(f *flight) {
	b.mu.Lock()
	b.inFlight = slices.DeleteFunc(b.inFlight, func(seq uint64) bool { return seq == f.batch.Seq })
	b.mu.Unlock()
	b.prompt()
}

// release gives up the lease, and waits until the cluster knows or ctx ends.
func (b *batcher) release(ctx context.Context) {
	held := b.replica.hasLease()
	b.replica.gate.Release()
	b.mu.Lock()
	b.released = true
	b.mu.Unlock()
	if held {
		b.barrier(ctx)
	}
}

// barrier waits until a batch formed after this call has been applied here.
func (b *batcher) barrier(ctx context.Context) bool {
	needed, _ := b.replica.gate.Seqs()
	b.want(true)
	return b.replica.ownApplied.until(ctx, func() bool {
		_, applied := b.replica.gate.Seqs()
		return applied >= needed
	})
}
