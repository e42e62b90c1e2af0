package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// expectRefusal runs a server that must end with exit code 1 and one line.
func expectRefusal(t *testing.T, n *testcluster.Node, flags []string, wants ...string) {
	t.Helper()
	n.WriteConfig()
	r := testcluster.Run(t, nil, "", append([]string{"server", "--config", n.ConfigFile}, flags...)...)
	if r.Code != 1 || r.Stdout != "" || strings.Count(r.Stderr, "\n") != 1 {
		t.Errorf("want exit code 1 and one line, got %+v", r)
	}
	expectText(t, r.Stderr, wants...)
}

func TestWrongConfigIsOneLine(t *testing.T) {
	t.Parallel()
	n := testcluster.NewProcesses(t, testcluster.Options{Voters: 1}).Nodes[0]
	expectRefusal(t, n, []string{"--config", "no-such.yaml"}, "no-such.yaml", "no such file")
	expectRefusal(t, n, []string{"--config", t.TempDir()}, "is a directory")
	expectRefusal(t, n, []string{"--role", "boss"}, "--role", "voter, replica")
	expectRefusal(t, n, []string{"--set", "cluster.lese=1s"}, "cluster.lese", "unknown key")
	expectRefusal(t, n, []string{"--data-dir", n.ConfigFile}, "data directory", "not a directory")
	expectRefusal(t, n.Configure("node: {data_directory: x}"), nil, "a.yaml:", "node.data_directory", "unknown key")
	if _, err := os.Stat(n.DataDir); err == nil {
		t.Error("a refused start made the data directory")
	}
}

func TestTakenPortIsOneLine(t *testing.T) {
	t.Parallel()
	n := testcluster.NewProcesses(t, testcluster.Options{Voters: 1}).Nodes[0]
	ports := testkit.ReservePorts(t)
	for _, flag := range []string{"--listen", "--cluster-listen", "--gossip-listen"} {
		address := ports.Next()
		squatter, err := net.Listen("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		expectRefusal(t, n, []string{flag, address}, address, "address already in use")
		squatter.Close()
	}
	n.Start().WaitReady()
}

func TestUnusableDataDirectoryIsOneLine(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{
		Voters: 1, Config: "cluster: {snapshot_interval: 50ms, snapshot_entries: 4, trailing_entries: 1}",
	})
	n := c.Nodes[0]
	plant(n)
	ports := testkit.ReservePorts(t)
	expectRefusal(t, n, []string{"--listen", ports.Next(), "--cluster-listen", ports.Next(), "--gossip-listen", ports.Next()}, n.DataDir, "locked")
	testkit.Eventually(t, func() error {
		if taken := metricValue(t, n, "dsm_raft_snapshots_total"); taken < 2 {
			return fmt.Errorf("only %v snapshots", taken)
		}
		return nil
	})
	n.Stop()

	half := func(b []byte) []byte { return b[:len(b)/2] }
	for _, tt := range []struct {
		name, files string
		damage      func([]byte) []byte // nil deletes
		want        string
	}{
		{"newer format", "FORMAT", func([]byte) []byte { return []byte("99\n") }, "newer"},
		{"log overwritten", "raft.db", func(b []byte) []byte { return bytes.Repeat([]byte("x"), len(b)) }, "damaged"},
		{"log emptied", "raft.db", func([]byte) []byte { return nil }, "damaged"},
		{"log cut short", "raft.db", func(b []byte) []byte { return b[:2*os.Getpagesize()] }, "damaged"},
		{"log missing", "raft.db", nil, "damaged"},
		{"journal missing", "journal.db", nil, "damaged"},
		{"snapshots cut short", "snapshots/*/state.bin", half, "damaged"},
		{"snapshots missing", "snapshots/*", nil, "damaged"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "copy")
			if err := os.CopyFS(dir, os.DirFS(n.DataDir)); err != nil {
				t.Fatal(err)
			}
			damageFiles(t, filepath.Join(dir, tt.files), tt.damage)
			expectRefusal(t, n, []string{"--data-dir", dir}, dir, tt.want)
		})
	}
	expectRefusal(t, n, []string{"--set", "cluster.secret=another-secret-of-32-characters-or-more"}, "secret")
	expectPlanted(t, c.StartAll().Nodes...)
}

func damageFiles(t *testing.T, pattern string, damage func([]byte) []byte) {
	t.Helper()
	files, _ := filepath.Glob(pattern)
	if len(files) == 0 {
		t.Fatalf("nothing matches %s", pattern)
	}
	for _, file := range files {
		content, err := os.ReadFile(file)
		if damage == nil {
			err = os.RemoveAll(file)
		} else if err == nil {
			err = os.WriteFile(file, damage(content), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func lastLine(text string) string {
	text = strings.TrimSpace(text)
	return text[strings.LastIndex(text, "\n")+1:]
}

func TestNewNodeWithWrongSecretEndsAndHarmsNobody(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	plant(c.Nodes[0])
	stranger := c.Add()
	stranger.Configure(fmt.Sprintf("cluster: {secret: another-secret-of-32-characters-or-more, join: [%q, %q]}", c.Nodes[0].GossipAddress, stranger.GossipAddress))
	if code := stranger.Start().Wait(); code != 1 {
		t.Errorf("exit code %d", code)
	}
	expectText(t, lastLine(stranger.Log()), "dsm:", "secret")

	stranger.Configure("cluster: {secret: " + testcluster.ClusterSecret + "}")
	expectPlanted(t, c.StartAll().Nodes...)
}

func TestLoneFounderWaitsAndServesNothing(t *testing.T) {
	t.Parallel()
	c := testcluster.NewProcesses(t, testcluster.Options{})
	n := c.Nodes[0].Start()
	testkit.Eventually(t, func() error { return n.As("").Expect(http.StatusOK, http.MethodGet, "/healthz", "") })
	if r := c.TryCLI("health"); r.Code != 1 {
		t.Errorf("readiness: %+v", r)
	}
	c.CLI("health", "--live")
	n.Root().Must(http.StatusServiceUnavailable, http.MethodGet, "/session/any", "")
	n.Stop()
	c.StartAll()
}
