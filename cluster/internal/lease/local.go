package lease

import (
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/readlock"
)

const (
	// sentWindow is how many batches' send times are remembered. An older
	// batch still serves as a barrier, but gives no read lease.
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

// Local is this node's read lease and its doubts. It also numbers the node's
// batches, since both are defined by when a batch was first sent.
//
// A doubt ends when the batch that caused it is applied here, or when any batch
// that this node first sent after learning of the doubt is. So a doubt must be
// raised only once its batch has a place in the leader's log: later batches
// then come after it, or it never commits.
type Local struct {
	machine *fsm.Machine
	length  time.Duration

	// mu stays locked across a read of the machine. An entry changes the machine
	// first and the fields below second, so a reader never pairs old state with a
	// newer read lease, or with the end of a doubt.
	mu         readlock.Mutex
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

// fence is what one batch has put in doubt, until this node's batch with the number until is applied.
type fence struct {
	selectors []fsm.Selector
	until     uint64
	unbound   bool // it counts in doubts.unbound
}

// NewLocal returns a Local with no read lease. Each batch asks for one of the given length.
func NewLocal(m *fsm.Machine, length time.Duration) *Local {
	l := &Local{machine: m, length: length, nextSeq: 1, doubts: newDoubts(), fences: make(map[BatchID]fence)}
	l.mu.Spread()
	return l
}

// Period reads a session together with the read lease that vouches for it, which
// is zero if the session is in doubt. The caller tests the lease afterwards.
func (l *Local) Period(key fsm.Key) (fsm.Period, Lease) {
	defer l.mu.Read().RUnlock()
	if l.doubts.needRecord() {
		r := l.machine.Record(key)
		return r.Period, l.vouch(l.doubts.cover(&r))
	}
	return l.machine.Period(key), l.vouch(l.doubts.sessions[key] > 0)
}

// Record is like Period for the record that find returns.
func (l *Local) Record(find func(*fsm.Machine) fsm.Record) (fsm.Record, Lease) {
	defer l.mu.Read().RUnlock()
	r := find(l.machine)
	return r, l.vouch(l.doubts.cover(&r))
}

// Value is like Period for a value of the store, which is in doubt if its key or one of
// its sessions is. Unless ended is nil, it may say that one of those has ended after all.
func (l *Local) Value(key fsm.ValueKey, ended func(*fsm.Record) bool) (fsm.Value, Lease) {
	defer l.mu.Read().RUnlock()
	if l.doubts.len() == 0 && ended == nil {
		return l.machine.Value(key, nil), l.vouch(l.doubts.values[key] > 0)
	}
	doubted, dead := l.doubts.values[key] > 0, false
	v := l.machine.Value(key, func(r *fsm.Record) {
		doubted = doubted || l.doubts.cover(r)
		dead = dead || ended != nil && ended(r)
	})
	if dead {
		v = fsm.Value{}
	}
	return v, l.vouch(doubted)
}

// Undoubted returns the read lease if no session at all is in doubt.
func (l *Local) Undoubted() Lease {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.vouch(l.doubts.len() > 0)
}

func (l *Local) vouch(doubted bool) Lease {
	if doubted || l.appliedSeq < l.allUntil {
		return Lease{}
	}
	return l.lease
}

// Lease returns the latest read lease, whatever is in doubt.
func (l *Local) Lease() Lease {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.lease
}

// Doubts counts the selectors in doubt.
func (l *Local) Doubts() int {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.doubts.len() + len(l.doubts.values)
}

// Seqs returns the number that the next batch will get, and the highest applied.
func (l *Local) Seqs() (next, applied uint64) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.nextSeq, l.appliedSeq
}

// SinceSending is how long ago one of this node's batches was first sent. For a
// batch older than those remembered, it gives the age of the oldest of them.
func (l *Local) SinceSending(seq uint64, now mono.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if seq >= l.nextSeq {
		return 0
	}
	if l.nextSeq-seq > sentWindow {
		seq = l.nextSeq - sentWindow
	}
	return now.Sub(l.sentAt[seq%sentWindow])
}

// Sending numbers a batch that is about to be sent for the first time.
func (l *Local) Sending(now mono.Time) (seq uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	seq = l.nextSeq
	l.nextSeq++
	l.sentAt[seq%sentWindow] = now
	return seq
}

// Applied is called once the machine has applied a batch. own marks one sent by
// this boot of this node.
func (l *Local) Applied(id BatchID, own bool, stamp fsm.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lift(id)
	if !own || id.Seq <= l.appliedSeq || id.Seq >= l.nextSeq {
		return
	}
	l.appliedSeq = id.Seq
	if !l.released && l.nextSeq-id.Seq <= sentWindow {
		l.lease = Lease{SentAt: l.sentAt[id.Seq%sentWindow], Length: l.length, Stamp: stamp, Clock: mono.NewAnchor()}
	}
	for id, f := range l.fences {
		if f.until <= l.appliedSeq {
			l.lift(id)
		}
	}
}

// Doubt distrusts the sessions that a batch may change. See Local for how long.
//
// A session from before login may have been bound to a doubted subject by an entry
// that is not applied here yet. namesBinds says that selectors has the id of every
// such session. Without it, all sessions that could have been bound are doubted.
func (l *Local) Doubt(id BatchID, selectors []fsm.Selector, namesBinds bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fenced+len(selectors) > maxDoubted {
		l.allUntil = l.nextSeq
		return
	}
	for _, s := range selectors {
		l.doubts.add(s)
	}
	l.fenced += len(selectors)
	f := l.fences[id]
	f.selectors, f.until = append(f.selectors, selectors...), l.nextSeq
	if !namesBinds && !f.unbound && slices.ContainsFunc(selectors, changedByBind) {
		f.unbound = true
		l.doubts.unbound++
	}
	l.fences[id] = f
}

func (l *Local) lift(id BatchID) {
	f := l.fences[id]
	for _, s := range f.selectors {
		l.doubts.remove(s)
	}
	if f.unbound {
		l.doubts.unbound--
	}
	l.fenced -= len(f.selectors)
	delete(l.fences, id)
}

// DoubtAll distrusts everything, the bound on consensus time included, until a
// batch sent from now on is applied.
func (l *Local) DoubtAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.allUntil = l.nextSeq
}

// BeginDoubt doubts the selectors until the matching EndDoubt, whatever is applied meanwhile.
func (l *Local) BeginDoubt(selectors ...fsm.Selector) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range selectors {
		l.doubts.add(s)
	}
}

// EndDoubt ends one BeginDoubt.
func (l *Local) EndDoubt(selectors ...fsm.Selector) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range selectors {
		l.doubts.remove(s)
	}
}

// Release gives up the read lease for good.
func (l *Local) Release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lease, l.released = Lease{}, true
}
