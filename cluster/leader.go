package cluster

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// leader does the leader's work in each term that this node wins.
type leader struct {
	self       string
	leadership *leadership
	newTerm    func(ctx context.Context, number uint64) *term

	current    atomic.Pointer[term] // nil unless this node leads
	opened     notifier             // a term has opened
	clockSteps atomic.Uint64
}

// term groups the parts that exist for one term of this node as leader.
type term struct {
	ctx          context.Context // ends with the term
	appender     *appender
	probes       *probes
	timekeeper   *timekeeper
	membership   *membership
	formatRaiser *formatRaiser

	// open is set once this node has applied every entry of earlier terms and has set its clock.
	open atomic.Bool
}

// run serves each term that this node wins, until ctx ends.
func (l *leader) run(ctx context.Context) {
	for ctx.Err() == nil {
		known := l.leadership.current()
		if known.id == l.self {
			t := l.newTerm(known.ctx, known.term)
			l.current.Store(t)
			t.serve(&l.opened)
			l.current.Store(nil)
		}
		<-known.ctx.Done()
	}
}

// serve returns when the term ends. A new appender is locked, so proposals wait
// until the term is open.
func (t *term) serve(opened *notifier) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { t.probes.run(t.ctx) })
	for t.appender.catchUp() != nil {
		if !wait.Sleep(t.ctx, resendPause) {
			return
		}
	}
	retention := t.appender.retention
	retention.start(t.appender.replica.machine)
	if !t.timekeeper.start() {
		return
	}
	retention.review()
	t.formatRaiser.start()
	t.open.Store(true)
	t.appender.unlock()
	opened.notify()
	workers.Go(t.timekeeper.run)
	workers.Go(func() { retention.run(t.ctx) })
	workers.Go(t.membership.run)
	workers.Go(t.membership.stepAsideIfUnfit)
	workers.Go(t.formatRaiser.run)
	t.appender.clearBacklog()
}

// memberSilent reports whether this node leads, and some node has missed its last probe.
func (l *leader) memberSilent() bool {
	if t := l.current.Load(); t != nil {
		for _, p := range t.probes.snapshot() {
			if !p.ok {
				return true
			}
		}
	}
	return false
}

// propose commits a batch, this node's or another's, if this node leads.
func (l *leader) propose(p peer.Proposal) peer.Receipt {
	t := l.current.Load()
	if t == nil {
		return peer.Receipt{Verdict: peer.NotLeading}
	}
	return t.appender.commit(p)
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
