package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

const (
	// Joins are eager for a while after the start, when the others are starting too.
	eagerJoin    = 100 * time.Millisecond
	eagerFor     = 5 * time.Second
	troubledJoin = time.Second
	quietJoin    = 30 * time.Second
)

// discovery keeps a node in touch with the others. memberlist forgets a node
// that stays silent, so a long partition heals only by joining again.
type discovery struct {
	*core
	founding *founding
	hint     atomic.Pointer[string] // why the node has not found its cluster
}

func newDiscovery(c *core) *discovery {
	return &discovery{core: c, founding: &founding{core: c, client: peer.NewClient(c.network, peer.Forming, c.cfg.timers().call)}}
}

// run lasts until ctx ends.
func (d *discovery) run(ctx context.Context) {
	var lastJoin time.Time
	for started := time.Now(); ; {
		if d.troubled() || time.Since(lastJoin) > quietJoin {
			lastJoin = time.Now()
			d.setHint(d.search(ctx))
		}
		d.rememberPeers()
		pause := troubledJoin
		if time.Since(started) < eagerFor {
			pause = eagerJoin
		}
		if !sleep(ctx, pause, nil) {
			return
		}
	}
}

func (d *discovery) troubled() bool {
	for id := range suffrages(d.raft) {
		if p, _ := d.table.Lookup(id); !p.Alive {
			return true
		}
	}
	return !d.replica.hasLease()
}

func (d *discovery) setHint(err error) {
	if err == nil {
		d.hint.Store(nil)
		return
	}
	d.hint.Store(new(err.Error()))
}

// search joins every address known, and says what still keeps the node from its cluster.
func (d *discovery) search(ctx context.Context) error {
	id := d.dir.Identity()
	addrs := slices.Clone(d.cfg.Join)
	for _, p := range id.Peers {
		if !slices.Contains(addrs, p.GossipAddr) {
			addrs = append(addrs, p.GossipAddr)
		}
	}
	var silent, wrongSecret error
	strangers := 0
	for i, err := range d.gossip.Join(ctx, addrs)[:len(d.cfg.Join)] {
		if err != nil {
			silent = fmt.Errorf("cannot join %s: %w", addrs[i], err)
		}
		if errors.Is(err, gossip.ErrWrongSecret) {
			wrongSecret = silent
			strangers++
		}
	}
	// A newcomer that most of the others turn away is the one in the wrong.
	others := len(d.cfg.Join)
	if self, _ := d.table.Lookup(d.self); slices.Contains(d.cfg.Join, self.GossipAddr) {
		others--
	}
	if id.Cluster == "" && strangers >= quorum(others) {
		d.fatal(fmt.Errorf("%w; check cluster.secret", wrongSecret))
	}
	if !d.founding.done() {
		if err := d.founding.try(ctx, cmp.Or(wrongSecret, silent)); err != nil {
			return fmt.Errorf("this node is waiting to form or join a cluster: %w", err)
		}
	}
	if d.replica.hasLease() {
		return nil
	}
	return cmp.Or(d.askAround(ctx), wrongSecret)
}

// askAround looks for a reason why the cluster ignores this node. Only the
// others' committed state can say that it was removed.
func (d *discovery) askAround(ctx context.Context) (hint error) {
	cluster := d.dir.Identity().Cluster
	for _, p := range d.table.Alive() {
		switch {
		case p.ID == d.self || p.Cluster == "":
		case p.Cluster != cluster:
			hint = fmt.Errorf("node %s belongs to another cluster", p.Name)
		default:
			report, err := d.askReport(ctx, p.ID)
			if err == nil && report.AskerRemoved {
				d.fatal(fmt.Errorf("this node was removed from the cluster; to join it again, empty data directory %s", d.dir.Path))
			}
			if err == nil && report.Name == d.cfg.Name {
				hint = fmt.Errorf("another running node is named %q; give each its own node.name", p.Name)
			}
		}
	}
	return hint
}

// rememberPeers stores the members' addresses, so that a restart finds them
// even if the nodes in cluster.join are gone.
func (d *discovery) rememberPeers() {
	members := suffrages(d.raft)
	if len(members) == 0 {
		return
	}
	var peers []gossip.Peer
	for id := range members {
		if p, ok := d.table.Lookup(id); ok && id != d.self {
			p.Alive = false
			peers = append(peers, p)
		}
	}
	slices.SortFunc(peers, func(a, b gossip.Peer) int { return cmp.Compare(a.ID, b.ID) })
	if !slices.Equal(peers, d.dir.Identity().Peers) {
		_ = d.dir.UpdateIdentity(func(id *store.Identity) { id.Peers = peers }) // a failure is fatal by itself
	}
	d.table.Prune(func(id string) bool { _, member := members[id]; return member })
}
