//go:build linux

// Package testbed runs a cluster of real dsm processes, and offers the means
// to break it: signals, packet filters, slow links, wrong clocks, and disks
// that fail or fill.
package testbed

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// Roles of a node.
const (
	Voter   = "voter"
	Replica = "replica"
)

// Config describes a cluster.
type Config struct {
	Binary string // dsm, built with -tags faults
	// Released is an earlier release, built likewise. If set, the members start with it.
	Released string
	// FormatOne says that Binary is itself a release with no store, erasure or choice of log.
	FormatOne bool
	LogStore  LogStore
	Dir       string // receives a directory for each node, with its log
	Voters    int
	Network   string // cluster.network
	Remove    string // a safeguard to leave out, if any
	Policies  string // the realm's policies, as a YAML flow mapping
	// Stride is the number of log entries between state hashes and between
	// snapshots, and the number kept behind a snapshot.
	Stride int
}

// LogStore says which log the nodes are given for a new data directory.
type LogStore string

// The choices of log.
const (
	Bolt      LogStore = "bolt"
	WAL       LogStore = "wal"
	MixedLogs LogStore = "mixed" // every other node has each
)

// of returns the log of the node with this number.
func (l LogStore) of(host int) LogStore {
	if l == MixedLogs {
		return [...]LogStore{Bolt, WAL}[host%2]
	}
	return l
}

// Ability is something that a fault needs of the machine.
type Ability string

// What not every machine can do.
const (
	Namespaces  Ability = "network namespaces"
	TapDevices  Ability = "tap devices"
	RateLimits  Ability = "the tbf queueing discipline"
	LoopDevices Ability = "loop devices"
)

// A Bed is the voters, one replica, and a spare node for membership changes.
type Bed struct {
	Nodes        []*Node
	Harness      netip.Addr // where nodes can reach this process
	ClientSecret string
	Provider     *Provider
	// Secret and ExtraSecret are the cluster secrets that a node is given when it starts.
	Secret, ExtraSecret string

	cfg     Config
	cluster int          // counts the calls of BeginNewLog
	probes  atomic.Int64 // numbers the sessions that Serves creates
	scratch string       // holds the disks
	api     *client.Client
	http    *http.Client

	mu        sync.Mutex // guards incidents
	incidents []history.Incident
}

// New prepares hosts and disks and starts the members. Inside the sandbox each
// node has its own namespace and file system; outside, they share loopback.
func New(cfg Config) (*Bed, error) {
	b := &Bed{cfg: cfg, Secret: NewSecret(), ClientSecret: rand.Text()}
	if err := b.build(); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

// NewSecret returns a random cluster secret.
func NewSecret() string { return rand.Text() + rand.Text() }

func (b *Bed) build() (err error) {
	if InSandbox() {
		if err := furnishSandbox(); err != nil {
			return err
		}
		b.scratch, b.Harness, err = sandboxScratch, clientIP(harnessHost), buildBridges()
	} else {
		b.Harness = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		b.scratch, err = os.MkdirTemp("", "jepsen")
	}
	if err != nil {
		return err
	}
	if b.Provider, err = startProvider(b.Harness, b.cfg.Dir); err != nil {
		return err
	}
	for host := 1; host <= b.cfg.Voters+2; host++ {
		if err := b.addNode(host); err != nil {
			return err
		}
	}
	b.Nodes[b.cfg.Voters].Role = Replica
	b.Nodes[b.cfg.Voters+1].SetMember(false)

	b.http = &http.Client{Transport: &http.Transport{}}
	err = b.ForgetToken()
	for _, n := range b.Members() {
		n.Released = b.cfg.Released != ""
		err = errors.Join(err, n.Start())
	}
	return err
}

func (b *Bed) addNode(host int) (err error) {
	name := fmt.Sprint("n", host)
	n := &Node{Name: name, Role: Voter, logStore: b.cfg.LogStore.of(host), bed: b, dir: filepath.Join(b.cfg.Dir, name)}
	n.SetMember(true)
	b.Nodes = append(b.Nodes, n)
	if err := os.Mkdir(n.dir, 0o755); err != nil {
		return err
	}
	if n.disk, err = newDisk(filepath.Join(b.scratch, name), InSandbox()); err != nil {
		return err
	}
	if InSandbox() {
		return n.buildHost(host)
	}
	return n.useLoopback(host)
}

// Close kills the nodes. The sandbox's hosts and disks go with the sandbox.
func (b *Bed) Close() error {
	Kill(b.Nodes...)
	if b.Provider != nil {
		b.Provider.close()
	}
	if b.scratch == sandboxScratch {
		return nil
	}
	return os.RemoveAll(b.scratch)
}

// Can reports whether this bed has an ability.
func (b *Bed) Can(a Ability) bool {
	switch a {
	case Namespaces:
		return InSandbox()
	case TapDevices:
		_, err := os.Stat("/dev/net/tun")
		return InSandbox() && err == nil
	case RateLimits:
		if !InSandbox() || b.Nodes[0].LimitRate(1<<30) != nil {
			return false
		}
		_, err := b.Nodes[0].LiftRateLimit()
		return err == nil
	case LoopDevices:
		return !slices.ContainsFunc(b.Nodes, func(n *Node) bool { return n.disk.image == "" })
	}
	return true
}

// Members returns the nodes that are meant to be in the cluster.
func (b *Bed) Members() []*Node {
	return slices.DeleteFunc(slices.Clone(b.Nodes), func(n *Node) bool { return !n.Member() })
}

// Voters returns the members that are meant to vote.
func (b *Bed) Voters() []*Node {
	return slices.DeleteFunc(b.Members(), func(n *Node) bool { return n.Role != Voter })
}

// Spare returns the node that is not a member.
func (b *Bed) Spare() *Node {
	return b.Nodes[slices.IndexFunc(b.Nodes, func(n *Node) bool { return !n.Member() })]
}

// BeginNewLog notes that the nodes started from now on are of a restored or
// recovered cluster, whose log indexes mean something else.
func (b *Bed) BeginNewLog() { b.cluster++ }

// Endpoints returns every node's URL.
func (b *Bed) Endpoints() []string {
	urls := make([]string, len(b.Nodes))
	for i, n := range b.Nodes {
		urls[i] = n.URL()
	}
	return urls
}

// Issuer is the cluster's public_url.
func (b *Bed) Issuer() string { return b.Nodes[0].URL() }

func (b *Bed) report(n *Node, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.incidents = append(b.incidents, history.Incident{Node: n.Name, Text: text})
}

// crashLine matches the log lines of a crash, or of one that was recovered from.
var crashLine = regexp.MustCompile(`(?im)^.*(panic|fatal error|DATA RACE).*$`)

// Collect adds the nodes' state hashes and incidents to a run. Call it after Close.
func (b *Bed) Collect(run *history.Run) error {
	for _, n := range b.Nodes {
		if n.process == nil {
			continue
		}
		run.Hashes = append(run.Hashes, n.hashes()...)
		log, err := os.ReadFile(n.logFile())
		if err != nil {
			return err
		}
		run.Logs++
		if line := crashLine.Find(log); line != nil {
			b.report(n, string(line))
		}
	}
	run.Incidents = b.incidents
	return nil
}
