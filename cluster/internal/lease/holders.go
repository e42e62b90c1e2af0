package lease

import (
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

// Holder is a node that may hold a lease for at most Left more.
type Holder struct {
	Node string
	Left time.Duration
}

// Holders tracks the leases granted by the entries applied here. It is fed
// from the log, not from the membership, so it covers removed members too.
// The zero value is ready to use.
type Holders struct {
	mu     sync.Mutex
	grants map[string]grant
}

// grant has two independent bounds on a lease's end. The one in consensus time
// rules out old leases that a replayed log or a snapshot would make look new.
type grant struct {
	until      mono.Time
	untilStamp fsm.Time
	seen       uint64 // see fsm.Batch.SeenVersion
}

// Grant notes a lease whose batch, stamped at stamp, was applied at now. That
// is after it was first sent, so the real lease ends sooner.
func (h *Holders) Grant(node string, length time.Duration, stamp fsm.Time, now mono.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.grants == nil {
		h.grants = make(map[string]grant)
	}
	g := h.grants[node]
	h.grants[node] = grant{
		until:      max(g.until, now.Add(WithDrift(length))),
		untilStamp: max(g.untilStamp, stamp.Add(MaxAdvance(length))),
		seen:       g.seen,
	}
}

func (g grant) over(clock fsm.Time, now mono.Time) bool {
	return now >= g.until || clock > g.untilStamp
}

// Saw notes the version of values that a holder has said that it has applied.
func (h *Holders) Saw(node string, version uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if g, ok := h.grants[node]; ok && version > g.seen {
		g.seen = version
		h.grants[node] = g
	}
}

// SeenByAll returns the highest version of values that every holder has applied,
// given that self has applied own.
func (h *Holders) SeenByAll(self string, own uint64, clock fsm.Time, now mono.Time) uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	for node, g := range h.grants {
		if node != self && !g.over(clock, now) {
			own = min(own, g.seen)
		}
	}
	return own
}

// Release notes that node has given up its lease.
func (h *Holders) Release(node string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.grants, node)
}

// Outstanding lists the nodes whose lease may be running. clock is the state
// machine's.
func (h *Holders) Outstanding(clock fsm.Time, now mono.Time) []Holder {
	h.mu.Lock()
	defer h.mu.Unlock()
	var holders []Holder
	for node, g := range h.grants {
		if g.over(clock, now) {
			delete(h.grants, node)
			continue
		}
		holders = append(holders, Holder{Node: node, Left: g.until.Sub(now)})
	}
	return holders
}
