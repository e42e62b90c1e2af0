package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// backupFromTheFuture is of a cluster whose time jumped ten days ahead. It has
// sessions from before the jump that are "short" and "long", and one "future".
func backupFromTheFuture(t *testing.T) string {
	t.Helper()
	const day = 24 * time.Hour
	m := fsm.New()
	for i, s := range []struct {
		id                string
		created, lifetime time.Duration
	}{{"short", -time.Minute, day}, {"long", -time.Minute, 30 * day}, {"future", 10 * day, day}} {
		put := fsm.Put{Key: fsm.Key{Realm: "default", ID: s.id}, MayCreate: true, MaxLifetime: fsm.DurationOf(s.lifetime)}
		m.Apply(uint64(i+1), fsm.Entry{
			Stamp: fsm.TimeOf(time.Now().Add(s.created)),
			Batch: &fsm.Batch{Node: "gone", Seq: uint64(i), Commands: []fsm.Command{put}},
		})
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "future.dsm"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	s := m.Snapshot()
	defer s.Release()
	if _, err := s.WriteTo(file); err != nil {
		t.Fatal(err)
	}
	return file.Name()
}

func TestRunbookSetTheClockBack(t *testing.T) {
	t.Parallel()
	backup := backupFromTheFuture(t)
	for name, reset := range map[string]func(*testing.T, *testcluster.Cluster) testcluster.Result{
		"restore": func(_ *testing.T, c *testcluster.Cluster) testcluster.Result {
			return c.TryCLI("restore", "--reset-clock", "--json", backup)
		},
		"recover": func(t *testing.T, c *testcluster.Cluster) testcluster.Result {
			n := c.Nodes[0]
			c.CLI("restore", backup)
			n.Stop()
			r := testcluster.Run(t, nil, "yes\n", "recover", "--reset-clock", "--json", "--config", n.ConfigFile)
			c.ForgetTokens()
			n.Start().WaitReady()
			return r
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: "cluster: {retention: forever}"})
			r := reset(t, c)
			expectText(t, r.Stderr, "Set the time back by", "revoked 1 session created")
			expectText(t, r.Stdout, `"clock_set_back":86`, `"revoked_by_clock_reset":1`)
			root := c.Nodes[0].Root()
			root.Must(http.StatusOK, http.MethodGet, "/session/long", "")
			root.Must(http.StatusGone, http.MethodGet, "/session/short", "")
			expectText(t, c.TryCLI("session", "get", "future", "--json").Stdout, `"reason":"clock_reset"`)
			if warnings := clusterStatus(t, c).Warnings; len(warnings) > 0 {
				t.Errorf("the warnings are %q", warnings)
			}
		})
	}
}
