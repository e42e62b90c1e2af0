package cluster

import (
	"context"
	"slices"
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

// journalCommitter empties the journal into the log.
type journalCommitter struct {
	journal        *journal
	batcher        *batcher
	revokeMatching func(context.Context, fsm.StartBulk) (int, error)
}

// run commits the entries whenever this node has a read lease, until ctx ends.
func (c *journalCommitter) run(ctx context.Context) {
	for j := c.journal; ; {
		grown, renewed := j.grown.next(), j.replica.ownApplied.next()
		if j.len() > 0 && j.replica.hasLease() {
			for entries := range slices.Chunk(j.entries.After(0), journalStep) {
				if !c.commit(ctx, entries) {
					break
				}
			}
		}
		if j.len() == 0 {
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

// commit removes each entry from the journal once it is committed, fenced and applied here.
func (c *journalCommitter) commit(ctx context.Context, entries []store.Pending) (all bool) {
	j := c.journal
	// Ids go first. A provider's logout leaves a tombstone under the era's name, which
	// must stop new sessions of that era before the existing ones are revoked.
	done := c.submitAll(ctx, entries, false)
	done = append(done, c.submitAll(ctx, entries, true)...)
	// The barrier makes the revocations part of this node's own state, so that it
	// goes on saying "revoked" if it is cut off again at once.
	limit, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	if len(done) == 0 || !c.batcher.barrier(limit) || c.followReplacements(done) != nil || j.entries.Remove(done) != nil {
		return false
	}
	j.shrunk.notify()
	j.log.Info("committed revocations from the journal", "count", len(done), "left", j.len())
	return len(done) == len(entries)
}

func (c *journalCommitter) followReplacements(done []store.Pending) error {
	for _, p := range done {
		if next, ok := forReplacement(c.journal.replica.machine, p); ok {
			if err := c.journal.add(next); err != nil {
				return err
			}
		}
	}
	return nil
}

// forReplacement turns p against the session that carries on the login of its own,
// if that was replaced after p was received. A logout by era or subject covers such
// sessions by itself.
func forReplacement(state *fsm.Machine, p store.Pending) (store.Pending, bool) {
	if p.IsBulk() || state.Record(p.Key()).EndedAt < p.At {
		return p, false
	}
	last, first := state.LastOfLogin(p.Key()), p.ID
	p.ID, p.Tombstone = last.ID, 0
	return p, last.State == fsm.Active && last.ID != first
}

// submitAll submits either the bulk entries or the others, all at once, and returns those that are done.
func (c *journalCommitter) submitAll(ctx context.Context, entries []store.Pending, bulk bool) (done []store.Pending) {
	var all sync.WaitGroup
	var mu sync.Mutex
	for _, p := range entries {
		if p.IsBulk() != bulk {
			continue
		}
		all.Go(func() {
			if c.submit(ctx, p) == nil {
				mu.Lock()
				defer mu.Unlock()
				done = append(done, p)
			}
		})
	}
	all.Wait()
	return done
}

func (c *journalCommitter) submit(ctx context.Context, p store.Pending) (err error) {
	if p.IsBulk() {
		_, err = c.revokeMatching(ctx, p.BulkCommand())
	} else {
		_, err = c.batcher.submit(ctx, p.Command(c.journal.format()))
	}
	return err
}
