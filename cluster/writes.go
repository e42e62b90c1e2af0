package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// Submit commits a command at most once and returns its outcome. If the command
// can take validity away, no node says otherwise once Submit has returned.
func (n *Node) Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error) {
	if n.ctx.Err() != nil {
		return fsm.Outcome{}, fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, n.obstacle())
	}
	if revoke, ok := c.(fsm.Revoke); ok {
		c = n.journal.first(revoke)
	} else if key, ok := fsm.Target(c); ok {
		if n.journal.has(key) {
			return fsm.Outcome{Code: fsm.Ended, Now: n.Now(), Period: journalledPeriod(n.State().Period(key))}, nil
		}
	}
	last := n.batcher.lastCommit()
	if err := n.failFast(ctx, last.at); err != nil {
		return fsm.Outcome{}, err
	}
	if short := n.shortOfDisk(last); short != "" && fsm.Creates(c) && !n.exists(c) {
		n.shed.Add(1)
		return fsm.Outcome{}, fmt.Errorf("%w: free disk space on node %s is below node.min_free_disk, so nothing new is created", clusterapi.ErrUnavailable, short)
	}
	if err := n.refuseInGap(ctx, c); err != nil {
		return fsm.Outcome{}, err
	}
	if err := n.refusePurge(ctx, c); err != nil {
		return fsm.Outcome{}, err
	}
	return n.batcher.submit(ctx, c)
}

// shortOfDisk names the node whose lack of disk space stops creates here: this
// one, or the leader. It is empty if both have room.
func (n *Node) shortOfDisk(last commitNote) string {
	switch {
	case n.dir.Disk.Low():
		return cmp.Or(n.cfg.Name, n.self)
	case last.diskLow && last.leader == n.leadership.current().id:
		return n.reports.nameOf(last.leader)
	}
	return ""
}

// exists reports whether c's session is known here, so that c creates nothing.
func (n *Node) exists(c fsm.Command) bool {
	key, ok := fsm.Target(c)
	return ok && n.State().Period(key).State != fsm.Unknown
}

// Revoke is Submit for a revocation, except that one which cannot be committed
// is journalled: the outcome is then fsm.Journalled, and this node refuses the
// session from then on. It goes on if the caller leaves.
func (n *Node) Revoke(ctx context.Context, c fsm.Revoke) (fsm.Outcome, error) {
	journalled := n.journal.has(c.Key)
	failure := clusterapi.ErrUnavailable
	if !journalled && n.replica.hasLease() {
		outcome, err := n.Submit(context.WithoutCancel(ctx), c)
		if err == nil {
			return outcome, nil
		}
		if errors.Is(err, clusterapi.ErrOutcomeUnknown) {
			failure = clusterapi.ErrOutcomeUnknown
		}
	}
	p := n.State().Period(c.Key)
	if p.State == fsm.Expired {
		return fsm.Outcome{Code: fsm.Ended, Now: n.Now(), Period: p}, nil
	}
	// Even a session that is revoked here needs its fence, and so a quorum.
	if !journalled {
		if err := n.journal.add(c); err != nil {
			return fsm.Outcome{}, fmt.Errorf("%w: %s", failure, err.Error())
		}
	}
	return fsm.Outcome{Code: fsm.Journalled, Now: n.Now(), Period: journalledPeriod(p)}, nil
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

// TouchLater reports activity on a session that a check has just found valid,
// without waiting for the commit. It declines, and the caller should Submit an
// fsm.Touch, if the deadline is too near to outlast a change of leader, or too
// much is waiting already.
func (n *Node) TouchLater(key fsm.Key, p fsm.Period, r clusterapi.Reading) bool {
	if p.State != fsm.Active || r.Stale || p.Deadline.Sub(r.Now).Std() < n.cfg.Lease+time.Second {
		return false
	}
	added, full := n.batcher.touches.add(key)
	if full {
		n.batcher.want(false)
	}
	return added
}
