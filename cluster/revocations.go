package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// Revoke is Submit for a revocation, except that one which cannot be committed
// is journalled: the outcome is then fsm.Journalled, and this node refuses the
// session from then on. It goes on if the caller leaves.
func (n *Node) Revoke(ctx context.Context, c fsm.Revoke) (fsm.Outcome, error) {
	journalled, received := n.journal.has(c.Key), n.Now()
	var attempt error
	if !journalled && n.replica.hasLease() {
		outcome, err := n.Submit(context.WithoutCancel(ctx), c)
		if err == nil {
			return outcome, nil
		}
		attempt = err
	}
	p := n.State().Period(c.Key)
	if p.State == fsm.Expired {
		return fsm.Outcome{Code: fsm.Ended, Now: n.Now(), Period: p}, nil
	}
	// Even a session that is revoked here needs its fence, and so a quorum.
	// A provider's logout adds its tombstone to a DELETE that was journalled before it.
	if pending := store.NewPending(c, received); !journalled || c.Tombstone > 0 && !n.journal.entries.Has(pending) {
		if err := n.journalAfter(attempt, pending); err != nil {
			return fsm.Outcome{}, err
		}
	}
	return fsm.Outcome{Code: fsm.Journalled, Now: n.Now(), Period: journalledPeriod(p)}, nil
}

// RevokeOrJournal is RevokeMatching for an identity provider's logout, which is
// seldom sent twice. One that cannot be committed is journalled, and this node
// refuses its sessions from then on. c selects by either era or subject, with
// a cut-off as its only other limit. While the cluster is in format 1, whose
// journal takes only ids, it fails without a quorum.
func (n *Node) RevokeOrJournal(ctx context.Context, c fsm.StartBulk) error {
	p, err := store.NewPendingBulk(c, n.Now())
	if err != nil {
		return err
	}
	canJournal := p.Format() <= n.Format()
	if !canJournal || n.replica.hasLease() {
		if _, err = n.RevokeMatching(context.WithoutCancel(ctx), c); err == nil || !canJournal {
			return err
		}
	}
	return n.journalAfter(err, p)
}

// journalAfter journals p. attempt is the error of the attempt to commit it, if one was made.
func (n *Node) journalAfter(attempt error, p store.Pending) error {
	err := n.journal.add(p)
	switch {
	case err == nil:
		return nil
	case errors.Is(attempt, clusterapi.ErrOutcomeUnknown):
		return fmt.Errorf("%w: %s", clusterapi.ErrOutcomeUnknown, err.Error())
	default:
		return fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, err.Error())
	}
}

// RevokeMatching revokes every active session that c picks, and returns how
// many once they are all fenced. It waits for as long as the cluster makes
// progress. The revocation goes on if the caller leaves.
func (n *Node) RevokeMatching(ctx context.Context, c fsm.StartBulk) (int, error) {
	_, _ = rand.Read(c.Job[:]) // never fails
	outcome, err := n.Submit(context.WithoutCancel(ctx), c)
	if err != nil || outcome.Code != fsm.Pending {
		return outcome.Count, err
	}
	for outcome.Code == fsm.Pending && err == nil {
		if err = n.awaitBulk(ctx, c.Job); err == nil {
			outcome, err = n.Submit(ctx, fsm.FinishBulk{Job: c.Job, Selector: c.Selector})
		}
	}
	if err != nil || outcome.Code != fsm.OK {
		return 0, fmt.Errorf("%w: the revocation has begun and goes on; repeat it to wait for its end", clusterapi.ErrOutcomeUnknown)
	}
	return outcome.Count, nil
}

// awaitBulk returns once the job has ended or vanished, as far as this node knows.
func (n *Node) awaitBulk(ctx context.Context, job fsm.Digest) error {
	if err := n.Barrier(ctx); err != nil {
		return err
	}
	for {
		news := n.News()
		if _, done, known := n.State().BulkProgress(job); done || !known {
			return nil
		}
		if !n.replica.hasLease() {
			if err := n.Barrier(ctx); err != nil {
				return err
			}
		}
		if !wait.SleepOrWake(ctx, probeInterval, news) {
			return ctx.Err()
		}
	}
}
