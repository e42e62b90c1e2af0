package cluster

import (
	"log/slog"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// Raft backs off by the number of failures that it is told of, so it must hear of none.
func TestAnAppendWaitsForAFollowerToReturn(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1)
	n := followers[0]
	tr := leader.newTransport(t.Context())
	defer tr.Close()
	tr.Attach(leader.raft)
	send := func(prev uint64) error {
		header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(leader.self), Addr: []byte(leader.self)}
		req := &raft.AppendEntriesRequest{RPCHeader: header, Term: leader.raft.CurrentTerm(), PrevLogEntry: prev, PrevLogTerm: 1}
		return tr.AppendEntries(raft.ServerID(n.self), raft.ServerAddress(n.self), req, &raft.AppendEntriesResponse{})
	}
	n.link.cut(true)
	wantError(t, send(0), peer.ErrNotSent) // a heartbeat's failure is told
	sent := make(chan error, 1)
	go func() { sent <- send(1) }()
	eventually(t, "the follower's read lease runs out", func() error { return check(n.Ready() != nil, "it is held") })
	n.link.cut(false)
	wantError(t, <-sent, nil)
}

// A follower that has installed a snapshot and gone on gets a late copy of that
// snapshot, and then the first append after it once more.
func TestLateCopiesDoNotSetAFollowerBack(t *testing.T) {
	c, leader, _ := startWithReplicas(t, 0, func(cfg *Config) { cfg.TrailingEntries = 1 })
	wantError(t, leader.raft.Snapshot().Error(), nil)
	n := c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	c.awaitReady(n)
	leader.must(t, fsm.Created, put("s"))
	n.wantState(t, "s", fsm.Active)

	tr := leader.newTransport(t.Context())
	defer tr.Close()
	id, addr := raft.ServerID(n.self), raft.ServerAddress(n.self)
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(leader.self), Addr: []byte(leader.self)}
	newest, _ := leader.dir.Snapshots.Newest()
	meta, data, err := leader.dir.Snapshots.Open(newest.ID)
	wantError(t, err, nil)
	defer data.Close()
	var installed raft.InstallSnapshotResponse
	wantError(t, tr.InstallSnapshot(id, addr, &raft.InstallSnapshotRequest{
		RPCHeader: header, SnapshotVersion: meta.Version, Term: leader.raft.CurrentTerm(), LastLogIndex: meta.Index, LastLogTerm: meta.Term,
		Size: meta.Size, Configuration: raft.EncodeConfiguration(meta.Configuration), ConfigurationIndex: meta.ConfigurationIndex,
	}, &installed, data), nil)
	if installs := n.Stats().SnapshotInstalls; !installed.Success || installs != 1 {
		t.Fatalf("success is %v after %d installs", installed.Success, installs)
	}
	var appended raft.AppendEntriesResponse
	wantError(t, tr.AppendEntries(id, addr, &raft.AppendEntriesRequest{
		RPCHeader: header, Term: leader.raft.CurrentTerm(), PrevLogEntry: meta.Index, PrevLogTerm: meta.Term,
	}, &appended), nil)
	if !appended.Success {
		t.Fatal("an append that follows the snapshot was rejected")
	}

	// Only a restore that was never committed can differ from the leader's log.
	err = tr.AppendEntries(id, addr, &raft.AppendEntriesRequest{
		RPCHeader: header, Term: leader.raft.CurrentTerm(), PrevLogEntry: meta.Index - 1,
		Entries: []*raft.Log{{Index: meta.Index, Term: meta.Term + 1}},
	}, &appended)
	if n.wantFailure(t, "must be repeated"); err == nil {
		t.Fatal("an append that contradicts the snapshot was answered")
	}
}

func TestAnEntryStampedInAnotherTermIsPassedOver(t *testing.T) {
	fatal := func(err error) { t.Error(err) }
	dir, err := openDir(Config{DataDir: t.TempDir(), Secrets: secret.Ring{testSecret}, Logger: slog.New(slog.DiscardHandler)}, fatal)
	testkit.NoError(t, err)
	defer dir.Close()
	r := newReplica(dir, 0, fatal)
	batch, _ := (&fsm.Batch{Node: "b", Boot: 1, Seq: 1, Commands: []fsm.Command{put("s")}}).AppendBinary(nil)
	if got := r.Apply(&raft.Log{Index: 7, Term: 3, Data: fsm.EncodeEntry(1000, 2, 0, batch)}); got != nil {
		t.Fatalf("it was applied: %+v", got)
	}
	if m := r.machine; m.Index() != 7 || m.Now() != 0 || m.Period(key("s")).State != fsm.Unknown {
		t.Fatal("it changed the state")
	}
}
