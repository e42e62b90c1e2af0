package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const (
	smallMemory      = "node: {max_memory: 80MB}"
	smallMemoryBytes = 80_000_000

	withTenant = `realms: {tenant: {clients: [{id: shop, scopes: [session/create, session/read, session/update, session/invalidate, session/ticket, session/audit]}]}}`
)

func resident(t *testing.T, n *testcluster.Node) (now, peak int64) {
	t.Helper()
	now, peak, err := testcluster.Resident(n.PID())
	testkit.NoError(t, err)
	return now, peak
}

func expectWithinSmallMemory(t *testing.T, n *testcluster.Node, during string) {
	t.Helper()
	_, peak := resident(t, n)
	if t.Logf("%s, node %s peaked at %.1f MB", during, n.Name, float64(peak)/1e6); peak >= smallMemoryBytes {
		t.Errorf("that is above its node.max_memory")
	}
}

func awaitWarning(t *testing.T, n *testcluster.Node, text string, want bool) {
	t.Helper()
	testkit.Eventually(t, func() error {
		var status struct{ Warnings []string }
		n.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&status)
		if slices.ContainsFunc(status.Warnings, func(w string) bool { return strings.Contains(w, text) }) != want {
			return fmt.Errorf("want %t for a warning with %q, got %q", want, text, status.Warnings)
		}
		return nil
	})
}

func callers(nodes []*testcluster.Node, token string) (all []testkit.Caller) {
	for _, n := range nodes {
		all = append(all, n.As(token))
	}
	return all
}

func removeTenant(nodes ...*testcluster.Node) {
	for _, n := range nodes {
		n.Configure("realms: {tenant: null}").Reload()
	}
}

func TestRunbookMemoryHasACeiling(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{BeforeStart: func(n *testcluster.Node) {
		if n.Configure(withTenant); n.Name == "c" {
			n.Configure(smallMemory)
		}
	}})
	a, small, shop := c.Nodes[0], c.Nodes[2], c.Token("shop")
	plant(a)
	token := a.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"subject": "carol"}`).Field("token")
	anonymous := a.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{}`).Field("token")

	t.Log("the warning comes before any refusal")
	for i := int64(1); metricValue(t, small, "dsm_memory_records_bytes") < 0.82*metricValue(t, small, "dsm_memory_records_limit_bytes"); {
		for end := i + 25; i < end; i++ {
			a.As(shop).Must(http.StatusCreated, http.MethodPut, fmt.Sprint("/session/first", i), testcluster.LargestSession(-i))
		}
	}
	awaitWarning(t, a, "node c is running out of memory", true)

	t.Log("every node refuses for the smallest")
	_, err := testcluster.Fill{
		Prefix: "large", Body: testcluster.LargestSession, Clients: 48,
		Status: http.StatusServiceUnavailable, Detail: "node c is short of memory", Refusals: 200, Most: 3000,
	}.TryOn(callers(c.Nodes, shop)...)
	testkit.NoError(t, err)
	expectFull := func(nodes ...*testcluster.Node) {
		t.Helper()
		for _, n := range nodes {
			for path, body := range map[string]string{
				"/session/": `{}`, "/tickets/": `{"purpose": "p", "subject": "s", "ttl": 60}`, "/token/bind": `{"token": "` + anonymous + `", "subject": "s"}`,
			} {
				expectText(t, n.Root().Must(http.StatusServiceUnavailable, http.MethodPost, path, body).Field("detail"), "node c is short of memory")
			}
			n.Root().Must(http.StatusOK, http.MethodPut, "/session/kept", `{"subject": "alice"}`)
			n.Root().Must(http.StatusOK, http.MethodPost, "/session/kept", "")
		}
		expectPlanted(t, nodes...)
	}
	expectFull(c.Nodes...)
	a.Root().Must(http.StatusOK, http.MethodPost, "/token/refresh", `{"token": "`+token+`"}`)
	small.As(shop).Must(http.StatusOK, http.MethodDelete, "/session/first1", "")
	backup := filepath.Join(t.TempDir(), "full.dsm")
	c.CLI("backup", backup, "--url", small.URL)
	var page struct {
		Records []struct{ ID string }
		Next    string
	}
	if small.As(shop).Must(http.StatusOK, http.MethodGet, "/records/?limit=10000", "").Decode(&page); len(page.Records) == 0 || page.Next == "" {
		t.Errorf("a page has %d of the largest records, and the next is %q", len(page.Records), page.Next)
	}
	expectWithinSmallMemory(t, small, "through the fill, a backup and a listing")

	t.Log("the smallest counts while it is down, and catches up with a full state")
	small.Kill()
	c.Leader()
	expectFull(c.Running()...)
	awaitWarning(t, a, "node c is short of memory", true)
	for _, n := range c.Running() {
		n.Configure("cluster: {snapshot_interval: 200ms, snapshot_entries: 4, trailing_entries: 1}").RestartOn(n.Binary)
	}
	leader := c.Leader()
	testkit.Eventually(t, func() error {
		if metricValue(t, leader, "dsm_raft_snapshots_total") < 2 {
			return errors.New("the leader has not cut its log yet")
		}
		return nil
	})
	small.Start().WaitReady()
	if installs := metricValue(t, small, "dsm_raft_snapshot_installs_total"); installs < 2 {
		t.Errorf("node c loaded %v snapshots, want its own and the leader's", installs)
	}
	expectWithinSmallMemory(t, small, "through a restart and an install")
	expectFull(small)

	t.Log("creates resume once there is room")
	removeTenant(c.Nodes...)
	c.CLI("purge", "--realm", "tenant", "--yes")
	for _, n := range c.Nodes {
		n.Root().Await(http.StatusCreated, http.MethodPost, "/session/", `{}`)
	}
	awaitWarning(t, a, "memory", false)

	t.Log("the backup fits a node as small, and a smaller one refuses it")
	fresh := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, BeforeStart: func(n *testcluster.Node) { n.Configure("node: {max_memory: 48MiB}") }})
	expectExit(t, fresh.TryCLI("restore", backup), 1, "does not fit into the memory of node a")
	fresh.Nodes[0].Configure(smallMemory).RestartOn(fresh.Nodes[0].Binary)
	fresh.CLI("restore", backup)
	expectPlanted(t, fresh.Nodes...)
	expectWithinSmallMemory(t, fresh.Nodes[0], "through a restore")
}

// Writes that add no record still pass through the log, its cache and its memory map.
func TestLargeWritesThatCreateNothingStayWithinMemory(t *testing.T) {
	t.Parallel()
	n := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: smallMemory}).Nodes[0]
	root, body := n.Root(), testcluster.LargestSession(1)
	root.Must(http.StatusCreated, http.MethodPut, "/session/one", body)
	const clients = 16
	done := make(chan error, clients)
	for range clients {
		go func() {
			var err error
			for sent := 0; sent < smallMemoryBytes/clients && err == nil; sent += len(body) {
				err = root.Expect(http.StatusOK, http.MethodPut, "/session/one", body)
			}
			done <- err
		}()
	}
	for range clients {
		testkit.NoError(t, <-done)
	}
	expectWithinSmallMemory(t, n, "through as much log as it has memory")
	n.Kill()
	n.Start().WaitReady()
	expectWithinSmallMemory(t, n, "through a restart")
}

func TestRunbookQuotaAndRemovedRealm(t *testing.T) {
	t.Parallel()
	const quota = 24 << 20
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 1, BeforeStart: func(n *testcluster.Node) {
		n.Configure(withTenant).Configure("realms: {tenant: {quota: {bytes: 24MiB}}}")
	}})
	a, b, shop := c.Nodes[0], c.Nodes[1], c.Token("shop")
	plant(a)
	a.As(shop).Must(http.StatusCreated, http.MethodPost, "/tickets/", `{"purpose": "p", "subject": "s", "ttl": 3600}`)
	a.As(shop).Must(http.StatusCreated, http.MethodPut, "/session/first", `{}`)
	before, _ := resident(t, a)
	created, err := testcluster.Fill{
		Prefix: "large", Body: testcluster.LargestSession, Clients: 16,
		Status: http.StatusTooManyRequests, Detail: "quota", Refusals: 50, Most: 3000,
	}.TryOn(callers(c.Nodes, shop)...)
	testkit.NoError(t, err)
	if used := metricValue(t, a, `dsm_realm_bytes{realm="tenant"}`); used > quota || used < quota-20<<10 {
		t.Errorf("%d sessions use %v bytes, want within one of %d", created, used, quota)
	}
	awaitWarning(t, b, "realm tenant has used over 80% of its quota.bytes", true)
	b.As(shop).Must(http.StatusOK, http.MethodPut, "/session/first", `{}`)
	b.As(shop).Must(http.StatusOK, http.MethodDelete, "/session/first", "")
	b.Root().Must(http.StatusCreated, http.MethodPut, "/session/other-realm", testcluster.LargestSession(0))

	purge := func() testcluster.Result { return c.TryCLI("purge", "--realm", "tenant", "--yes") }
	removeTenant(a)
	expectExit(t, purge(), 1, "realm tenant is in the config of node b")
	removeTenant(b)
	awaitWarning(t, a, "dsm purge --realm tenant", true)
	full, _ := resident(t, a)
	expectExit(t, c.TryCLI("purge", "--realm", "tennant", "--yes"), 5, "nothing of a realm named tennant")
	expectExit(t, purge(), 0, "Purged")
	expectExit(t, purge(), 0, "Purged 0 records")
	awaitWarning(t, b, "tenant", false)
	expectPlanted(t, c.Nodes...)
	testkit.Eventually(t, func() error {
		now, _ := resident(t, a)
		if now > before+quota*2/3 {
			return fmt.Errorf("resident memory was %d bytes before the fill and %d after it, and is %d", before, full, now)
		}
		t.Logf("resident memory: %d MB before the fill, %d MB after it, %d MB after the purge", before/1e6, full/1e6, now/1e6)
		return nil
	})
}
