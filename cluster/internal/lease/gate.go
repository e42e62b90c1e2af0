package lease

import (
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

const (
	// sentWindow is how many batches' send times are remembered. An older
	// batch still serves as a barrier, but gives no lease.
	sentWindow = 4096
	// maxDoubted bounds the selectors kept for a node that has fallen behind.
	// Beyond it, all sessions are doubted.
	maxDoubted = 1 << 16
)

// BatchID names a batch across the cluster.
type BatchID struct {
	Node      string
	Boot, Seq uint64
}

// Gate holds this node's lease and doubts, and numbers its batches.
//
// A doubt ends when the batch that caused it is applied here, or when any batch
// that this node first sent after learning of the doubt is. So a doubt must be
// raised only once its batch has a place in the leader's log: later batches
// then come after it, or it never commits.
type Gate struct {
	machine *fsm.Machine
	length  time.Duration

	// mu is held across a read of the machine. The machine changes first and the
	// gate second, so a reader never pairs old state with a newer lease, or with
	// the end of a doubt.
	mu         sync.RWMutex
	lease      Lease
	released   bool
	nextSeq    uint64
	appliedSeq uint64 // the highest of this boot's batches applied here
	sentAt     [sentWindow]mono.Time
	doubts     doubts
	fences     map[BatchID]fence
	fenced     int    // selectors in fences
	allUntil   uint64 // everything is doubted until this batch is applied
}

type fence struct {
	selectors []fsm.Selector
	until     uint64
}

// NewGate returns a gate with no lease. Each batch asks for one of the given length.
func NewGate(m *fsm.Machine, length time.Duration) *Gate {
	return &Gate{machine: m, length: length, nextSeq: 1, doubts: newDoubts(), fences: make(map[BatchID]fence)}
}

// Period reads a session together with the lease that vouches for it, which is
// zero if the session is in doubt. The caller tests the lease afterwards.
func (g *Gate) Period(key fsm.Key) (fsm.Period, Lease) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.doubts.needRecord() {
		r := g.machine.Record(key)
		return r.Period, g.vouch(g.doubts.cover(&r))
	}
	return g.machine.Period(key), g.vouch(g.doubts.sessions[key] > 0)
}

// Record is like Period for the record that find returns.
func (g *Gate) Record(find func(*fsm.Machine) fsm.Record) (fsm.Record, Lease) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	r := find(g.machine)
	return r, g.vouch(g.doubts.cover(&r))
}

// Undoubted returns the lease if no session at all is in doubt.
func (g *Gate) Undoubted() Lease {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.vouch(g.doubts.len() > 0)
}

func (g *Gate) vouch(doubted bool) Lease {
	if doubted || g.appliedSeq < g.allUntil {
		return Lease{}
	}
	return g.lease
}

// Lease returns the latest lease, whatever is in doubt.
func (g *Gate) Lease() Lease {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.lease
}

// Doubts counts the selectors in doubt.
func (g *Gate) Doubts() int {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.doubts.len()
}

// Seqs returns the number that the next batch will get, and the highest applied.
func (g *Gate) Seqs() (next, applied uint64) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.nextSeq, g.appliedSeq
}

// Sending numbers a batch that is about to be sent for the first time.
func (g *Gate) Sending(now mono.Time) (seq uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	seq = g.nextSeq
	g.nextSeq++
	g.sentAt[seq%sentWindow] = now
	return seq
}

// Applied is called once the machine has applied a batch. own marks one sent by
// this boot of this node.
func (g *Gate) Applied(id BatchID, own bool, stamp fsm.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lift(id)
	if !own || id.Seq <= g.appliedSeq || id.Seq >= g.nextSeq {
		return
	}
	g.appliedSeq = id.Seq
	if !g.released && g.nextSeq-id.Seq <= sentWindow {
		g.lease = Lease{SentAt: g.sentAt[id.Seq%sentWindow], Length: g.length, Stamp: stamp}
	}
	for id, f := range g.fences {
		if f.until <= g.appliedSeq {
			g.lift(id)
		}
	}
}

// Doubt distrusts the sessions that a batch may change. See Gate for how long.
func (g *Gate) Doubt(id BatchID, selectors []fsm.Selector) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.fenced+len(selectors) > maxDoubted {
		g.allUntil = g.nextSeq
		return
	}
	for _, s := range selectors {
		g.doubts.add(s)
	}
	g.fenced += len(selectors)
	g.fences[id] = fence{selectors: append(g.fences[id].selectors, selectors...), until: g.nextSeq}
}

func (g *Gate) lift(id BatchID) {
	f := g.fences[id]
	for _, s := range f.selectors {
		g.doubts.remove(s)
	}
	g.fenced -= len(f.selectors)
	delete(g.fences, id)
}

// DoubtAll distrusts everything, the bound on consensus time included, until a
// batch sent from now on is applied.
func (g *Gate) DoubtAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.allUntil = g.nextSeq
}

// Hold doubts s until the matching Unhold.
func (g *Gate) Hold(s fsm.Selector) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.doubts.add(s)
}

// Unhold ends a Hold.
func (g *Gate) Unhold(s fsm.Selector) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.doubts.remove(s)
}

// Release gives up the lease for good.
func (g *Gate) Release() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.lease, g.released = Lease{}, true
}
