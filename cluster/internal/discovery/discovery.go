// Package discovery finds a node its cluster: it joins the gossip pool, keeps
// joining while members are missing, and founds a cluster where there is none. It
// also keeps out what does not belong: copies, namesakes and second clusters.
package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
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

// ErrRemoved ends a node that its cluster has removed.
var ErrRemoved = errors.New("this node was removed from the cluster")

// History is what the applied log says of a node and its cluster.
type History interface {
	// Epoch returns the state's epoch, in Unix milliseconds, and the consensus time since.
	Epoch() (epoch int64, age time.Duration)
	// FoundingEpoch is zero unless this process has applied the cluster's first entry.
	FoundingEpoch() int64
	// HasServed reports whether a batch of this process has been applied.
	HasServed() bool
	// LastBoot is the latest boot of a node that has sent a batch, or zero.
	LastBoot(node string) uint64
}

// IdentityStore keeps a node's identity on disk.
type IdentityStore interface {
	Identity() store.Identity
	UpdateIdentity(change func(*store.Identity)) error
	ForgetTerm() error
}

// Raft is the part of [raft.Raft] that finding and founding a cluster needs.
type Raft interface {
	consensus.Configured
	LastIndex() uint64
	Stats() map[string]string
	BootstrapCluster(raft.Configuration) raft.Future
}

// Config is what a Discovery uses of its node.
type Config struct {
	Name        string
	Join        []string // gossip addresses or DNS names
	MaxFormat   int      // the highest that the node agrees to
	CallTimeout time.Duration

	Identity IdentityStore
	Raft     Raft
	State    History
	Network  *peer.Network
	Gossip   *gossip.Gossip
	Table    *gossip.Table

	// Serving reports whether the node has a read lease.
	Serving   func() bool
	AskReport func(ctx context.Context, id string) (peer.Report, error)
	// MemberSilent reports whether a member is known not to answer, which gossip takes seconds to notice.
	MemberSilent func() bool
	NameOf       func(id string) string
	// Founded is called once this node has written a new cluster's first configuration.
	Founded func()
	// Fatal is told of a fault after which the node must not take part.
	Fatal  func(error)
	Logger *slog.Logger
}

// Discovery keeps a node in touch with the others. memberlist forgets a node
// that stays silent, so a long partition heals only by joining again.
type Discovery struct {
	cfg      Config
	self     string
	started  time.Time
	standing *standing
	founding *founding

	joinNow   chan struct{}
	triedJoin atomic.Bool // a first round of joins has ended
	obstacle  atomic.Pointer[error]
	findings  atomic.Pointer[findings]
}

// New returns a Discovery that does nothing until Run. It is given a network
// without a cluster id, and a card without a boot.
func New(cfg Config) *Discovery {
	id := cfg.Identity.Identity()
	d := &Discovery{cfg: cfg, self: id.Node, started: time.Now(), joinNow: make(chan struct{}, 1)}
	d.findings.Store(&findings{})
	d.standing = &standing{
		identity: cfg.Identity, raft: cfg.Raft, network: cfg.Network, gossip: cfg.Gossip, fatal: cfg.Fatal, vetted: make(chan struct{}),
	}
	d.founding = &founding{
		self: id.Node, identity: cfg.Identity, raft: cfg.Raft, standing: d.standing, table: cfg.Table,
		client: peer.NewClient(cfg.Network, peer.Forming, cfg.CallTimeout), callTimeout: cfg.CallTimeout,
		founded: cfg.Founded, log: cfg.Logger, wantedAt: d.started, holders: make(map[string]bool),
	}
	if id.Withdrawal != nil {
		d.standing.withdrawn.Store(id.Withdrawal)
		cfg.Fatal(id.Withdrawal)
	} else if store.Starts(id.Boot) == 1 { // its id is new
		self, _ := cfg.Table.Lookup(d.self)
		d.finishVetting(self.Addr)
	}
	d.standing.publish()
	return d
}

// Pledge answers a node that proposes to found a cluster with this one.
func (d *Discovery) Pledge(proposer string, p peer.Pledge) bool {
	return d.founding.pledge(proposer, p)
}

// Vetted is closed once the node has made sure that no other process has its id.
func (d *Discovery) Vetted() <-chan struct{} { return d.standing.vetted }

// Withdraw cuts the node off from its cluster, and tells the others that it takes no part.
func (d *Discovery) Withdraw(w *store.Withdrawal) { d.standing.withdraw(w) }

// ListedMembers are the members as the other nodes list them. It is for a node that has stored nothing.
func (d *Discovery) ListedMembers() []peer.ListedMember { return d.findings.Load().members }

// Obstacle says why the node has not found its cluster. It is nil if no reason is known.
func (d *Discovery) Obstacle() error {
	if err := d.obstacle.Load(); err != nil {
		return *err
	}
	return nil
}

// Run lasts until ctx ends.
func (d *Discovery) Run(ctx context.Context) {
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { d.watch(ctx) })
	for lastJoin := (time.Time{}); ; {
		if d.troubled() || time.Since(lastJoin) > quietJoin {
			lastJoin = time.Now()
			d.obstacle.Store(new(d.search(ctx)))
		}
		d.rememberPeers()
		d.noteFoundingEpoch()
		d.standing.publish()
		pause := troubledJoin
		if time.Since(d.started) < eagerFor {
			pause = eagerJoin
		}
		if !wait.SleepOrWake(ctx, pause, d.joinNow) {
			return
		}
	}
}

// troubled reports whether a member is missing, or this node is not serving.
func (d *Discovery) troubled() bool {
	for id := range consensus.MembersOf(d.cfg.Raft) {
		if p, _ := d.cfg.Table.Lookup(id); !p.Alive {
			return true
		}
	}
	return !d.cfg.Serving() || d.cfg.MemberSilent()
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
	d.triedJoin.Store(true)
	// If most of the others have another secret, a node that has no cluster yet is
	// the one that is misconfigured.
	others := len(d.cfg.Join)
	if self, _ := d.cfg.Table.Lookup(d.self); slices.Contains(d.cfg.Join, self.GossipAddr) {
		others--
	}
	if id.Cluster == "" && strangers >= consensus.Quorum(others) {
		d.cfg.Fatal(fmt.Errorf("%w; check cluster.secret", wrongSecret))
	}
	if !d.standing.isVetted() || d.standing.withdrawn.Load() != nil {
		return cmp.Or(d.otherCluster(), wrongSecret)
	}
	if !d.founding.done() {
		if err := d.founding.try(ctx, cmp.Or(wrongSecret, silent), d.findings.Load().led); err != nil {
			return fmt.Errorf("this node is waiting to form or join a cluster: %w", err)
		}
	}
	if d.cfg.Serving() {
		return nil
	}
	asked := d.askAround(ctx)
	return cmp.Or(d.notAdmitted(), asked, d.otherCluster(), wrongSecret)
}

// notAdmitted says why the cluster that this node hopes to join has sent it nothing.
func (d *Discovery) notAdmitted() error {
	switch id, found := d.cfg.Identity.Identity(), d.findings.Load(); {
	case d.cfg.Raft.LastIndex() > 0:
		return nil
	case id.NamesakeOf != "":
		return fmt.Errorf("another running node is named %q, or was when this one appeared; give each its own node.name, or replace the other with `dsm member remove %s`",
			d.cfg.Name, id.NamesakeOf)
	case len(found.members) > 0 && !slices.Contains(found.led, id.Cluster):
		return errors.New("this node has stored nothing, and the cluster in sight has no quorum to admit it; if that is lost for good, run `dsm recover` on a survivor")
	}
	return nil
}

// otherCluster names a node in sight that this one cannot work with.
func (d *Discovery) otherCluster() error {
	for _, p := range d.cfg.Table.Alive() {
		if p.HasData() && differ(p.Cluster, d.cfg.Identity.Identity().Cluster) {
			return fmt.Errorf("node %s belongs to another cluster", p.Name)
		}
	}
	return nil
}

// askAround looks for a reason why the cluster ignores this node. Only the
// others' committed state can say that it was removed.
func (d *Discovery) askAround(ctx context.Context) (obstacle error) {
	cluster := d.cfg.Identity.Identity().Cluster
	for _, p := range d.cfg.Table.Alive() {
		if p.ID != d.self && p.Cluster == cluster {
			report, err := d.cfg.AskReport(ctx, p.ID)
			if err == nil && report.AskerRemoved {
				d.cfg.Fatal(ErrRemoved)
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
	stored := d.cfg.Identity.Identity().Peers
	for id := range members {
		if p, ok := d.cfg.Table.Lookup(id); ok && id != d.self {
			p.Alive, p.Process, p.State = false, "", ""
			// A process that is not vetted yet may be a copy.
			if i := slices.IndexFunc(stored, func(q gossip.Peer) bool { return q.ID == id }); i >= 0 && p.Boot == 0 {
				p = stored[i]
			}
			peers = append(peers, p)
		}
	}
	slices.SortFunc(peers, func(a, b gossip.Peer) int { return cmp.Compare(a.ID, b.ID) })
	if !slices.Equal(peers, stored) {
		_ = d.cfg.Identity.UpdateIdentity(func(id *store.Identity) { id.Peers = peers }) // a failure is fatal by itself
	}
	d.cfg.Table.Prune(members.Has)
}
