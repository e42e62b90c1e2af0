package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	probeInterval = 250 * time.Millisecond
	keepsUpWithin = 2 * time.Second
)

// probe is the leader's latest attempt to get a node's report.
type probe struct {
	peer.Report
	ok       bool
	lag      uint64 // entries that the leader had applied when it asked, and the node had not
	askedAt  mono.Time
	endedAt  mono.Time
	lastSeen mono.Time // its last answer, or the first attempt

	// lastCall is when the node last reached this one over a connection that it had
	// dialled, or, if that is later, when it was first probed or began to answer.
	lastCall time.Time
	// goal was the end of the leader's log at goalAt. Once the node has applied it,
	// goalAt becomes caughtUpAt, and it is set a new goal.
	goal               uint64
	goalAt, caughtUpAt mono.Time
}

// serving reports whether the node answered and is caught up enough to have a read lease.
func (p probe) serving() bool { return p.ok && p.Lease > 0 }

// keepsUp reports whether the node answered, and has all but the last moments of
// the log. Unlike serving, that does not need it to be able to call the leader.
func (p probe) keepsUp() bool {
	return p.ok && p.caughtUpAt != 0 && p.endedAt.Sub(p.caughtUpAt) < keepsUpWithin
}

// probes keeps the leader informed of every member and would-be member: their
// wall clocks for consensus time, and their health for membership changes.
type probes struct {
	members   func() consensus.Members
	table     *gossip.Table
	clusterID func() string
	keptOut   func(id string) bool // it is a namesake, which must not replace its member
	applied   func() uint64        // this node's applied index
	lastIndex func() uint64        // the end of its log
	lastHeard func(id string) time.Time
	askReport func(ctx context.Context, id string) (peer.Report, error)
	heard     func(id string, r peer.Report) // is given every answer

	hurry   chan struct{} // starts the next round at once
	changed notifier      // a probe has ended

	mu      sync.Mutex
	latest  map[string]probe
	running map[string]bool // the nodes being asked
}

// run probes each node on its own, so that a silent one delays no other, until ctx ends.
func (p *probes) run(ctx context.Context) {
	var all sync.WaitGroup
	defer all.Wait()
	for more := true; more; more = wait.SleepOrWake(ctx, probeInterval, p.hurry) {
		targets := p.targets()
		p.mu.Lock()
		maps.DeleteFunc(p.latest, func(id string, _ probe) bool { return !targets.Has(id) })
		for id := range targets {
			if !p.running[id] {
				p.running[id] = true
				all.Go(func() { p.ask(ctx, id) })
			}
		}
		p.mu.Unlock()
	}
}

// targets are the members, and the other live nodes that have this cluster's id.
func (p *probes) targets() consensus.Members {
	targets, cluster := p.members(), p.clusterID()
	for _, seen := range p.table.Alive() {
		if !targets.Has(seen.ID) && seen.Cluster == cluster && !p.keptOut(seen.ID) {
			targets[seen.ID] = false
		}
	}
	return targets
}

func (p *probes) ask(ctx context.Context, id string) {
	askedAt, applied, lastIndex := mono.Now(), p.applied(), p.lastIndex()
	report, err := p.askReport(ctx, id)
	if err == nil {
		p.heard(id, report)
	}
	result := probe{Report: report, ok: err == nil, lag: applied - min(applied, report.Applied), askedAt: askedAt, endedAt: mono.Now()}
	p.mu.Lock()
	previous, known := p.latest[id]
	if result.lastSeen = result.endedAt; known && err != nil {
		result.lastSeen = previous.lastSeen
	}
	result.lastCall = time.Now()
	if known && (previous.ok || !result.ok) {
		result.lastCall = slices.MaxFunc([]time.Time{previous.lastCall, p.lastHeard(id)}, time.Time.Compare)
	}
	result.goal, result.goalAt, result.caughtUpAt = previous.goal, previous.goalAt, previous.caughtUpAt
	if report.Applied >= previous.goal || !result.ok {
		result.goal, result.goalAt = lastIndex, askedAt
		if result.ok {
			result.caughtUpAt = previous.goalAt
		}
	}
	p.latest[id] = result
	delete(p.running, id)
	p.mu.Unlock()
	p.changed.notify()
}

func (p *probes) snapshot() map[string]probe {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.latest)
}

// fresh probes every member anew. It returns the probes begun after this call
// once they are all in, or sooner if enough accepts them.
func (p *probes) fresh(ctx context.Context, enough func(map[string]probe) bool) (results map[string]probe) {
	since := mono.Now()
	select {
	case p.hurry <- struct{}{}:
	default:
	}
	p.changed.until(ctx, func() bool {
		results = p.snapshot()
		maps.DeleteFunc(results, func(_ string, r probe) bool { return r.askedAt < since })
		for id := range p.members() {
			if _, in := results[id]; !in {
				return enough != nil && enough(results)
			}
		}
		return true
	})
	return results
}
