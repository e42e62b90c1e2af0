package cluster

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

// journalStep is how many entries are committed, or gossiped, at a time.
const journalStep = 1000

// journal keeps the revocations that could not be committed, makes this node
// honour them, and commits them when a quorum is back. journal_gossip.go passes
// them to the nodes in reach. Nothing else uses the journal's store.
type journal struct {
	entries   *store.Journal
	replica   *replica
	clusterID func() string
	log       *slog.Logger

	grown  notifier
	shrunk notifier
}

func (j *journal) len() int { return j.entries.Len() }

// has reports whether a revocation of the session is journalled. An entry leaves
// only after its revocation has been applied here, so a reader that asks the
// journal first and the state second cannot miss it in both.
func (j *journal) has(key fsm.Key) bool {
	_, ok := j.entries.Lookup(key)
	return ok
}

// awaitEmpty reports false if ctx ends before every entry has been committed.
func (j *journal) awaitEmpty(ctx context.Context) bool {
	return j.shrunk.until(ctx, func() bool { return j.len() == 0 })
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
	p, ok := j.entries.Lookup(r.Key)
	if ok && !r.State.Ended() {
		r.State, r.EndedAt, r.Revocation = fsm.Revoked, p.At, p.Command().Attribution
	}
	return ok
}

// first returns the journalled revocation of c's session, or c if there is
// none. The record must name whoever revoked the session first.
func (j *journal) first(c fsm.Revoke) fsm.Revoke {
	if p, ok := j.entries.Lookup(c.Key); ok {
		return p.Command()
	}
	return c
}

// add returns once c is on disk. Its error is fit to show to an API caller.
func (j *journal) add(c fsm.Revoke) error {
	defer j.grown.notify()
	err := j.entries.Add(store.NewPending(c, j.replica.now()))
	if err != nil && !errors.Is(err, store.ErrJournalFull) {
		return errors.New("this node's disk has failed") // the cause is for the log, not for callers
	}
	return err
}

// commit submits the entries to b whenever this node has a read lease, until ctx
// ends. An entry leaves the journal only once it is committed, fenced and applied here.
func (j *journal) commit(ctx context.Context, b *batcher) {
	for {
		grown, renewed := j.grown.next(), j.replica.ownApplied.next()
		if j.len() > 0 && j.replica.hasLease() {
			for entries := range slices.Chunk(j.entries.After(0), journalStep) {
				if !j.commitSome(ctx, b, entries) {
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

func (j *journal) commitSome(ctx context.Context, b *batcher, entries []store.Pending) (all bool) {
	var wg sync.WaitGroup
	var mu sync.Mutex
	var done []store.Pending
	for _, p := range entries {
		wg.Go(func() {
			if _, err := b.submit(ctx, p.Command()); err == nil {
				mu.Lock()
				defer mu.Unlock()
				done = append(done, p)
			}
		})
	}
	wg.Wait()
	// The barrier makes the revocations part of this node's own state, so that it
	// goes on saying "revoked" if it is cut off again at once.
	limit, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	if len(done) == 0 || !b.barrier(limit) || j.entries.Remove(done) != nil {
		return false
	}
	j.shrunk.notify()
	j.log.Info("committed revocations from the journal", "count", len(done), "left", j.len())
	return len(done) == len(entries)
}
