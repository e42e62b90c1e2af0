package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

const testSecret = "a-cluster-secret-of-32-characters"

// testCluster is a set of real nodes in this process.
type testCluster struct {
	t     testing.TB
	tune  func(*Config)
	nodes []*testNode
}

// testNode takes calls through a link that a test can cut. Its gossip port is
// chosen anew at each start.
type testNode struct {
	*Node
	cfg  Config
	link *link
	logs *logBuffer
}

// startCluster returns once n voters are serving.
func startCluster(t testing.TB, n int, tune ...func(*Config)) *testCluster {
	t.Helper()
	c := newCluster(t, func(cfg *Config) {
		cfg.Expect = n
		for _, f := range tune {
			f(cfg)
		}
	})
	for range n {
		c.add()
	}
	c.awaitReady(c.nodes...)
	return c
}

// startWithReplicas returns a voter that nothing can depose, and its followers.
func startWithReplicas(t *testing.T, n int, tune ...func(*Config)) (c *testCluster, leader *testNode, followers []*testNode) {
	t.Helper()
	c = startCluster(t, 1, tune...)
	for range n {
		c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	}
	c.awaitReady(c.nodes...)
	return c, c.nodes[0], c.nodes[1:]
}

func newCluster(t testing.TB, tune func(*Config)) *testCluster {
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	return &testCluster{t: t, tune: tune}
}

// add starts a node that joins those that are running.
func (c *testCluster) add(tune ...func(*Config)) *testNode {
	c.t.Helper()
	n := &testNode{link: newLink(c.t), logs: &logBuffer{}}
	n.cfg = Config{
		Name: string(rune('a' + len(c.nodes))), DataDir: c.t.TempDir(), Secrets: secret.Ring{testSecret},
		ClusterListen: "127.0.0.1:0", ClusterAdvertise: n.link.Addr().String(), GossipListen: "127.0.0.1:0",
		Logger: slog.New(slog.NewTextHandler(n.logs, nil)),
	}
	for _, f := range append([]func(*Config){c.tune}, tune...) {
		f(&n.cfg)
	}
	c.nodes = append(c.nodes, n)
	c.t.Cleanup(func() {
		if n.Node != nil {
			n.crash() // the last to close would wait for a quorum
		}
		if c.t.Failed() {
			c.t.Logf("log of node %s:\n%s", n.cfg.Name, n.logs)
		}
	})
	c.start(n)
	return n
}

func (c *testCluster) start(n *testNode) {
	c.t.Helper()
	cfg := n.cfg
	if cfg.Join == nil {
		for _, other := range c.nodes {
			if other != n && other.Node != nil {
				cfg.Join = append(cfg.Join, other.gossipAddr())
			}
		}
	}
	node, err := Start(cfg)
	if err != nil {
		c.t.Fatal(err)
	}
	n.Node = node
	n.link.point(node.network.Addr().String())
}

func (n *testNode) gossipAddr() string {
	self, _ := n.table.Lookup(n.self)
	return self.GossipAddr
}

func (n *testNode) stop() {
	if n.Node != nil {
		n.Close()
		n.Node = nil
	}
}

// crash stops the node without giving up its read lease or its leadership.
func (n *testNode) crash() {
	_ = n.halt()
	n.Node = nil
}

func (c *testCluster) awaitReady(nodes ...*testNode) {
	c.t.Helper()
	for _, n := range nodes {
		eventually(c.t, "node "+n.cfg.Name+" serves", n.Ready)
	}
}

// roles returns the leader and the other running nodes.
func (c *testCluster) roles() (leader *testNode, others []*testNode) {
	c.t.Helper()
	eventually(c.t, "one node leads", func() error {
		leader, others = nil, nil
		for _, n := range c.nodes {
			if n.Node == nil {
				continue
			}
			if t := n.leader.current.Load(); t != nil && t.open.Load() && leader == nil {
				leader = n
			} else {
				others = append(others, n)
			}
		}
		return check(leader != nil, "none does")
	})
	return leader, others
}

func (c *testCluster) awaitRoles(from *testNode, want string) {
	c.t.Helper()
	eventually(c.t, "the members are "+want, func() error {
		got := ""
		for _, n := range from.Status(c.t.Context()).Nodes {
			if got += " " + n.Name + ":" + n.Role; !n.Healthy {
				got += ":down"
			}
		}
		return check(got[1:] == want, "they are%s", got)
	})
}

func key(id string) fsm.Key { return fsm.Key{Realm: "default", ID: id} }

func put(id string) fsm.Put {
	return fsm.Put{Key: key(id), MayCreate: true, MaxLifetime: fsm.DurationOf(time.Hour)}
}

func revoke(id string) fsm.Revoke {
	return fsm.Revoke{Key: key(id), Attribution: fsm.Attribution{By: "test", Via: "test", Reason: "logout"}}
}

func (n *testNode) must(t testing.TB, want fsm.Code, c fsm.Command) fsm.Outcome {
	t.Helper()
	outcome, err := n.Submit(t.Context(), c)
	if err != nil || outcome.Code != want {
		t.Fatalf("node %s: %T gave %v, %v; want %v", n.cfg.Name, c, outcome.Code, err, want)
	}
	return outcome
}

func (n *testNode) wantState(t *testing.T, id string, want fsm.State) {
	t.Helper()
	if p, _, err := n.Check(t.Context(), key(id), 0); err != nil || p.State != want {
		t.Fatalf("node %s says %q is %v, %v; want %v", n.cfg.Name, id, p.State, err, want)
	}
}

// checkNow is Check with no patience for a barrier.
func (n *testNode) checkNow(id string, maxStale time.Duration) (fsm.State, error) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	p, _, err := n.Check(ctx, key(id), maxStale)
	return p.State, err
}

func (n *testNode) wantFailure(t *testing.T, text string) {
	t.Helper()
	select {
	case err := <-n.Failed():
		if !bytes.Contains([]byte(err.Error()), []byte(text)) {
			t.Fatalf("the node failed with %q; want %q", err, text)
		}
	case <-time.After(testkit.Patience):
		t.Fatalf("the node did not fail with %q", text)
	}
}

// eventually is testkit.Eventually with a description of what is awaited.
func eventually(t testing.TB, what string, try func() error) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if err := try(); err != nil {
			return fmt.Errorf("waiting until %s: %w", what, err)
		}
		return nil
	})
}

func check(ok bool, format string, args ...any) error {
	if ok {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v; want %v", err, want)
	}
}

type logBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
