package cluster

import (
	"context"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// Node is one member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	core      *core
	batcher   *batcher
	leader    *leader
	journal   *journal
	discovery *discovery
	transport *transport
	orders    *peer.Client // its calls may take longer than others

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	close   func() error

	failed  chan error
	broken  atomic.Bool
	readers atomic.Int64 // waiting for a barrier
}

// Start opens the data directory and binds the node's ports. The node forms or
// joins its cluster in the background: see Ready.
func Start(cfg Config) (*Node, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{failed: make(chan error, 1)}
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.close = sync.OnceValue(func() error {
		n.drain()
		return n.halt()
	})
	c := &core{cfg: cfg, log: cfg.Logger, fatal: n.fail}
	c.beginReign(n.ctx, "", 0)
	n.core = c
	n.leader = &leader{core: c}
	n.batcher = newBatcher(c, n.leader)
	n.journal = &journal{core: c, batcher: n.batcher}
	if err := n.open(); err != nil {
		_ = n.halt() // the first error is the one to tell
		return nil, err
	}
	for _, work := range []func(context.Context){
		c.dir.Disk.Watch, c.followReigns, c.takeSnapshots, n.batcher.run, n.discovery.run,
		n.journal.commit, n.journal.spread, n.reportHealth,
		func(ctx context.Context) { n.transport.succeedDeadLeaders(ctx, c) },
		func(ctx context.Context) { n.leader.run(ctx, n.batcher) },
	} {
		n.workers.Go(func() { work(n.ctx) })
	}
	return n, nil
}

func openDir(cfg Config, fatal func(error)) (*store.Dir, error) {
	return store.Open(store.Config{
		Path: cfg.DataDir, Fingerprints: cfg.Secrets.Keys(secret.Fingerprint),
		MinFree: cfg.MinFreeDisk, Fatal: fatal, Logger: raftLogger(cfg.Logger),
	})
}

func (n *Node) open() (err error) {
	c := n.core
	if c.dir, err = openDir(c.cfg, c.fatal); err != nil {
		return err
	}
	id := c.dir.Identity()
	c.self = id.Node
	c.replica = newReplica(id, c.cfg.Lease, c.fatal)
	c.table = gossip.NewTable(id.Peers)

	c.network, err = peer.Listen(peer.Config{
		Listen: c.cfg.ClusterListen, Node: id.Node, Cluster: id.Cluster, Seeds: c.cfg.Secrets.Keys(secret.PeerTLS),
		Resolve: c.table.Resolve, DialTimeout: c.cfg.timers().dial, Logger: c.log,
	})
	if err != nil {
		return fmt.Errorf("cannot use node.cluster_listen: %w", err)
	}
	c.calls = peer.NewClient(c.network, peer.Calls, c.cfg.timers().call)
	n.orders = peer.NewClient(c.network, peer.Calls, orderLimit)
	n.discovery = newDiscovery(c)

	c.gossip, err = gossip.Start(gossip.Config{
		Listen: c.cfg.GossipListen, Advertise: c.cfg.GossipAdvertise, Keys: c.cfg.Secrets.Keys(secret.Gossip),
		WAN: c.cfg.WAN, Receive: n.journal.receive, Logger: c.log,
		Self: gossip.Card{
			ID: id.Node, Boot: id.Boot, Name: c.cfg.Name, Cluster: id.Cluster, Addr: c.advertised(),
			Voter: c.cfg.Role == clusterapi.RoleVoter, Expect: c.cfg.Expect,
		},
	}, c.table)
	if err != nil {
		return fmt.Errorf("cannot use node.gossip_listen %s: %w", c.cfg.GossipListen, err)
	}

	n.transport = newTransport(n.ctx, c)
	if c.raft, err = openRaft(c.cfg, c.dir, c.replica, n.transport); err != nil {
		n.transport.Close()
		return err
	}
	c.network.Serve(map[peer.Protocol]peer.Handler{
		peer.Raft:    n.transport.stream.serve,
		peer.Calls:   peer.ServeMember(member{c, n.leader}),
		peer.Restore: n.serveRestore,
		peer.Forming: peer.ServeFounder(n.discovery.founding),
	})
	return nil
}

// advertised is where peers should call. For a wildcard it leaves the host to gossip.
func (c *core) advertised() string {
	switch bound := c.network.Addr(); {
	case c.cfg.ClusterAdvertise != "":
		return c.cfg.ClusterAdvertise
	case bound.IP.IsUnspecified():
		return net.JoinHostPort("", strconv.Itoa(bound.Port))
	default:
		return bound.String()
	}
}

// member answers the other nodes' calls.
type member struct {
	*core
	leader *leader
}

func (m member) Propose(p peer.Proposal) peer.Receipt { return m.leader.propose(p) }
func (m member) Order(o peer.Order) peer.Failure      { return toFailure(m.leader.obey(o)) }

func (n *Node) fail(err error) {
	if n.broken.CompareAndSwap(false, true) {
		n.failed <- err
	}
}

// Failed delivers a fault after which the node cannot keep its promises, such
// as a failed or hung disk write. The process must then end at once.
func (n *Node) Failed() <-chan error { return n.failed }

// State returns this node's copy of the state, which may be behind: see Barrier and Sync.
func (n *Node) State() *fsm.Machine { return n.core.replica.machine }

// Now estimates consensus time. Before the node has first served, it is the wall clock's.
func (n *Node) Now() fsm.Time { return n.core.replica.now() }

// Latest returns a time that consensus time has not passed, if the node holds a lease.
func (n *Node) Latest() fsm.Time { return n.reading(n.core.replica.gate.Lease(), mono.Now()).Now }

// Close gives up the lease, so that no fence waits for it, hands over
// leadership, and stops the node.
func (n *Node) Close() error { return n.close() }

func (n *Node) drain() {
	if n.broken.Load() {
		return
	}
	ctx, cancel := context.WithTimeout(n.ctx, 2*n.core.cfg.timers().election)
	defer cancel()
	n.batcher.release(ctx)
	if t := n.leader.current.Load(); t != nil {
		_ = t.handOver("") // without a successor, the others hold an election
	}
}

func (n *Node) halt() error {
	c := n.core
	n.stop()
	if c.network != nil {
		c.network.Close()
	}
	n.workers.Wait()
	if c.gossip != nil {
		c.gossip.Close()
	}
	if c.raft != nil {
		// After a fatal fault, one of Raft's goroutines may never return.
		if stopped := c.raft.Shutdown(); !n.broken.Load() {
			_ = stopped.Error() // always nil
		}
	}
	if c.dir == nil {
		return nil
	}
	return c.dir.Close()
}
