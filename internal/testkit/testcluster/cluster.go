// Package testcluster runs real clusters on loopback for tests: inside the test's
// own process (Start), or as processes of the dsm binary (StartProcesses).
//
// Every cluster has a client, RootClient, with all scopes in the default realm,
// unless its config defines one of that name.
// Helpers end the test when they fail, so call them from its goroutine; those
// named Try return an error instead.
package testcluster

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// The credentials of every test cluster.
const (
	ClusterSecret = "test-cluster-secret-0123456789abcdef"
	RootClient    = "root"
	// ClientSecret is RootClient's, and is given to each client whose config has none.
	ClientSecret = "test-client-secret"
)

// Options describe a cluster. The zero value is three voters with default settings.
type Options struct {
	Voters   int
	Replicas int
	// Config is YAML that is merged into every node's configuration.
	Config string
	// Redis opens the store's listener on every node.
	Redis bool
	// BeforeStart may change each node, typically with Configure, before it first starts.
	BeforeStart func(*Node)
	// Binary is the first value of every node's Binary. StartProcesses and
	// NewProcesses default it to this checkout's.
	Binary string
}

// Cluster is a set of nodes that the test's clean-up stops.
type Cluster struct {
	// Nodes are named a, b, c and so on. Voters come first.
	Nodes []*Node
	// PublicURL is the iss of the default realm: the first node's first URL.
	PublicURL string

	t      testing.TB
	opts   Options
	dir    string
	ports  *testkit.Ports
	caller testkit.Caller

	mu     sync.Mutex
	tokens map[string]string
}

// Start runs a cluster inside this process and waits until every node is ready.
func Start(t testing.TB, opts Options) *Cluster {
	t.Helper()
	return newCluster(t, opts).StartAll()
}

// StartProcesses runs a cluster of real processes and waits until every node is ready.
func StartProcesses(t testing.TB, opts Options) *Cluster {
	t.Helper()
	return NewProcesses(t, opts).StartAll()
}

// NewProcesses configures a cluster of real processes and starts none of them.
func NewProcesses(t testing.TB, opts Options) *Cluster {
	t.Helper()
	if opts.Binary == "" {
		opts.Binary = Binary(t, "")
	}
	return newCluster(t, opts)
}

func newCluster(t testing.TB, opts Options) *Cluster {
	t.Helper()
	if opts.Voters == 0 {
		opts.Voters = 3
	}
	c := &Cluster{
		t: t, opts: opts, dir: t.TempDir(), ports: testkit.ReservePorts(t),
		caller: testkit.NewCaller(t, ""), tokens: make(map[string]string),
	}
	t.Cleanup(c.cleanUp)
	for range opts.Voters + opts.Replicas {
		c.newNode()
	}
	c.PublicURL = c.Nodes[0].URL
	for i, n := range c.Nodes {
		if i >= opts.Voters {
			n.Configure("node: {role: replica}")
		}
		if opts.BeforeStart != nil {
			opts.BeforeStart(n)
		}
	}
	return c
}

// Add configures one more node. Start it to make it join.
func (c *Cluster) Add() *Node {
	c.t.Helper()
	n := c.newNode()
	if c.opts.BeforeStart != nil {
		c.opts.BeforeStart(n)
	}
	return n
}

// StartAll starts the nodes that are not running and waits until all are ready.
func (c *Cluster) StartAll() *Cluster {
	c.t.Helper()
	for _, n := range c.Nodes {
		if !n.Running() {
			n.Start()
		}
	}
	c.WaitHealthy()
	return c
}

// Running returns the nodes that are running and not paused.
func (c *Cluster) Running() []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return !n.Running() || n.paused })
}

// Others returns the running nodes other than n.
func (c *Cluster) Others(n *Node) []*Node {
	return slices.DeleteFunc(c.Running(), func(other *Node) bool { return other == n })
}

// URLs returns the address of every node's API.
func (c *Cluster) URLs() []string {
	var urls []string
	for _, n := range c.Nodes {
		urls = append(urls, n.URL)
	}
	return urls
}

// WaitHealthy waits until every running node is ready and has the role of its config.
func (c *Cluster) WaitHealthy() {
	c.t.Helper()
	for _, n := range c.Running() {
		n.WaitReady()
	}
	testkit.Eventually(c.t, func() error {
		view, err := c.Running()[0].TryView()
		if err != nil {
			return err
		}
		for _, n := range c.Running() {
			if !slices.Contains(view.Nodes, Member{Name: n.Name, Role: n.role(), Healthy: true}) {
				return fmt.Errorf("node %s is not a healthy %s in %+v", n.Name, n.role(), view)
			}
		}
		return nil
	})
}

// Leader waits until a running node says that it leads, and returns it.
func (c *Cluster) Leader() *Node {
	c.t.Helper()
	var leader *Node
	testkit.Eventually(c.t, func() error {
		for _, n := range c.Running() {
			if view, err := n.TryView(); err == nil && view.Leader == n.Name {
				leader = n
				return nil
			}
		}
		return fmt.Errorf("none of %d running nodes leads", len(c.Running()))
	})
	return leader
}

// Followers returns the running nodes other than the leader.
func (c *Cluster) Followers() []*Node {
	c.t.Helper()
	return c.Others(c.Leader())
}

func (c *Cluster) cleanUp() {
	c.caller.CloseIdleConnections() // or a node that is stopping would wait for them
	var stopping sync.WaitGroup
	for _, n := range c.Nodes {
		if n.instance != nil {
			stopping.Go(n.instance.discard)
		}
	}
	stopping.Wait()
	for _, n := range c.Nodes {
		if crashed(n.Log()) {
			c.t.Errorf("node %s panicked or raced", n.Name)
		}
		if c.t.Failed() {
			c.t.Logf("log of node %s:\n%s", n.Name, lastLines(n.Log(), 60))
		}
	}
}
