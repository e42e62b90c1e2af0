package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// requestBudget leaves a little of the request limit for writing the answer.
const requestBudget = clusterapi.RequestLimit - 300*time.Millisecond

// Config describes a node. Zero values mean the defaults given here.
type Config struct {
	Name    string
	Region  string
	Role    string // "voter" (default) or "replica"
	DataDir string

	// The advertised addresses default to the ones bound.
	ClusterListen, ClusterAdvertise string
	GossipListen, GossipAdvertise   string

	Secrets secret.Ring
	Join    []string // gossip addresses or DNS names; all must answer before a new cluster forms
	Expect  int      // voters that form a new cluster; default 1
	WAN     bool     // slower Raft timers, and pipelined replication

	// MaxFormat is the highest format that the node agrees to. The default is the newest.
	MaxFormat int

	Lease        time.Duration // the length of a read lease; default 2 s
	Retention    time.Duration // zero keeps records until they are purged
	MaxClockStep time.Duration // default 30 days

	SnapshotInterval time.Duration // how often a snapshot is considered; default 5 s
	SnapshotEntries  uint64        // log entries that make one due; default 32,768
	TrailingEntries  uint64        // entries kept behind a snapshot; default 16,384
	MinFreeDisk      uint64        // bytes below which creates are refused
	LogStore         string        // "bolt" (the default) or "wal", for a new data directory

	// MaxMemory is the most resident memory that the process may have. The default is
	// all that is available. The caller keeps Go's heap within its share.
	MaxMemory uint64

	Version string
	// ConfigDigest sums up the realms, for comparison with nodes that give no Settings.
	ConfigDigest func() string
	// Settings are those that all nodes should share. It is called often.
	Settings func() clusterapi.Settings
	// Traffic is what this node gives to every node's Traffic.
	Traffic func() clusterapi.Traffic
	// Warnings are shown in every node's Status. It is called often, and must not block.
	Warnings func() []string
	// Stopping reports whether Close is about to be called, so that Status does not count on the node.
	Stopping func() bool
	Logger   *slog.Logger

	// Tests replace the wall clock, and shorten the wait before a large step.
	wall         func() time.Time
	jumpPatience time.Duration
}

func (c Config) withDefaults() (Config, error) {
	if len(c.Secrets) == 0 || c.DataDir == "" {
		return c, errors.New("a node needs a cluster secret and a data directory")
	}
	if c.LogStore = cmp.Or(c.LogStore, store.Bolt); c.LogStore != store.Bolt && c.LogStore != store.WAL {
		return c, fmt.Errorf("the log store is %q, and must be %s or %s", c.LogStore, store.Bolt, store.WAL)
	}
	c.Role = cmp.Or(c.Role, clusterapi.RoleVoter)
	c.Expect = cmp.Or(c.Expect, 1)
	c.MaxFormat = min(cmp.Or(c.MaxFormat, fsm.FormatVersion), fsm.FormatVersion)
	c.Lease = cmp.Or(c.Lease, 2*time.Second)
	c.MaxClockStep = cmp.Or(c.MaxClockStep, 30*24*time.Hour)
	c.SnapshotInterval = cmp.Or(c.SnapshotInterval, 5*time.Second)
	c.SnapshotEntries = cmp.Or(c.SnapshotEntries, 32768)
	c.TrailingEntries = cmp.Or(c.TrailingEntries, 16384)
	if c.MaxMemory == 0 {
		c.MaxMemory = uint64(memory.Available())
	}
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.jumpPatience = cmp.Or(c.jumpPatience, jumpPatience)
	if c.wall == nil {
		c.wall = faults.Wall
	}
	if c.Settings == nil {
		c.Settings = func() clusterapi.Settings { return clusterapi.Settings{} }
	}
	if c.Traffic == nil {
		c.Traffic = func() clusterapi.Traffic { return clusterapi.Traffic{} }
	}
	if c.Warnings == nil {
		c.Warnings = func() []string { return nil }
	}
	if c.Stopping == nil {
		c.Stopping = func() bool { return false }
	}
	if c.ConfigDigest == nil {
		c.ConfigDigest = func() string { return "" }
	}
	return c, nil
}

func (c Config) ceiling() memory.Ceiling { return memory.Ceiling(c.MaxMemory) }

// timers are the waits that depend on the distance between nodes.
type timers struct {
	election time.Duration // replacing a frozen or cut-off leader takes about twice this
	dial     time.Duration
	call     time.Duration
}

func (c Config) timers() timers {
	if c.WAN {
		return timers{election: 800 * time.Millisecond, dial: time.Second, call: 3 * time.Second}
	}
	return timers{election: 500 * time.Millisecond, dial: 500 * time.Millisecond, call: 2 * time.Second}
}
