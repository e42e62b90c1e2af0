package cluster

import (
	"context"
	"errors"
	"log/slog"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

// journalStep is how many entries are committed at a time.
const journalStep = 1000

// journal keeps the revocations that could not be committed, makes this node
// honour them, and commits them when a quorum is back. journal_gossip.go passes
// them to the nodes in reach. Nothing else uses the journal's store.
//
// An entry names a session, an era or a subject: see store.Pending. It leaves only
// after its revocation has been applied here, so a reader that asks the journal
// first and the state second cannot miss it in both.
type journal struct {
	entries   *store.Journal
	replica   *replica
	clusterID func() string
	format    func() int // the cluster's
	maxFormat int        // this node's
	log       *slog.Logger

	grown  notifier
	shrunk notifier
}

func (j *journal) len() int { return j.entries.Len() }

// has reports whether a revocation of the session is journalled under its id.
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

// hasBulk reports whether an era or a subject is journalled. Which sessions that
// covers can be told only from their records.
func (j *journal) hasBulk() bool { return j.entries.HasBulk() }

// mayCoverOnceBound reports whether a bind that this node has missed could have
// given the session a journalled era or subject. A read lease rules such a bind out.
func (j *journal) mayCoverOnceBound(p fsm.Period) bool {
	return j.hasBulk() && p.Binding != fsm.Bound && p.Binding != fsm.NeverBound
}

// overlay marks r as revoked, and reports true, if its revocation is journalled.
func (j *journal) overlay(r *fsm.Record) bool {
	p, ok := j.entries.Covering(r)
	if ok && !r.State.Ended() {
		r.State, r.EndedAt, r.RevocationReceivedAt, r.Revocation = fsm.Revoked, p.At, p.At, p.Attribution()
	}
	return ok
}

// first returns the journalled revocation of c's session, or c if there is
// none. The record must name whoever revoked the session first.
func (j *journal) first(c fsm.Revoke) fsm.Revoke {
	if p, ok := j.entries.Lookup(c.Key); ok {
		p.Tombstone = max(p.Tombstone, c.Tombstone)
		return p.Command(j.format())
	}
	return c
}

// add returns once p is on disk. Its error is fit to show to an API caller.
func (j *journal) add(p store.Pending) error {
	defer j.grown.notify()
	err := j.entries.Add(p)
	if err != nil && !errors.Is(err, store.ErrJournalFull) && !errors.Is(err, store.ErrJournalSealed) {
		return errors.New("this node's disk has failed") // the cause is for the log, not for callers
	}
	return err
}
