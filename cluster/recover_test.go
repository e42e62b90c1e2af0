package cluster

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// editDir opens the directory of a stopped node.
func (n *testNode) editDir(t *testing.T, edit func(*store.Dir)) {
	cfg, _ := n.cfg.withDefaults()
	dir, err := openDir(cfg, func(err error) { t.Error(err) })
	testkit.NoError(t, err)
	defer dir.Close()
	edit(dir)
}

func TestAnInterruptedRecoveryMustBeRepeated(t *testing.T) {
	c := startCluster(t, 1)
	n := c.nodes[0]
	n.must(t, fsm.Created, put("s"))
	n.stop()
	n.editDir(t, func(dir *store.Dir) {
		testkit.NoError(t, dir.UpdateIdentity(func(id *store.Identity) { id.Cluster, id.Recovering = store.NewID(), true }))
	})
	if _, err := Start(n.cfg); err == nil || !strings.Contains(err.Error(), "run dsm recover again") {
		t.Fatalf("the start gave %v", err)
	}
	testkit.NoError(t, Recover(n.cfg))
	c.start(n)
	c.awaitReady(n)
	n.wantState(t, "s", fsm.Active)
}

func TestARecoveryTakesEffectAfterTheClockWasSetBack(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	n.stop()
	testkit.NoError(t, Recover(n.cfg))
	// A snapshot's name ends with the wall clock, in milliseconds.
	snapshots, _ := filepath.Glob(filepath.Join(n.cfg.DataDir, "snapshots", "*"))
	name := filepath.Base(snapshots[0])
	future := name[:strings.LastIndex(name, "-")] + "-9999999999999"
	meta, err := os.ReadFile(filepath.Join(snapshots[0], "meta.json"))
	testkit.NoError(t, err)
	testkit.NoError(t, os.WriteFile(filepath.Join(snapshots[0], "meta.json"), []byte(strings.Replace(string(meta), name, future, 1)), 0o600))
	testkit.NoError(t, os.Rename(snapshots[0], filepath.Join(filepath.Dir(snapshots[0]), future)))

	testkit.NoError(t, Recover(n.cfg))
	n.editDir(t, func(dir *store.Dir) {
		if newest, err := dir.Snapshots.Newest(); err != nil || newest.ID == future {
			t.Fatalf("the next start would load %s, %v", newest.ID, err)
		}
	})
}
