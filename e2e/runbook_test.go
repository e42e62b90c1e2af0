package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// Each test here follows the section of docs/runbook.md that it is named for.

func clusterStatus(t *testing.T, c *testcluster.Cluster) (s httpapi.ClusterStatus) {
	t.Helper()
	if err := json.Unmarshal([]byte(c.CLI("status", "--json")), &s); err != nil {
		t.Fatal(err)
	}
	return s
}

// waitMembers waits until the members are as written, such as "a:voter b:replica",
// and the cluster can take so many failures.
func waitMembers(t *testing.T, c *testcluster.Cluster, want string, tolerance int) {
	t.Helper()
	testkit.Eventually(t, func() error {
		var members []string
		var s httpapi.ClusterStatus
		c.Running()[0].Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&s)
		for _, n := range s.Nodes {
			members = append(members, n.Name+":"+n.Role)
		}
		if got := strings.Join(members, " "); got != want || s.FailureTolerance != tolerance {
			return fmt.Errorf("members are %s with tolerance %d, want %s with %d", got, s.FailureTolerance, want, tolerance)
		}
		return nil
	})
}

// restartEach is the rolling restart, with a change to each node's config if one is given.
func restartEach(c *testcluster.Cluster, change string) {
	for _, n := range c.Nodes {
		n.Stop()
		n.Configure(change).Start()
		c.CLI("status", "--wait", "50s")
	}
}

func TestRunbookRollingRestart(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	plant(c.Nodes[0])
	load := startClientTraffic(t, c)
	restartEach(c, "")
	load.flow()
	load.stop()
	expectPlanted(t, c.Nodes...)
}

func TestRunbookSecretRotation(t *testing.T) {
	t.Parallel()
	const old, next = testcluster.ClusterSecret, "the-next-cluster-secret-0123456789"
	c := testcluster.StartProcesses(t, testcluster.Options{})
	plant(c.Nodes[0])
	issue := func() string {
		c.Nodes[0].Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"policy": "oauth", "subject": "alice"}`)
		return string(c.Nodes[0].As("").Must(http.StatusOK, http.MethodGet, "/.well-known/jwks.json", "").Body)
	}
	keys, oldToken := issue(), c.Token(testcluster.RootClient)

	load := startClientTraffic(t, c)
	restartEach(c, fmt.Sprintf("cluster: {secret: %s, extra_secrets: [%s]}", old, next))
	restartEach(c, fmt.Sprintf("cluster: {secret: %s, extra_secrets: [%s]}", next, old))
	c.Nodes[0].As(oldToken).Must(http.StatusOK, http.MethodGet, "/session/kept", "")
	restartEach(c, "cluster: {extra_secrets: []}")
	load.flow()
	load.stop()

	c.ForgetTokens()
	c.Nodes[0].As(oldToken).Must(http.StatusUnauthorized, http.MethodGet, "/session/kept", "")
	expectPlanted(t, c.Nodes...)
	if after := issue(); after != keys {
		t.Errorf("the signing keys changed from %s to %s", keys, after)
	}
}

func TestRunbookReplaceANode(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	plant(c.Nodes[0])

	// Under its old name.
	lost := c.Nodes[2]
	oldID := clusterStatus(t, c).Nodes[2].ID
	lost.Kill()
	lost.Wipe()
	lost.Move()
	c.StartAll()
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
	if clusterStatus(t, c).Nodes[2].ID == oldID {
		t.Error("the wiped node took over its former self's id, and with it votes that it has forgotten")
	}
	expectPlanted(t, lost)

	// Under a new name. With one voter down, removing another would lose the quorum.
	lost.Kill()
	waitMembers(t, c, "a:voter b:voter c:voter", 0)
	if r := c.TryCLI("member", "remove", "b"); r.Code != 1 || !strings.Contains(r.Stderr, "quorum") {
		t.Errorf("removing a needed voter: %+v", r)
	}
	c.CLI("member", "remove", "c")
	fresh := c.Add().Start()
	waitMembers(t, c, "a:voter b:voter d:voter", 1)
	expectPlanted(t, fresh)

	if lost.Start().Wait() != 1 {
		t.Error("the removed node did not fail")
	}
	expectText(t, lost.Log(), "removed")
}

func TestRunbookGrowToFive(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	plant(c.Nodes[0])
	load := startClientTraffic(t, c)
	c.Add()
	c.Add().Configure("node: {role: replica}")
	c.StartAll()
	waitMembers(t, c, "a:voter b:voter c:voter d:voter e:replica", 1)
	c.CLI("member", "promote", "e")
	waitMembers(t, c, "a:voter b:voter c:voter d:voter e:voter", 2)
	expectText(t, c.CLI("leader", "transfer", "e"), "The leader is now e.")
	load.flow()
	load.stop()

	c.Nodes[0].Kill()
	c.Nodes[4].Kill()
	c.Nodes[3].Root().Must(http.StatusCreated, http.MethodPut, "/session/after", "{}")
	expectPlanted(t, c.Running()...)

	// And back to three.
	c.CLI("member", "remove", "a")
	c.CLI("member", "remove", "e")
	waitMembers(t, c, "b:voter c:voter d:voter", 1)
	c.CLI("member", "demote", "d")
	waitMembers(t, c, "b:voter c:voter d:replica", 0)
}

func feedCursor(n *testcluster.Node) string {
	return url.QueryEscape(n.Root().Must(http.StatusOK, http.MethodGet, "/expiry/", "").Field("cursor"))
}

func TestRunbookBackupAndRestore(t *testing.T) {
	t.Parallel()
	source := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	origin := source.Nodes[0]
	plant(origin)
	token := origin.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"subject": "carol"}`).Field("token")
	const signed = `{"policy": "oauth", "subject": "dave"}`
	origin.Root().Must(http.StatusCreated, http.MethodPost, "/session/", signed)
	file := filepath.Join(t.TempDir(), "my backup.dsm")
	load := startClientTraffic(t, source)
	source.CLI("backup", file)
	load.stop()
	origin.Root().Must(http.StatusOK, http.MethodDelete, "/session/kept", "")
	cursor := feedCursor(origin)
	whole, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(string(whole), token) {
		t.Error("the backup holds a token")
	}
	if r := source.TryCLI("restore", file); r.Code != 1 {
		t.Errorf("restoring over a cluster that has sessions: %+v", r)
	}
	expectState(t, "kept", "revoked", origin)
	origin.Kill()

	t.Run("as it was", func(t *testing.T) {
		c := testcluster.StartProcesses(t, testcluster.Options{})
		refuseDamagedBackups(t, c, string(whole))

		r := testcluster.Run(t, append(c.CLIEnv(), "DSM_URL="+c.Followers()[0].URL), "", "restore", file)
		if r.Code != 0 {
			t.Fatalf("%+v", r)
		}
		expectText(t, r.Stderr, "revocations after", "are lost")
		expectPlanted(t, c.Nodes...)
		root := c.Nodes[1].Root()
		if got := root.Must(http.StatusOK, http.MethodPost, "/token/validate", `{"token": "`+token+`"}`).Field("outcome"); got != "valid" {
			t.Errorf("a restored token is %s", got)
		}
		root.Must(http.StatusConflict, http.MethodGet, "/expiry/?after="+cursor, "")
		root.Must(http.StatusCreated, http.MethodPost, "/session/", signed)
		root.Must(http.StatusOK, http.MethodDelete, "/session/kept", "")

		for _, n := range c.Nodes {
			n.Kill()
		}
		expectState(t, "kept", "revoked", c.StartAll().Nodes...)
	})

	t.Run("revoking all", func(t *testing.T) {
		c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
		if r := testcluster.Run(t, c.CLIEnv(), string(whole), "restore", "--revoke-all", "-"); r.Code != 0 {
			t.Fatalf("%+v", r)
		}
		expectState(t, "kept", "revoked", c.Nodes...)
		expectText(t, c.TryCLI("session", "get", "kept", "--json").Stdout, `"revoked_by":"root"`, `"reason":"restore"`)
	})

	t.Run("under another secret", func(t *testing.T) {
		c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: "cluster: {secret: another-secret-of-32-characters-or-more}"})
		expectExit(t, c.TryCLI("restore", file), 1, "cluster.extra_secrets", "keys rotate")
		expectPlanted(t, c.Nodes...)
		c.CLI("keys", "rotate", "--drop-old")
		c.Nodes[0].Root().Must(http.StatusCreated, http.MethodPost, "/session/", signed)
	})
}

// refuseDamagedBackups offers each as a file, which the CLI checks, and on
// standard input, which only the cluster can.
func refuseDamagedBackups(t *testing.T, c *testcluster.Cluster, whole string) {
	t.Helper()
	cursor := feedCursor(c.Nodes[0])
	middle := len(whole) / 2
	for name, damaged := range map[string]string{
		"empty":          "",
		"half":           whole[:middle],
		"one byte short": whole[:len(whole)-1],
		"one bit wrong":  whole[:middle] + string([]byte{whole[middle] ^ 1}) + whole[middle+1:],
	} {
		file := filepath.Join(t.TempDir(), "damaged")
		if err := os.WriteFile(file, []byte(damaged), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, from := range []string{file, "-"} {
			r := testcluster.Run(t, c.CLIEnv(), damaged, "restore", from)
			if r.Code != 1 || strings.Count(r.Stderr, "\n") != 1 || !strings.Contains(r.Stderr, "usable backup") {
				t.Errorf("%s, from %s: %+v", name, from, r)
			}
		}
	}
	for _, n := range c.Nodes {
		n.Root().Must(http.StatusNotFound, http.MethodGet, "/session/kept", "")
		n.Root().Must(http.StatusOK, http.MethodGet, "/expiry/?after="+cursor, "")
	}
}

func TestRunbookLostQuorum(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	survivor := c.Followers()[0]
	plant(survivor)
	survivor.Root().Must(http.StatusCreated, http.MethodPut, "/session/late", "{}")
	cursor := feedCursor(survivor)
	lost := c.Others(survivor)
	for _, n := range lost {
		n.Kill()
	}
	testkit.Eventually(t, func() error {
		return survivor.As("").Expect(http.StatusServiceUnavailable, http.MethodGet, "/readyz", "")
	})
	if r := c.TryCLI("status"); r.Code != 3 || !strings.Contains(r.Stdout, "unreachable") {
		t.Errorf("status without a quorum: %+v", r)
	}
	expectText(t, c.CLI("session", "revoke", "late"), "journalled")

	recoverArgs := []string{"recover", "--config", survivor.ConfigFile}
	if r := testcluster.Run(t, nil, "yes\n", recoverArgs...); r.Code != 1 {
		t.Errorf("recovering a running node: %+v", r)
	}
	survivor.Stop()
	if r := testcluster.Run(t, nil, "yes\n", recoverArgs...); r.Code != 0 {
		t.Fatalf("%+v", r)
	}
	survivor.Start().WaitReady()
	expectPlanted(t, survivor)
	survivor.Root().Must(http.StatusConflict, http.MethodGet, "/expiry/?after="+cursor, "")

	for _, n := range lost {
		n.Wipe()
	}
	c.StartAll()
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
	expectPlanted(t, c.Nodes...)
	expectState(t, "late", "revoked", c.Nodes...)
}

func TestRunbookChangeClientsAndPolicies(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: "realms: {default: {clients: [{id: leaving, scopes: [session/read]}]}}"})
	first, leaving := c.Nodes[0], c.Token("leaving")
	plant(first)
	first.As(leaving).Must(http.StatusOK, http.MethodGet, "/session/kept", "")

	const change = "realms: {default: {clients: [{id: coming, scopes: [session/create]}], policies: {bank: {max_lifetime: 1h}}}}"
	first.Configure(change).Configure("cluster: {lease: 3s}").Reload()
	expectText(t, first.Log(), "some changes need a restart", "cluster.lease")
	expectText(t, c.CLI("status"), "Warning:", "realms.default.clients.coming", "realms.default.policies.bank")
	waitWarning(t, c.Nodes[1], "node a needs a restart for its change of cluster.lease")
	first.Configure("cluster: {lease: null}").Reload()
	for _, n := range c.Others(first) {
		n.Configure(change).Reload()
	}
	if warnings := clusterStatus(t, c).Warnings; len(warnings) > 0 {
		t.Errorf("all nodes have the same realms, but: %q", warnings)
	}
	first.As(leaving).Must(http.StatusUnauthorized, http.MethodGet, "/session/kept", "")
	first.As(c.Token("coming")).Must(http.StatusCreated, http.MethodPut, "/session/one", `{"policy": "bank"}`)

	if err := os.WriteFile(first.ConfigFile, []byte("realms: {default: {callers: []}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	first.Signal(syscall.SIGHUP)
	first.WaitLog("realms.default.callers: unknown key")
	first.As(c.Token("coming")).Must(http.StatusCreated, http.MethodPut, "/session/two", `{"policy": "bank"}`)
	expectText(t, c.CLI("status"), "node a could not reload its config", "unknown key")
	if metricValue(t, first, "dsm_config_reload_failed") != 1 {
		t.Error("no metric shows the failed reload")
	}
	first.Reload()
	if warnings := warningsAt(first.Root()); warnings != "" || metricValue(t, first, "dsm_config_reload_failed") != 0 {
		t.Errorf("after a good reload: %s", warnings)
	}
}

func TestDiskUseLevelsOffUnderSteadyLoad(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{
		Voters: 1, Config: "cluster: {retention: 0s, snapshot_interval: 20ms, snapshot_entries: 16, trailing_entries: 8}",
	})
	// Each session is large and soon gone, so what is written soon dwarfs what is kept.
	var scopes []string
	for i := range 64 {
		scopes = append(scopes, fmt.Sprintf(`"%0250d"`, i))
	}
	body := `{"max_lifetime": 0.05, "subject": "s", "scopes": [` + strings.Join(scopes, ",") + `]}`
	root, written := c.Nodes[0].Root(), 0
	for ; written < 16<<20; written += len(body) {
		root.Must(http.StatusCreated, http.MethodPut, fmt.Sprint("/session/", written), body)
	}
	c.Nodes[0].Stop()

	var used int64
	err := filepath.Walk(c.Nodes[0].DataDir, func(_ string, info os.FileInfo, err error) error {
		if err == nil {
			used += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return err
	})
	if err != nil || used > int64(written)/2 {
		t.Errorf("%d bytes on disk after writing %d: %v", used, written, err)
	}
	t.Logf("%d bytes on disk after writing %d", used, written)
}

func TestRunbookLowDisk(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	plant(n)
	restartEach(c, "node: {min_free_disk: 1000000TiB}")

	refusal := n.Root().Must(http.StatusServiceUnavailable, http.MethodPut, "/session/new", "{}")
	expectText(t, refusal.Field("detail"), "disk")
	expectPlanted(t, n)
	n.Root().Must(http.StatusOK, http.MethodPost, "/session/kept", "")
	n.Root().Must(http.StatusOK, http.MethodDelete, "/session/kept", "")

	restartEach(c, "node: {min_free_disk: 1MiB}")
	n.Root().Must(http.StatusCreated, http.MethodPut, "/session/new", "{}")
}
