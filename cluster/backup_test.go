package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func snapshotOften(cfg *Config) {
	cfg.SnapshotInterval, cfg.SnapshotEntries, cfg.TrailingEntries = 50*time.Millisecond, 8, 4
}

func TestAFollowerCatchesUpBySnapshot(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 1, snapshotOften)
	n := followers[0]
	leader.must(t, fsm.Created, put("s"))
	n.wantState(t, "s", fsm.Active)
	n.link.cut(true)
	behind := n.Stats().LastIndex
	leader.must(t, fsm.OK, revoke("s"))
	eventually(t, "the log is compacted", func() error {
		first, _ := leader.dir.Log.FirstIndex()
		return check(first > behind+8, "it starts at %d", first)
	})
	n.link.cut(false)
	c.awaitReady(n)
	n.wantState(t, "s", fsm.Revoked)
	if n.Stats().SnapshotInstalls == 0 {
		t.Fatal("no snapshot was installed")
	}
}

func TestADamagedSnapshotStopsTheStart(t *testing.T) {
	c := startCluster(t, 1, snapshotOften)
	n := c.nodes[0]
	eventually(t, "the log is compacted", func() error {
		first, _ := n.dir.Log.FirstIndex()
		return check(first > 1, "it is whole")
	})
	n.stop()
	files, _ := filepath.Glob(filepath.Join(n.cfg.DataDir, "snapshots", "*", "state.bin"))
	for name, damage := range []func(string) error{func(f string) error { return os.Truncate(f, 10) }, func(f string) error { return os.RemoveAll(filepath.Dir(f)) }} {
		for _, f := range files {
			if err := damage(f); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := Start(n.cfg); err == nil || !strings.Contains(err.Error(), "is damaged") {
			t.Fatalf("damage %d gave %v", name, err)
		}
	}
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	for _, revokeAll := range []*fsm.Attribution{nil, {By: "sre", Via: "sre", Reason: "restore"}} {
		t.Run(fmt.Sprint("revokeAll=", revokeAll != nil), func(t *testing.T) {
			old := startCluster(t, 1).nodes[0]
			old.must(t, fsm.Created, put("s"))
			cursor := old.State().FeedHead("default")
			var backup bytes.Buffer
			wantError(t, old.Backup(t.Context(), &backup), nil)
			whole := backup.Bytes()
			_, err := old.Restore(t.Context(), bytes.NewReader(whole), nil)
			wantError(t, err, clusterapi.ErrRefused)

			c := &testCluster{t: t, tune: func(cfg *Config) { cfg.Expect = 3 }}
			c.awaitReady(c.add(), c.add(), c.add())
			_, followers := c.roles()
			_, err = followers[0].Restore(t.Context(), bytes.NewReader(whole[:len(whole)-1]), nil)
			wantError(t, err, clusterapi.ErrBadBackup)
			followers[1].wantState(t, "s", fsm.Unknown)

			restored, err := followers[0].Restore(t.Context(), bytes.NewReader(whole), revokeAll)
			if err != nil || restored.Sessions != 1 {
				t.Fatalf("got %+v, %v", restored, err)
			}
			want := fsm.Active
			if revokeAll != nil {
				want = fsm.Revoked
			}
			for _, n := range c.nodes {
				n.wantState(t, "s", want)
				n.must(t, fsm.Created, put(n.cfg.Name))
				_, err := n.State().Feed(fsm.FeedQuery{Realm: "default", After: cursor, Limit: 1})
				wantError(t, err, fsm.ErrResync)
			}
			c.awaitRoles(c.nodes[0], "a:voter b:voter c:voter")
		})
	}
}

func TestRecoverMakesOneSurvivorACluster(t *testing.T) {
	c := startCluster(t, 3)
	n := c.nodes[0]
	n.must(t, fsm.Created, put("s"))
	n.wantState(t, "s", fsm.Active)
	cursor := n.State().FeedHead("default")
	if err := Recover(n.cfg); err == nil || !strings.Contains(err.Error(), "locked") {
		t.Fatalf("recovering a running node gave %v", err)
	}
	for _, n := range c.nodes {
		n.crash()
	}
	wantError(t, Recover(n.cfg), nil)
	c.start(n)
	c.awaitRoles(n, "a:voter")
	n.wantState(t, "s", fsm.Active)
	_, err := n.State().Feed(fsm.FeedQuery{Realm: "default", After: cursor, Limit: 1})
	wantError(t, err, fsm.ErrResync)

	c.nodes[1].cfg.DataDir = t.TempDir()
	c.start(c.nodes[1])
	c.awaitRoles(n, "a:voter b:voter")
	c.start(c.nodes[2])
	c.nodes[2].awaitObstacle(t, "belongs to another cluster")
}

func TestLowDiskRefusesOnlyCreates(t *testing.T) {
	c := startCluster(t, 1)
	n := c.nodes[0]
	n.must(t, fsm.Created, put("s"))
	n.stop()
	n.cfg.MinFreeDisk = 1 << 62
	c.start(n)
	c.awaitReady(n)
	_, err := n.Submit(t.Context(), put("new"))
	if !errors.Is(err, clusterapi.ErrUnavailable) || !strings.Contains(err.Error(), "on node a is below node.min_free_disk") {
		t.Fatalf("a create gave %v", err)
	}
	n.must(t, fsm.OK, fsm.Touch{Key: key("s")})
	n.must(t, fsm.OK, revoke("s"))
}

// deafening is an empty backup that silences a link when it is read.
type deafening struct{ link *link }

func (d deafening) Read([]byte) (int, error) {
	d.link.silenced.Store(true)
	return 0, io.EOF
}

func TestARestoreEndsWhenItsSilentLeaderIsReplaced(t *testing.T) {
	c := startCluster(t, 3)
	leader, followers := c.roles()
	ctx, cancel := context.WithTimeout(t.Context(), promisedRecovery)
	defer cancel()
	_, err := followers[0].Restore(ctx, deafening{leader.link}, nil)
	if wantError(t, err, clusterapi.ErrOutcomeUnknown); ctx.Err() != nil {
		t.Fatal("it waited for as long as its caller did")
	}
}
