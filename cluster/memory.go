package cluster

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// growthPatience is how long a write waits for the growing writes ahead of it.
	growthPatience = time.Second
	// worthReturning is the least shrinking of the state that is worth a collection.
	worthReturning = 2 << 20
)

// memoryGuard refuses the writes that would grow the state beyond what the smallest
// member can hold. Every node has the same state, so each compares its own with that
// member's ceiling, and none depends on hearing in time that another is short.
//
// The leader learns the ceilings from its probes, and passes the lowest on in
// receipts. A member's ceiling counts while it is silent too, since it must fit
// when it returns. A node of format 1 reports none.
type memoryGuard struct {
	own     peer.MemberMemory
	machine *fsm.Machine
	members func() consensus.Members
	barrier func(context.Context) error
	// releaseLog lets go of what is in memory of the log.
	releaseLog func()
	log        *slog.Logger

	smallest atomic.Pointer[peer.MemberMemory] // nil until another is known
	// leaderFootprint is from the last receipt. This node may not have applied as much.
	leaderFootprint atomic.Uint64
	voices          atomic.Int64 // the members, each of which may be admitting writes

	growing atomic.Int64 // bytes that this node has admitted and that are not yet answered
	settled notifier     // growing has fallen

	backups atomic.Uint64 // under way

	mu    sync.Mutex
	known map[string]peer.MemberMemory // by id
}

// tightest is the member with the lowest ceiling. Of equals it is this node.
func (g *memoryGuard) tightest() peer.MemberMemory {
	if other := g.smallest.Load(); other != nil && other.Ceiling != 0 && other.ID != g.own.ID && other.Ceiling < g.own.Ceiling {
		return *other
	}
	return g.own
}

// noteReport takes a ceiling from one of the leader's probes.
func (g *memoryGuard) noteReport(id string, r peer.Report) {
	members := g.members()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.known[id] = peer.MemberMemory{ID: id, Name: r.Name, Ceiling: r.MaxMemory}
	maps.DeleteFunc(g.known, func(id string, m peer.MemberMemory) bool { return m.Ceiling == 0 || !members.Has(id) })
	smallest := g.own
	for _, m := range g.known {
		if m.Ceiling < smallest.Ceiling || m.Ceiling == smallest.Ceiling && smallest != g.own && m.Name < smallest.Name {
			smallest = m
		}
	}
	g.smallest.Store(&smallest)
}

// noteReceipt takes the word of the leader, which may be this node. A leader of
// format 1 names nobody, and would never say that the smallest has grown or left, so
// under it each node goes by its own ceiling.
func (g *memoryGuard) noteReceipt(leader string, r *peer.Receipt) {
	g.leaderFootprint.Store(r.Footprint)
	known := g.smallest.Load()
	if leader == g.own.ID || known != nil && *known == r.Smallest {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.known = map[string]peer.MemberMemory{r.Smallest.ID: r.Smallest} // for a term of its own
	g.smallest.Store(new(r.Smallest))
}

func (g *memoryGuard) footprint() uint64 { return max(g.machine.Footprint(), g.leaderFootprint.Load()) }

func (g *memoryGuard) full() bool { return g.footprint() >= g.tightest().Ceiling.Records() }

// admit refuses c if it would grow a state that is full. Otherwise the caller
// calls done once c has been answered.
func (g *memoryGuard) admit(ctx context.Context, c fsm.Command) (done func(), err error) {
	size := g.machine.Growth(c).Bytes
	// This node may be behind a purge, or the creation of the session that c only touches.
	if size > 0 && g.full() && g.barrier(ctx) == nil {
		size = g.machine.Growth(c).Bytes
	}
	if size == 0 {
		return func() {}, nil
	}
	if reserved, full := g.reserve(size); !reserved {
		ctx, cancel := context.WithTimeout(ctx, growthPatience)
		defer cancel()
		if !full {
			g.settled.until(ctx, func() bool {
				reserved, full = g.reserve(size)
				return reserved || full
			})
		}
		if !reserved {
			return nil, fmt.Errorf("%w: %s", clusterapi.ErrOutOfMemory, outOfMemory(g.tightest()))
		}
	}
	return func() {
		g.growing.Add(-size)
		g.settled.notify()
	}, nil
}

// reserve counts size among the bytes under way, unless those could take the state
// more than an eighth past its limit if every member had as many.
func (g *memoryGuard) reserve(size int64) (reserved, full bool) {
	used, limit := g.footprint(), g.tightest().Ceiling.Records()
	if used >= limit {
		return false, true
	}
	share := int64(limit-used+limit/8) / max(g.voices.Load(), 1)
	for {
		ahead := g.growing.Load()
		if ahead > 0 && ahead+size > share {
			return false, false
		}
		if g.growing.CompareAndSwap(ahead, ahead+size) {
			return true, false
		}
	}
}

// admitBackup always allows one backup, and more while each could keep its own copy
// of the state, as a slow one does of every page that changes. The caller calls done.
func (g *memoryGuard) admitBackup() (done func(), err error) {
	done = func() { g.backups.Add(^uint64(0)) }
	if n := g.backups.Add(1); n > 1 && (n+1)*g.machine.Footprint() > 2*g.own.Ceiling.Records() {
		done()
		return nil, fmt.Errorf("%w: node %s has no memory for another backup until one ends; ask another node", clusterapi.ErrUnavailable, g.own.Name)
	}
	return done, nil
}

func outOfMemory(m peer.MemberMemory) string {
	return fmt.Sprintf("node %s is short of memory: records and values fill all that its node.max_memory (%v) leaves for them, so nothing new is created", m.Name, m.Ceiling)
}

// warnings are about this node, and the smallest, which may be unable to speak for
// itself. They have no changing figure, so that all nodes give the same text.
func (g *memoryGuard) warnings() (warnings []string) {
	used := g.footprint()
	for _, m := range slices.Compact([]peer.MemberMemory{g.tightest(), g.own}) {
		if limit := m.Ceiling.Records(); used >= limit {
			warnings = append(warnings, outOfMemory(m))
		} else if memory.Nearly(used, limit) {
			warnings = append(warnings, fmt.Sprintf(
				"node %s is running out of memory: records and values fill over 80%% of what its node.max_memory (%v) leaves for them, and at 100%% creates and growing writes are refused", m.Name, m.Ceiling))
		}
	}
	return warnings
}

// run logs each change in the warnings, and hands memory back to the system once
// the state has shrunk, which an idle process would take minutes to do. It returns
// when ctx ends.
func (g *memoryGuard) run(ctx context.Context) {
	var warned []string
	var peak, previous uint64
	for more := true; more; more = wait.Sleep(ctx, probeInterval) {
		g.voices.Store(int64(len(g.members())))
		warnings := g.warnings()
		for _, warning := range warnings {
			if !slices.Contains(warned, warning) {
				g.log.Warn(warning)
			}
		}
		if len(warnings) == 0 && len(warned) > 0 {
			g.log.Info("there is memory to spare again")
		}
		warned = warnings

		used := g.machine.Footprint()
		if peak = max(peak, used); used >= previous && peak-used >= max(worthReturning, peak/4) {
			g.releaseLog()
			debug.FreeOSMemory()
			peak = used
		}
		previous = used
	}
}
