package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

// journalStep is how many entries are committed, or gossiped, at a time.
const journalStep = 1000

// journal looks after the revocations that could not be committed: it spreads
// them to the nodes in reach, and commits them when a quorum is back.
type journal struct {
	*core
	batcher *batcher
	grown   signal
	shrunk  signal
}

// rumour is the gossip message that carries journal entries.
type rumour struct {
	Cluster     string          `json:"cluster"`
	Revocations []store.Pending `json:"revocations"`
}

// journalledPeriod is p as a node that has journalled its revocation sees it.
func journalledPeriod(p fsm.Period) fsm.Period {
	if !p.State.Ended() {
		p.State = fsm.Revoked
	}
	return p
}

// overlay marks r as revoked, and reports true, if its revocation is journalled.
func (j *journal) overlay(r *fsm.Record) bool {
	p, ok := j.dir.Journal.Lookup(r.Key)
	if ok && !r.State.Ended() {
		r.State, r.EndedAt, r.Revocation = fsm.Revoked, p.At, p.Command().Attribution
	}
	return ok
}

// first returns the journalled revocation of c's session, whose attribution stands, or else c.
func (j *journal) first(c fsm.Revoke) fsm.Revoke {
	if p, ok := j.dir.Journal.Lookup(c.Key); ok {
		return p.Command()
	}
	return c
}

func (j *journal) add(c fsm.Revoke) error {
	defer j.grown.fire()
	err := j.dir.Journal.Add(store.NewPending(c, j.replica.now()))
	if err != nil && !errors.Is(err, store.ErrJournalFull) {
		return errors.New("this node's disk has failed") // the cause is for the log, not for callers
	}
	return err
}

// commit runs until ctx ends. An entry leaves the journal only once it is
// committed and fenced, this node included.
func (j *journal) commit(ctx context.Context) {
	for {
		grown, renewed := j.grown.next(), j.replica.ownApplied.next()
		if j.dir.Journal.Len() > 0 && j.replica.hasLease() {
			for entries := range slices.Chunk(j.dir.Journal.After(0), journalStep) {
				if !j.commitSome(ctx, entries) {
					break
				}
			}
		}
		if j.dir.Journal.Len() == 0 {
			renewed = nil
		}
		select {
		case <-grown:
		case <-renewed:
		case <-ctx.Done():
			return
		}
	}
}

func (j *journal) commitSome(ctx context.Context, entries []store.Pending) (all bool) {
	var wg sync.WaitGroup
	var mu sync.Mutex
	var done []store.Pending
	for _, p := range entries {
		wg.Go(func() {
			if _, err := j.batcher.submit(ctx, p.Command()); err == nil {
				mu.Lock()
				defer mu.Unlock()
				done = append(done, p)
			}
		})
	}
	wg.Wait()
	// The barrier makes the revocations part of this node's own state, so that it
	// goes on saying "revoked" if it is cut off again at once.
	wait, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	if len(done) == 0 || !j.batcher.barrier(wait) || j.dir.Journal.Remove(done) != nil {
		return false
	}
	j.shrunk.fire()
	j.log.Info("committed revocations from the journal", "count", len(done), "left", j.dir.Journal.Len())
	return len(done) == len(entries)
}

// spread runs until ctx ends. It is silent while this node has a lease, so
// entries cannot bounce between nodes that are committing them.
func (j *journal) spread(ctx context.Context) {
	type listener struct {
		busy  sync.Mutex
		heard uint64 // the highest serial sent
	}
	var sends sync.WaitGroup
	defer sends.Wait()
	listeners := make(map[gossip.Peer]*listener)
	for grown := j.grown.next(); sleep(ctx, probeInterval, grown); {
		grown = j.grown.next()
		if j.dir.Journal.Len() == 0 || j.replica.hasLease() {
			continue
		}
		alive, cluster := j.table.Alive(), j.dir.Identity().Cluster
		maps.DeleteFunc(listeners, func(p gossip.Peer, _ *listener) bool { return !slices.Contains(alive, p) })
		for _, p := range alive {
			if p.ID == j.self || p.Cluster != cluster {
				continue
			}
			if listeners[p] == nil {
				listeners[p] = &listener{}
			}
			if l := listeners[p]; l.busy.TryLock() {
				sends.Go(func() {
					defer l.busy.Unlock()
					l.heard = j.tell(ctx, p, l.heard)
				})
			}
		}
	}
}

// tell sends p the entries after a serial, and returns the last serial sent.
func (j *journal) tell(ctx context.Context, p gossip.Peer, heard uint64) uint64 {
	for entries := range slices.Chunk(j.dir.Journal.After(heard), journalStep) {
		msg, err := json.Marshal(rumour{Cluster: p.Cluster, Revocations: entries})
		if err != nil || j.gossip.Send(p, msg) != nil {
			sleep(ctx, probeInterval, nil)
			break
		}
		heard = entries[len(entries)-1].Serial
	}
	return heard
}

// receive journals what another node could not commit.
func (j *journal) receive(msg []byte) {
	var r rumour
	if json.Unmarshal(msg, &r) != nil || r.Cluster != j.dir.Identity().Cluster {
		return
	}
	news := slices.DeleteFunc(r.Revocations, func(p store.Pending) bool {
		_, known := j.dir.Journal.Lookup(p.Key())
		return known || j.replica.machine.Period(p.Key()).State.Ended()
	})
	// If the journal is full, the sender still has them.
	if len(news) > 0 && j.dir.Journal.Add(news...) == nil {
		j.grown.fire()
	}
}
