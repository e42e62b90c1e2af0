package cluster

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Submit commits a command at most once and returns its outcome. If the command
// can take validity away, no node says otherwise once Submit has returned.
func (n *Node) Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error) {
	if n.ctx.Err() != nil {
		return fsm.Outcome{}, fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, n.obstacle())
	}
	if revoke, ok := c.(fsm.Revoke); ok {
		c = n.journal.first(revoke)
	} else if key, ok := fsm.Target(c); ok && n.journal.len() > 0 {
		if p, journalled, err := n.journalled(ctx, key); err != nil {
			return fsm.Outcome{}, err
		} else if journalled {
			return fsm.Outcome{Code: fsm.Ended, Now: n.Now(), Period: p}, nil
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
	done, err := n.memory.admit(ctx, c)
	if err != nil {
		n.shed.Add(1)
		return fsm.Outcome{}, err
	}
	defer done()
	outcome, err := n.batcher.submit(ctx, c)
	if _, ok := c.(fsm.WriteValues); ok && err == nil && outcome.Version != 0 {
		n.replica.fencedValues.finished(outcome.Version)
	}
	return outcome, err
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

// journalled reports whether the journal revokes a session, and its period if so. A
// record that this node has yet to apply may be of a journalled era or subject, so
// while there is one of those, a "no" waits for a barrier.
func (n *Node) journalled(ctx context.Context, key fsm.Key) (p fsm.Period, journalled bool, err error) {
	r, _, journalled := n.record(byKey(key))
	if !journalled && n.journal.hasBulk() {
		if err = n.Barrier(ctx); err == nil {
			r, _, journalled = n.record(byKey(key))
		}
	}
	return r.Period, journalled, err
}

// exists reports whether c's session or value is known here, so that c adds nothing.
func (n *Node) exists(c fsm.Command) bool {
	if attempt, ok := c.(fsm.Attempt); ok {
		c = attempt.Command
	}
	if _, ok := c.(fsm.WriteValues); ok {
		return n.State().Growth(c).Bytes == 0
	}
	if replace, ok := c.(fsm.Replace); ok {
		return n.State().Period(fsm.Key{Realm: replace.New.Realm, ID: replace.OldID}).State.Ended() // it is a repeat at most
	}
	key, ok := fsm.Target(c)
	return ok && n.State().Period(key).State != fsm.Unknown
}

// TouchLater reports activity on a session that a check has just found valid,
// without waiting for the commit. It declines, and the caller should Submit an
// fsm.Touch, if the deadline is too near to outlast a change of leader, or too
// much is waiting already.
func (n *Node) TouchLater(key fsm.Key, p fsm.Period, r clusterapi.Reading) bool {
	if p.State != fsm.Active || r.Stale || !n.canWait(p.Deadline, r) {
		return false
	}
	added, full := n.batcher.touches.add(key)
	if full {
		n.batcher.want(false)
	}
	return added
}

// canWait reports whether a deadline is far enough off to outlast a change of leader.
func (n *Node) canWait(deadline fsm.Time, r clusterapi.Reading) bool {
	return deadline.Sub(r.Now) >= fsm.DurationOf(n.cfg.Lease+time.Second)
}
