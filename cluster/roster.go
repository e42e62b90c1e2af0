package cluster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// missingAfter is the silence after which a member is reported, and a
// namesake may take its place.
const missingAfter = 2 * time.Second

// roster carries out plan on the leader.
type roster struct {
	term    *term
	batcher *batcher
	// changing makes changes one at a time, the operator's included.
	changing sync.Mutex
}

// run lasts until the term ends.
func (r *roster) run() {
	t := r.term
	missing := make(map[string]bool)
	for more := true; more; more = sleep(t.ctx, probeInterval, t.probes.changed.next()) {
		r.changing.Lock()
		err := r.settle()
		r.changing.Unlock()
		if err != nil {
			t.log.Debug("a membership change must wait", "error", err)
		}
		r.reportSilence(missing)
	}
}

func (r *roster) reportSilence(missing map[string]bool) {
	for _, s := range r.term.seats(r.term.probes.snapshot()) {
		switch {
		case s.inRaft && s.missing && !missing[s.id]:
			r.term.log.Warn("a member does not answer", "member", r.term.nameOf(s.id))
			missing[s.id] = true
		case s.probe.ok && missing[s.id]:
			r.term.log.Info("a member answers again", "member", s.name())
			delete(missing, s.id)
		}
	}
}

// seats joins Raft's configuration, the agreed members and the probes, by id.
func (t *term) seats(probes map[string]probe) []seat {
	byID := make(map[string]seat)
	for id, votes := range suffrages(t.raft) {
		byID[id] = seat{inRaft: true, votes: votes}
	}
	for id, p := range probes {
		s := byID[id]
		s.probe, s.missing = p, !p.ok && mono.Since(p.lastSeen) > missingAfter
		byID[id] = s
	}
	for _, m := range t.replica.machine.Members() {
		s := byID[m.ID]
		s.agreed = m
		byID[m.ID] = s
	}
	var seats []seat
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		s := byID[id]
		s.id = id
		if seen, ok := t.table.Lookup(id); ok && s.agreed.ID == "" {
			s.agreed.Name = seen.Name // a founder that failed before it was recorded
		}
		seats = append(seats, s)
	}
	return seats
}

// settle makes changes until none is due. The caller holds changing.
func (r *roster) settle() error {
	for {
		c := plan(r.term.seats(r.term.probes.snapshot()))
		if c.kind == noChange {
			return nil
		}
		if err := r.carryOut(c); err != nil {
			return err
		}
	}
}

func (r *roster) carryOut(c change) error {
	t := r.term
	id, addr := raft.ServerID(c.member.ID), raft.ServerAddress(c.member.ID)
	if c.member.ID == t.self && (c.kind == demote || c.kind == expel) {
		return cmp.Or(t.handOver(""), errNotLeading)
	}
	var future raft.IndexFuture
	var news string
	switch c.kind {
	case admit:
		future, news = t.raft.AddNonvoter(id, addr, 0, requestBudget), "a node joined"
	case promote:
		future, news = t.raft.AddVoter(id, addr, 0, requestBudget), "a member caught up and now votes"
	case demote:
		future, news = t.raft.DemoteVoter(id, 0, requestBudget), "a member no longer votes"
	case expel:
		future, news = t.raft.RemoveServer(id, 0, requestBudget), "a member was removed"
	default:
		_, err := r.batcher.submit(t.ctx, fsm.SetMember{Member: c.member})
		return err
	}
	if err := await(t.ctx, future); err != nil {
		return fmt.Errorf("%w: %w", errNotLeading, err)
	}
	t.log.Info(news, "member", c.member.Name, "id", c.member.ID)
	return nil
}

// handOver gives leadership to the voter with the given id, or to the best
// placed. Left to choose, Raft would not ask whether its choice is alive.
func (t *term) handOver(id string) error {
	ctx, cancel := context.WithTimeout(t.ctx, requestBudget)
	defer cancel()
	if id == "" {
		hasSuccessor := func(p map[string]probe) bool { _, ok := successor(t.seats(p), t.self); return ok }
		next, found := successor(t.seats(t.probes.fresh(ctx, hasSuccessor)), t.self)
		if !found {
			return fmt.Errorf("%w: no other voter is healthy enough to lead", clusterapi.ErrRefused)
		}
		id = next.id
	}
	err := await(ctx, t.raft.LeadershipTransferToServer(raft.ServerID(id), raft.ServerAddress(id)))
	if err != nil && t.ctx.Err() == nil {
		return fmt.Errorf("%w: %w", errNotLeading, err)
	}
	return nil
}
