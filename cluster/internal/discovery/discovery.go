// Package discovery finds a node its cluster: it joins the gossip pool, keeps
// joining while members are missing, and founds a cluster where there is none.
package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// The pauses between joins: just after the start, when the others are starting
	// too; while something is wrong; and otherwise.
	eagerJoin    = 100 * time.Millisecond
	eagerFor     = 5 * time.Second
	troubledJoin = time.Second
	quietJoin    = 30 * time.Second
)

// IdentityStore keeps a node's identity on disk.
type IdentityStore interface {
	Identity() store.Identity
	UpdateIdentity(change func(*store.Identity)) error
}

// Raft is the part of [raft.Raft] that finding and founding a cluster needs.
type Raft interface {
	consensus.Configured
	LastIndex() uint64
	BootstrapCluster(raft.Configuration) raft.Future
}

// Config is what a Discovery uses of its node.
type Config struct {
	Name        string
	Join        []string // gossip addresses or DNS names
	DataDir     string   // only to name it in messages
	MaxFormat   int      // the highest that the node agrees to
	CallTimeout time.Duration

	Identity IdentityStore
	Raft     Raft
	Network  *peer.Network
	Gossip   *gossip.Gossip
	Table    *gossip.Table

	// Serving reports whether the node has a read lease.
	Serving   func() bool
	AskReport func(ctx context.Context, id string) (peer.Report, error)
	// Fatal is told of a fault after which the process must end.
	Fatal  func(error)
	Logger *slog.Logger
}

// Discovery keeps a node in touch with the others. memberlist forgets a node
// that stays silent, so a long partition heals only by joining again.
type Discovery struct {
	cfg      Config
	self     string
	founding *founding
	obstacle atomic.Pointer[error]
}

// New returns a Discovery that does nothing until Run.
func New(cfg Config) *Discovery {
	self := cfg.Identity.Identity().Node
	return &Discovery{cfg: cfg, self: self, founding: &founding{
		self: self, identity: cfg.Identity, raft: cfg.Raft, network: cfg.Network, gossip: cfg.Gossip, table: cfg.Table,
		client: peer.NewClient(cfg.Network, peer.Forming, cfg.CallTimeout), callTimeout: cfg.CallTimeout,
		fatal: cfg.Fatal, log: cfg.Logger,
	}}
}

// Founder answers the nodes that propose to found a cluster with this one.
func (d *Discovery) Founder() peer.Founder { return d.founding }

// Obstacle says why the node has not found its cluster. It is nil if no reason is known.
func (d *Discovery) Obstacle() error {
	if err := d.obstacle.Load(); err != nil {
		return *err
	}
	return nil
}

// Run lasts until ctx ends.
func (d *Discovery) Run(ctx context.Context) {
	var lastJoin time.Time
	for started := time.Now(); ; {
		if d.troubled() || time.Since(lastJoin) > quietJoin {
			lastJoin = time.Now()
			d.obstacle.Store(new(d.search(ctx)))
		}
		d.rememberPeers()
		pause := troubledJoin
		if time.Since(started) < eagerFor {
			pause = eagerJoin
		}
		if !wait.Sleep(ctx, pause) {
			return
		}
	}
}

// troubled reports whether a member is missing from gossip, or this node is not serving.
func (d *Discovery) troubled() bool {
	for id := range consensus.MembersOf(d.cfg.Raft) {
		if p, _ := d.cfg.Table.Lookup(id); !p.Alive {
			return true
		}
	}
	return !d.cfg.Serving()
}

// search joins every address known, and says what still keeps the node from its cluster.
func (d *Discovery) search(ctx context.Context) error {
	id := d.cfg.Identity.Identity()
	addrs := slices.Clone(d.cfg.Join)
	for _, p := range id.Peers {
		if !slices.Contains(addrs, p.GossipAddr) {
			addrs = append(addrs, p.GossipAddr)
		}
	}
	var silent, wrongSecret error
	strangers := 0
	for i, err := range d.cfg.Gossip.Join(ctx, addrs)[:len(d.cfg.Join)] {
		if err != nil {
			silent = fmt.Errorf("cannot join %s: %w", addrs[i], err)
		}
		if errors.Is(err, gossip.ErrWrongSecret) {
			wrongSecret = silent
			strangers++
		}
	}
	// If most of the others have another secret, a node that has no cluster yet is
	// the one that is misconfigured.
	others := len(d.cfg.Join)
	if self, _ := d.cfg.Table.Lookup(d.self); slices.Contains(d.cfg.Join, self.GossipAddr) {
		others--
	}
	if id.Cluster == "" && strangers >= consensus.Quorum(others) {
		d.cfg.Fatal(fmt.Errorf("%w; check cluster.secret", wrongSecret))
	}
	if !d.founding.done() {
		if err := d.founding.try(ctx, cmp.Or(wrongSecret, silent)); err != nil {
			return fmt.Errorf("this node is waiting to form or join a cluster: %w", err)
		}
	}
	if d.cfg.Serving() {
		return nil
	}
	return cmp.Or(d.askAround(ctx), wrongSecret)
}

// askAround looks for a reason why the cluster ignores this node. Only the
// others' committed state can say that it was removed.
func (d *Discovery) askAround(ctx context.Context) (obstacle error) {
	cluster := d.cfg.Identity.Identity().Cluster
	for _, p := range d.cfg.Table.Alive() {
		switch {
		case p.ID == d.self || p.Cluster == "":
		case p.Cluster != cluster:
			obstacle = fmt.Errorf("node %s belongs to another cluster", p.Name)
		default:
			report, err := d.cfg.AskReport(ctx, p.ID)
			if err == nil && report.AskerRemoved {
				d.cfg.Fatal(fmt.Errorf("this node was removed from the cluster; to join it again, empty data directory %s", d.cfg.DataDir))
			}
			if err == nil && report.ClusterFormat > d.cfg.MaxFormat {
				obstacle = fmt.Errorf("the cluster is in format %d, and this node agrees to format %d at most; upgrade it, or remove its cluster.max_format",
					report.ClusterFormat, d.cfg.MaxFormat)
			}
			if err == nil && report.Name == d.cfg.Name {
				obstacle = fmt.Errorf("another running node is named %q; give each its own node.name", p.Name)
			}
		}
	}
	return obstacle
}

// rememberPeers stores the members' addresses, so that a restart finds them
// even if the nodes in cluster.join are gone.
func (d *Discovery) rememberPeers() {
	members := consensus.MembersOf(d.cfg.Raft)
	if len(members) == 0 {
		return
	}
	var peers []gossip.Peer
	for id := range members {
		if p, ok := d.cfg.Table.Lookup(id); ok && id != d.self {
			p.Alive = false
			peers = append(peers, p)
		}
	}
	slices.SortFunc(peers, func(a, b gossip.Peer) int { return cmp.Compare(a.ID, b.ID) })
	if !slices.Equal(peers, d.cfg.Identity.Identity().Peers) {
		_ = d.cfg.Identity.UpdateIdentity(func(id *store.Identity) { id.Peers = peers }) // a failure is fatal by itself
	}
	d.cfg.Table.Prune(members.Has)
}
