package cluster

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/cluster/internal/transport"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// This file is the only one that connects a node's parts. Each part is given
// what it uses and nothing else.

// Start opens the data directory and binds the node's ports. The node forms or
// joins its cluster in the background: see Ready.
func Start(cfg Config) (*Node, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	n := &Node{waitingReads: fair.NewPool(maxReaders), cfg: cfg, failed: make(chan error, 1)}
	n.life, n.stop = context.WithCancel(context.Background())
	n.ctx, n.stopServing = context.WithCancelCause(n.life)
	n.close = sync.OnceValue(func() error {
		n.drain()
		return n.halt()
	})
	for _, open := range []func() error{n.openState, n.openPorts, n.startRaft} {
		if err := open(); err != nil {
			_ = n.halt() // the first error is the one to report
			return nil, err
		}
	}
	n.buildParts()
	n.run()
	return n, nil
}

func openDir(cfg Config, fatal func(error)) (*store.Dir, error) {
	dir, err := store.Open(store.Config{
		Path: cfg.DataDir, Engine: cfg.LogStore, Fingerprints: cfg.Secrets.Keys(secret.Fingerprint),
		MinFree: cfg.MinFreeDisk, MaxMapped: cfg.ceiling().Mapped(), Fatal: fatal, Logger: consensus.Logger(cfg.Logger),
	})
	if err == nil && dir.Engine != cfg.LogStore {
		cfg.Logger.Warn("the data directory keeps the log that it has, since node.log_store applies only to a new one; to change it, rejoin the node",
			"log_store", dir.Engine, "configured", cfg.LogStore)
	}
	return dir, err
}

func (n *Node) openState() (err error) {
	if n.dir, err = openDir(n.cfg, n.exit); err != nil {
		return err
	}
	if err := checkMaxFormat(n.cfg.MaxFormat, n.dir); err != nil {
		return err
	}
	id := n.dir.Identity()
	if id.Recovering {
		return clusterapi.Permanent(fmt.Errorf("a recovery of data directory %s was interrupted; run dsm recover again", n.dir.Path))
	}
	n.self = id.Node
	n.replica = newReplica(n.dir, n.cfg.Lease, n.fail)
	n.replica.wall, n.replica.logMeter.budget = n.cfg.wall, n.cfg.ceiling().Log()
	n.journal = &journal{
		entries: n.dir.Journal, replica: n.replica, clusterID: n.clusterID,
		format: n.dir.Format, maxFormat: n.cfg.MaxFormat, log: n.cfg.Logger,
	}
	return nil
}

// clusterID is empty until the node has formed or joined a cluster.
func (n *Node) clusterID() string { return n.dir.Identity().Cluster }

func (n *Node) openPorts() (err error) {
	cfg, id := n.cfg, n.dir.Identity()
	n.table = gossip.NewTable(id.Peers)
	n.network, err = peer.Listen(peer.Config{
		Listen: cfg.ClusterListen, Node: id.Node, Seeds: cfg.Secrets.Keys(secret.PeerTLS),
		Resolve: n.table.Resolve, DialTimeout: cfg.timers().dial, Logger: cfg.Logger,
	})
	if err != nil {
		return fmt.Errorf("cannot use node.cluster_listen: %w", err)
	}
	n.gossip, err = gossip.Start(gossip.Config{
		Listen: cfg.GossipListen, Advertise: cfg.GossipAdvertise, Keys: cfg.Secrets.Keys(secret.Gossip),
		Boot: id.Boot, WAN: cfg.WAN, Receive: n.journal.receive, Logger: cfg.Logger,
		Self: gossip.Card{
			ID: id.Node, Name: cfg.Name, Cluster: id.Cluster, Addr: n.advertised(),
			Voter: cfg.Role == clusterapi.RoleVoter, Expect: cfg.Expect, MaxFormat: cfg.MaxFormat,
		},
	}, n.table)
	if err != nil {
		return fmt.Errorf("cannot use node.gossip_listen %s: %w", cfg.GossipListen, err)
	}
	return nil
}

// advertised is the address at which other nodes should call this one. If the
// port is bound to a wildcard the host is empty, and they use the gossip address's.
func (n *Node) advertised() string {
	switch bound := n.network.Addr(); {
	case n.cfg.ClusterAdvertise != "":
		return n.cfg.ClusterAdvertise
	case bound.IP.IsUnspecified():
		return net.JoinHostPort("", strconv.Itoa(bound.Port))
	default:
		return bound.String()
	}
}

func (n *Node) startRaft() (err error) {
	n.transport = n.newTransport(n.ctx)
	n.logCache = &logCache{Log: n.dir.Log, maxBytes: n.cfg.ceiling().LogCache()}
	if n.raft, err = openRaft(n.cfg, n.dir, n.logCache, n.replica, n.transport); err != nil {
		n.transport.Close()
		return err
	}
	n.stopRaft = sync.OnceValue(n.raft.Shutdown)
	n.transport.Attach(n.raft)
	return nil
}

func (n *Node) newTransport(ctx context.Context) *transport.Transport {
	timers := n.cfg.timers()
	return transport.New(ctx, transport.Config{
		Self: n.self, Network: n.network, Log: n.dir.Log, Snapshots: n.dir.Snapshots,
		DiskStalled: n.dir.Disk.Stalled, Installs: n.replica.installs.Load, Fatal: n.fail,
		Pipeline: n.cfg.WAN, ElectionTimeout: timers.election, DialTimeout: timers.dial, CallTimeout: timers.call,
		Logger: consensus.Logger(n.cfg.Logger),
	})
}

func (n *Node) buildParts() {
	cfg, timers := n.cfg, n.cfg.timers()
	calls := peer.NewClient(n.network, peer.Calls, timers.call)
	n.orders = peer.NewClient(n.network, peer.Calls, orderLimit)
	n.leadership = newLeadership(n.ctx)
	n.memory = &memoryGuard{
		own: peer.MemberMemory{ID: n.self, Name: cmp.Or(cfg.Name, n.self), Ceiling: cfg.ceiling()}, known: make(map[string]peer.MemberMemory),
		machine: n.replica.machine, members: n.members, barrier: n.Barrier, releaseLog: n.logCache.release, log: cfg.Logger,
	}
	n.reports = &reports{
		self: n.self, fixed: peer.Report{Name: cfg.Name, Region: cfg.Region, Role: cfg.Role, Version: cfg.Version, MaxFormat: cfg.MaxFormat},
		configDigest: cfg.ConfigDigest, settings: cfg.Settings, warnings: cfg.Warnings, replica: n.replica, journal: n.journal, disk: n.dir.Disk,
		table: n.table, calls: calls, memory: n.memory, callers: n.network.Callers, timeout: 2 * timers.dial, traffic: cfg.Traffic,
		last: func() clusterapi.Position { return consensus.LastOf(n.raft) }, stopping: cfg.Stopping,
		snapshotsFailing: func() bool { return n.snapshotter.failing.Load() },
	}
	n.reports.fixed.Retention, n.reports.fixed.HasRetention = cfg.Retention, true
	n.formats = &formats{dir: n.dir, members: n.members, askReport: n.reports.ask, nameOf: n.reports.nameOf}
	n.fencer = &fencer{self: n.self, replica: n.replica, calls: calls}
	n.leader = &leader{self: n.self, leadership: n.leadership, newTerm: n.newTerm}
	n.batcher = &batcher{
		leaseLength: cfg.Lease, replica: n.replica, leadership: n.leadership, fencer: n.fencer, requireFormat: n.formats.require,
		proposeHere: n.leader.propose, memory: n.memory, fatal: n.fail, wake: make(chan struct{}, 1),
		calls: peer.NewClient(n.network, peer.Calls, timers.call), // its own, so that no other call queues behind a batch
	}
	n.snapshotter = &snapshotter{
		interval: cfg.SnapshotInterval, entries: cfg.SnapshotEntries, trailing: cfg.TrailingEntries,
		replica: n.replica, stored: n.dir.Snapshots, raft: n.raft,
		catchingUp: n.transport.CatchingUp, diskLow: n.dir.Disk.Low, log: cfg.Logger,
	}
	n.discovery = discovery.New(discovery.Config{
		Name: cfg.Name, Join: cfg.Join, MaxFormat: cfg.MaxFormat, CallTimeout: timers.call,
		Identity: n.dir, Raft: n.raft, State: history{n.replica}, Network: n.network, Gossip: n.gossip, Table: n.table,
		Serving: n.replica.hasLease, AskReport: n.reports.ask, MemberSilent: n.leader.memberSilent, NameOf: n.reports.nameOf,
		Founded: n.transport.StandForFirstElection, Fatal: n.fail, Logger: cfg.Logger,
	})
	n.handOver = &handOver{journal: n.journal, table: n.table, network: n.network, offerLimit: timers.call, log: cfg.Logger}
	n.departure = &departure{serving: n.ctx, dataDir: n.dir.Path, withdraw: n.withdraw, handOver: n.handOver, exit: n.exit, log: cfg.Logger}
}

// members is Raft's latest configuration.
func (n *Node) members() consensus.Members { return consensus.MembersOf(n.raft) }

// newTerm builds the parts that exist only while this node leads.
func (n *Node) newTerm(ctx context.Context, number uint64) *term {
	cfg := n.cfg
	log := &appender{
		ctx: ctx, term: number, raft: n.raft, replica: n.replica, fencer: n.fencer,
		transferLimit: stuckTransfer * cfg.timers().election,
		diskLow:       n.dir.Disk.Low, memory: n.memory, fatal: n.fail, unlocked: make(chan struct{}, 1),
	}
	probes := &probes{
		members: n.members, table: n.table, clusterID: n.clusterID, keptOut: n.discovery.KeptOut, askReport: n.reports.ask,
		applied: n.replica.machine.Index, lastIndex: n.raft.LastIndex, lastHeard: n.network.LastHeard, heard: n.memory.noteReport,
		hurry: make(chan struct{}, 1), latest: make(map[string]probe), running: make(map[string]bool),
	}
	log.retention = &retention{self: n.self, own: cfg.Retention, members: n.members, probes: probes.snapshot}
	t := &term{
		ctx: ctx, appender: log, probes: probes,
		timekeeper: &timekeeper{
			ctx: ctx, appender: log, probes: probes, replica: n.replica, members: n.members,
			lastArrival: n.dir.Log.LastArrival, maxStep: cfg.MaxClockStep, patience: cfg.jumpPatience,
			steps: &n.leader.clockSteps, log: cfg.Logger,
		},
		membership: &membership{
			ctx: ctx, self: n.self, raft: n.raft, probes: probes, recorded: n.replica.machine.Members, format: n.replica.machine.Format,
			table: n.table, nameOf: n.reports.nameOf, submit: n.batcher.submit, leaseLength: cfg.Lease, log: cfg.Logger,
		},
	}
	t.formatRaiser = &formatRaiser{
		ctx: ctx, maxFormat: cfg.MaxFormat, machine: n.replica.machine, appender: log, probes: probes,
		members: n.members, changing: &t.membership.changing, log: cfg.Logger,
	}
	return t
}

// run accepts the other nodes' connections and starts the background work.
func (n *Node) run() {
	n.network.Serve(map[peer.Protocol]peer.Handler{
		peer.Raft:    n.transport.Serve,
		peer.Calls:   peer.ServeMember(callee{n.leader, n.fencer, n.reports}),
		peer.Restore: n.serveRestore,
		peer.Forming: peer.ServeFounder(founder{n.discovery, n.handOver}),
	})
	spreader := &spreader{self: n.self, journal: n.journal, table: n.table, send: n.gossip.Send}
	committer := &journalCommitter{journal: n.journal, batcher: n.batcher, revokeMatching: n.RevokeMatching}
	for _, work := range []func(context.Context){
		n.snapshotter.run, n.onceVetted(n.batcher.run), n.batcher.hurryReports, n.onceVetted(n.leader.run),
		n.transport.ReplaceDeadLeaders, n.reportHealth, n.memory.run, committer.run,
		func(ctx context.Context) { n.leadership.follow(ctx, n.raft, n.reports.nameOf, n.cfg.Logger) },
	} {
		n.workers.Go(func() { work(n.ctx) })
	}
	// These go on after the node has stopped serving.
	for _, work := range []func(context.Context){n.dir.Disk.Watch, spreader.run, n.discovery.Run, n.departure.run, n.wakefulness.run} {
		n.workers.Go(func() { work(n.life) })
	}
}

// onceVetted delays work that a copy of a sole voter could do without any other node.
func (n *Node) onceVetted(work func(context.Context)) func(context.Context) {
	return func(ctx context.Context) {
		select {
		case <-n.discovery.Vetted():
			work(ctx)
		case <-ctx.Done():
		}
	}
}

// founder answers the calls that need no common cluster.
type founder struct {
	*discovery.Discovery
	handOver *handOver
}

func (f founder) TakeJournal(entries []byte) error { return f.handOver.take(entries) }
func (f founder) CopyJournal() peer.JournalCopy    { return f.handOver.copy() }

// callee passes each call from another member to the part that answers it.
type callee struct {
	leader  *leader
	fencer  *fencer
	reports *reports
}

func (c callee) Propose(p peer.Proposal) peer.Receipt { return c.leader.propose(p) }
func (c callee) Order(o peer.Order) peer.Failure      { return toFailure(c.leader.execute(o)) }
func (c callee) Doubt(d peer.Doubt)                   { c.fencer.receive(d) }
func (c callee) Settings() clusterapi.Settings        { return c.reports.settings() }
func (c callee) Traffic() clusterapi.Traffic          { return c.reports.traffic() }
func (c callee) Report(asker string) peer.Report      { return c.reports.own(asker) }
