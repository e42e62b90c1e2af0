package cluster

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

// The voters' wall clocks have jumped if a majority of them are ahead of
// consensus time by more than any outage explains. Either they or consensus time
// are then wrong, and a step cannot be taken back. So the leader waits to see
// whether the jump lasts, and until then no node vouches for a deadline inside the gap.
const (
	// largeJump is the least that counts as a jump.
	largeJump = 5 * time.Second
	// jumpPatience is how long a majority must keep the new time before the leader steps to it.
	jumpPatience = 20 * time.Second
	// witnessWait is how long a new leader looks for a node that can tell a jump from an outage.
	witnessWait = 2 * time.Second
)

// jumpTimer measures how long the voters' clocks have stayed at one distance from consensus time.
type jumpTimer struct {
	gap             time.Duration
	since, lastSeen mono.Time
}

// observe notes that a majority's clocks are gap ahead, and returns for how long
// they have been. It starts again if they moved, or went unread for a while.
func (j *jumpTimer) observe(gap time.Duration, now mono.Time) time.Duration {
	if j.gap == 0 || (gap-j.gap).Abs() > largeJump || now.Sub(j.lastSeen) > sampleLife {
		j.gap, j.since = gap, now
	}
	j.lastSeen = now
	return now.Sub(j.since)
}

// witnessedTime returns the latest estimate of consensus time among the nodes
// that have followed it by their monotonic clocks. Without such a node, an outage
// of any length may lie behind. Each is given the benefit of its doubt, or the
// time that an entry spent waiting for a quorum would pass for a jump.
func witnessedTime(results map[string]probe, now mono.Time) (latest time.Time, witnessed bool) {
	for _, p := range results {
		// A node of format 1 does not say whether it knows the time, but only one that does can see a skew.
		if !p.ok || !p.KnowsTime && p.Skew.Abs() < stepAlways {
			continue
		}
		if estimate := time.Unix(0, p.Wall).Add(now.Sub(p.endedAt) - p.Skew + p.SkewExcess); estimate.After(latest) {
			latest, witnessed = estimate, true
		}
	}
	return latest, witnessed
}

// clockGap is how far the voters' clocks have jumped ahead of consensus time, as
// this node last heard from a leader. It is zero unless a leader awaits the end of a jump.
type clockGap struct {
	length atomic.Int64

	mu    sync.Mutex
	index uint64 // of the entry with whose receipt length came
}

func (g *clockGap) get() time.Duration { return time.Duration(g.length.Load()) }

// note ignores a receipt that a later one has overtaken.
func (g *clockGap) note(index uint64, length time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if index >= g.index {
		g.index = index
		g.length.Store(int64(length))
	}
}

func jumpWarning(gap, patience time.Duration) string {
	return fmt.Sprintf("the wall clocks of a majority of voters have jumped %s ahead of the cluster's time, which follows them if they stay there for %s; "+
		"if they are wrong, correct them or stop the nodes now. Meanwhile checks of sessions that would expire in between get 503",
		gap.Round(time.Second), patience)
}

// refuseInGap fails for a command whose outcome would say "valid" of a session or
// a ticket that has expired if the voters' clocks are right.
func (n *Node) refuseInGap(ctx context.Context, c fsm.Command) (err error) {
	if n.replica.gap.get() == 0 {
		return nil
	}
	switch c := c.(type) {
	case fsm.Revoke: // is right whatever the time
	case fsm.Attempt:
		err = n.refuseInGap(ctx, c.Command)
	case fsm.TouchMany:
		_, _, err = n.CheckMany(ctx, c.Realm, c.IDs)
	case fsm.WriteValues:
		for _, step := range c.Steps {
			if err == nil && step.Op != fsm.DeleteValue {
				_, _, err = n.ReadValue(ctx, step.Key)
			}
			for _, link := range step.Links {
				if session := n.State().RecordByRef(c.Realm, link.Session); err == nil && session.State == fsm.Active {
					_, _, err = n.Check(ctx, session.Key, 0)
				}
			}
		}
	case fsm.RedeemTicket:
		if ticket := n.State().Ticket(c.Realm, c.Digest); ticket.State == fsm.Active {
			err = n.reading(n.replica.readLease.Lease(), mono.Now()).Undecided(ticket.ExpiresAt)
		}
	default:
		if key, ok := fsm.Target(c); ok {
			_, _, err = n.Check(ctx, key, 0)
		}
	}
	return err
}
