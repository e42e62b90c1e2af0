package e2e

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// P2, P3 and P5. Nothing here retries, and a create applied twice would be a 412.
func TestLeaderKilledUnderLoadFailsNoRequestAndPausesNoCheck(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	leader := c.Leader()
	one, other := c.Others(leader)[0].Root(), c.Others(leader)[1].Root()
	plant(leader)

	writes := startTraffic(t, 6, func(id string) error {
		path := "/session/" + id
		return cmp.Or(
			one.Expect(http.StatusCreated, http.MethodPut, path, "{}", "If-None-Match: *"),
			other.Expect(http.StatusOK, http.MethodGet, path, ""),
			other.Expect(http.StatusOK, http.MethodDelete, path, ""),
			one.Expect(http.StatusGone, http.MethodGet, path, ""),
		)
	})
	checks := startTraffic(t, 1, func(string) error { return one.Expect(http.StatusOK, http.MethodGet, "/session/kept", "") })

	// While the third node is held there can be no new leader, yet checks must flow.
	held := c.Others(leader)[1]
	held.Pause()
	leader.Kill()
	checks.flow()
	held.Resume()
	writes.flow()
	checks.flow()
}

// P1 and P4.
func TestAllNodesKilledLoseNothing(t *testing.T) {
	t.Parallel()
	for _, log := range []string{"bolt", "wal"} {
		t.Run(log, func(t *testing.T) {
			t.Parallel()
			killAllNodes(t, testcluster.StartProcesses(t, testcluster.Options{Config: "node: {log_store: " + log + "}"}))
		})
	}
}

func killAllNodes(t *testing.T, c *testcluster.Cluster) {
	plant(c.Nodes[0])
	var mu sync.Mutex
	var acknowledged []string
	root := c.Nodes[1].Root()
	writes := startTraffic(t, 8, func(id string) error {
		if root.Expect(http.StatusCreated, http.MethodPut, "/session/"+id, "{}") == nil {
			mu.Lock()
			defer mu.Unlock()
			acknowledged = append(acknowledged, id)
		}
		return nil
	})
	brief := root.Must(http.StatusCreated, http.MethodPut, "/session/brief", `{"max_lifetime": 1.5}`)

	for _, n := range c.Nodes {
		n.Signal(syscall.SIGKILL)
	}
	for _, n := range c.Nodes {
		n.Wait()
	}
	writes.stop()
	var period struct {
		MandatoryExpiry time.Time `json:"mandatory_expiry"`
	}
	brief.Decode(&period)
	time.Sleep(time.Until(period.MandatoryExpiry.Add(clockLag)))
	c.StartAll()

	expectState(t, "brief", "expired", c.Nodes...)
	expectPlanted(t, c.Nodes...)
	if len(acknowledged) == 0 {
		t.Fatal("no write was acknowledged before the kill")
	}
	for _, id := range acknowledged {
		expectState(t, id, "active", c.Nodes...)
	}
}

// clockLag is the most by which consensus time trails the wall clock after an outage.
const clockLag = time.Second

// P2. The checks wait in the frozen node's socket, so they are the first thing it does on waking.
func TestNodeFrozenAcrossRevocationNeverSaysValid(t *testing.T) {
	t.Parallel()
	for name, victim := range map[string]func(*testcluster.Cluster) *testcluster.Node{
		"follower": func(c *testcluster.Cluster) *testcluster.Node { return c.Followers()[0] },
		"leader":   (*testcluster.Cluster).Leader,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.StartProcesses(t, testcluster.Options{})
			frozen, token := victim(c), c.Token(testcluster.RootClient)
			plant(frozen)
			expectState(t, "kept", "active", frozen)

			frozen.Pause()
			c.Running()[0].Root().Must(http.StatusOK, http.MethodDelete, "/session/kept", "")
			for _, status := range wakeToChecks(t, frozen, token, "kept") {
				if status != http.StatusGone && status != http.StatusServiceUnavailable {
					t.Errorf("the woken node answered %d", status)
				}
			}
			frozen.WaitReady()
			expectState(t, "kept", "revoked", c.Nodes...)
		})
	}
}

// P5: the node has not been cut off, so it has no reason to answer 503 at once.
func TestNodeFrozenForLongerThanTheRequestLimitFailsNoRequest(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 1})
	frozen, token := c.Nodes[1], c.Token(testcluster.RootClient)
	plant(frozen)
	frozen.Pause()
	time.Sleep(clusterapi.RequestLimit + time.Second)
	for _, status := range wakeToChecks(t, frozen, token, "kept") {
		if status != http.StatusOK {
			t.Errorf("the woken node answered %d", status)
		}
	}
}

// wakeToChecks resumes a paused node with checks of a session waiting in its
// sockets, and returns the status of each.
func wakeToChecks(t *testing.T, frozen *testcluster.Node, token, id string) (statuses []int) {
	t.Helper()
	var waiting []net.Conn
	for range 16 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(frozen.URL, "http://"))
		testkit.NoError(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "GET /session/%s HTTP/1.1\r\nHost: dsm\r\nAuthorization: Bearer %s\r\n\r\n", id, token)
		waiting = append(waiting, conn)
	}
	frozen.Resume()
	for _, conn := range waiting {
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		testkit.NoError(t, err)
		resp.Body.Close()
		statuses = append(statuses, resp.StatusCode)
	}
	return statuses
}

// P2: whichever goes first, the session stays revoked.
func TestPutRacingDeleteNeverRevivesASession(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	for i := range 45 {
		putter, deleter := c.Nodes[i%3].Root(), c.Nodes[i/3%3].Root()
		id := fmt.Sprint("race-", i)
		putter.Must(http.StatusCreated, http.MethodPut, "/session/"+id, "{}")

		var racers sync.WaitGroup
		for range 2 {
			racers.Go(func() {
				r, err := putter.Try(http.MethodPut, "/session/"+id, "{}")
				if err != nil || r.Status != http.StatusOK && r.Status != http.StatusGone {
					t.Errorf("the racing PUT got %d %s, %v", r.Status, r.Body, err)
				}
			})
		}
		deleter.Must(http.StatusOK, http.MethodDelete, "/session/"+id, "")
		expectState(t, id, "revoked", c.Nodes...)
		racers.Wait()
		putter.Must(http.StatusGone, http.MethodPut, "/session/"+id, "{}")
		expectState(t, id, "revoked", c.Nodes...)
	}
}

// P4.
func TestNodesAgreeOnExpiryAndKeepTheirWord(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	created := c.Nodes[0].Root().Must(http.StatusCreated, http.MethodPut, "/session/idle", `{"inactivity_window": 1.5}`)
	promised, err := http.ParseTime(created.Header.Get("Expires"))
	if err != nil {
		t.Fatal(err)
	}
	for i, deadline := 0, time.Now().Add(testkit.Patience); ; i++ {
		r, err := c.Nodes[i%3].Root().Try(http.MethodGet, "/session/idle", "")
		if err == nil && r.Status == http.StatusGone {
			break
		}
		if err != nil || r.Status != http.StatusOK || time.Now().After(deadline) {
			t.Fatalf("got %d %s, %v", r.Status, r.Body, err)
		}
	}
	if early := time.Until(promised); early > 0 {
		t.Errorf("the session ended %v before its Expires", early)
	}
	expectState(t, "idle", "expired", c.Nodes...)
	c.Nodes[1].Root().Must(http.StatusGone, http.MethodPost, "/session/idle", "")
}

func TestAllAddressesChangeAtOnce(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	plant(c.Nodes[0])
	for _, n := range c.Nodes {
		n.Kill()
	}
	// Two nodes also take over each other's old addresses, so that a stale one is answered by the wrong node.
	a, b := c.Nodes[0], c.Nodes[1]
	a.URL, b.URL = b.URL, a.URL
	a.ClusterAddress, b.ClusterAddress = b.ClusterAddress, a.ClusterAddress
	a.GossipAddress, b.GossipAddress = b.GossipAddress, a.GossipAddress
	c.Nodes[2].Move()
	c.StartAll()

	expectPlanted(t, c.Nodes...)
	a.Root().Must(http.StatusOK, http.MethodDelete, "/session/kept", "")
	expectState(t, "kept", "revoked", c.Nodes...)
}

func TestFollowerCatchesUpBySnapshot(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	away := c.Followers()[0]
	away.Stop()
	// Only the others take snapshots, so any that it loads was sent to it.
	for _, n := range c.Running() {
		n.Stop()
		n.Configure("cluster: {snapshot_interval: 50ms, snapshot_entries: 16, trailing_entries: 4}").Start()
	}
	c.WaitHealthy()
	leader := c.Leader()
	plant(leader)
	root := leader.Root()
	writes := startTraffic(t, 1, func(id string) error { return root.Expect(http.StatusCreated, http.MethodPut, "/session/"+id, "{}") })
	taken := metricValue(t, leader, "dsm_raft_snapshots_total")
	testkit.Eventually(t, func() error {
		if metricValue(t, leader, "dsm_raft_snapshots_total") < taken+2 {
			return errors.New("the leader has not cut its log yet")
		}
		return nil
	})
	writes.stop()

	away.Start().WaitReady()
	if metricValue(t, away, "dsm_raft_snapshot_installs_total") == 0 {
		t.Error("it caught up without a snapshot")
	}
	expectPlanted(t, away)
	for i := range writes.rounds.Load() {
		expectState(t, fmt.Sprint("traffic-0-", i), "active", away)
	}
}
