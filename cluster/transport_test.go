package cluster

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Raft backs off by the number of failures that it is told of, so it must hear of none.
func TestAnAppendWaitsForAFollowerToReturn(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1)
	n, lc := followers[0], leader.core
	tr := newTransport(t.Context(), lc)
	defer tr.Close()
	tr.raft.Store(lc.raft)
	send := func(prev uint64) error {
		header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(lc.self), Addr: []byte(lc.self)}
		req := &raft.AppendEntriesRequest{RPCHeader: header, Term: lc.raft.CurrentTerm(), PrevLogEntry: prev, PrevLogTerm: 1}
		return tr.AppendEntries(raft.ServerID(n.core.self), raft.ServerAddress(n.core.self), req, &raft.AppendEntriesResponse{})
	}
	n.link.cut(true)
	wantError(t, send(0), peer.ErrNotSent) // a heartbeat's failure is told
	sent := make(chan error, 1)
	go func() { sent <- send(1) }()
	eventually(t, "the follower's lease runs out", func() error { return check(n.Ready() != nil, "it is held") })
	n.link.cut(false)
	wantError(t, <-sent, nil)
}

func TestABusyFollowerConfirmsOnlyItsOwnTerm(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	tr := newTransport(t.Context(), n.core) // nothing reads its RPCs
	defer tr.Close()
	tr.raft.Store(n.core.raft)
	term, replies := n.core.raft.CurrentTerm(), make(chan raft.RPCResponse, 2)
	go tr.heartbeat(raft.RPC{Command: &raft.AppendEntriesRequest{Term: term + 1}, RespChan: replies})
	for range 2 {
		tr.heartbeat(raft.RPC{Command: &raft.AppendEntriesRequest{Term: term}, RespChan: replies})
		if got := (<-replies).Response.(*raft.AppendEntriesResponse); !got.Success || got.Term != term {
			t.Fatalf("got %+v", got)
		}
	}
	if waiting := <-tr.Consumer(); waiting.Command.(*raft.AppendEntriesRequest).Term != term+1 {
		t.Fatal("the newer term did not reach the main loop")
	}
}

// A follower that has installed a snapshot and gone on gets a late copy of that
// snapshot, and then the first append after it once more.
func TestLateCopiesDoNotSetAFollowerBack(t *testing.T) {
	c, leader, _ := startWithReplicas(t, 0, func(cfg *Config) { cfg.TrailingEntries = 1 })
	lc := leader.core
	wantError(t, lc.raft.Snapshot().Error(), nil)
	n := c.add(func(cfg *Config) { cfg.Role = clusterapi.RoleReplica })
	c.awaitReady(n)
	leader.must(t, fsm.Created, put("s"))
	n.wantState(t, "s", fsm.Active)

	tr := newTransport(t.Context(), lc)
	defer tr.Close()
	id, addr := raft.ServerID(n.core.self), raft.ServerAddress(n.core.self)
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(lc.self), Addr: []byte(lc.self)}
	newest, _ := lc.dir.Log.NewestSnapshot()
	meta, data, err := lc.dir.Snapshots.Open(newest.ID)
	wantError(t, err, nil)
	defer data.Close()
	var installed raft.InstallSnapshotResponse
	wantError(t, tr.InstallSnapshot(id, addr, &raft.InstallSnapshotRequest{
		RPCHeader: header, SnapshotVersion: meta.Version, Term: lc.raft.CurrentTerm(), LastLogIndex: meta.Index, LastLogTerm: meta.Term,
		Size: meta.Size, Configuration: raft.EncodeConfiguration(meta.Configuration), ConfigurationIndex: meta.ConfigurationIndex,
	}, &installed, data), nil)
	if installs := n.Stats().SnapshotInstalls; !installed.Success || installs != 1 {
		t.Fatalf("success is %v after %d installs", installed.Success, installs)
	}
	var appended raft.AppendEntriesResponse
	wantError(t, tr.AppendEntries(id, addr, &raft.AppendEntriesRequest{
		RPCHeader: header, Term: lc.raft.CurrentTerm(), PrevLogEntry: meta.Index, PrevLogTerm: meta.Term,
	}, &appended), nil)
	if !appended.Success {
		t.Fatal("an append that follows the snapshot was rejected")
	}

	// Only a restore that was never committed can differ from the leader's log.
	err = tr.AppendEntries(id, addr, &raft.AppendEntriesRequest{
		RPCHeader: header, Term: lc.raft.CurrentTerm(), PrevLogEntry: meta.Index - 1,
		Entries: []*raft.Log{{Index: meta.Index, Term: meta.Term + 1}},
	}, &appended)
	if n.wantFailure(t, "repeat the restore"); err == nil {
		t.Fatal("an append that contradicts the snapshot was answered")
	}
}

// The survivor can win no election, and Raft's own timers only ever poll it
// without raising the term. So a higher term shows that it stood at once.
func TestAVoterStandsWhenTheLeadersPortCloses(t *testing.T) {
	c := startCluster(t, 2)
	leader, followers := c.roles()
	term := followers[0].Stats().Term
	leader.link.Close()
	leader.crash()
	eventually(t, "the survivor stands", func() error { return check(followers[0].Stats().Term > term, "it does not") })
}

func TestAFollowerCommitsOnlyWhatTheRequestCovers(t *testing.T) {
	req := raft.AppendEntriesRequest{PrevLogEntry: 10, Entries: make([]*raft.Log, 2), LeaderCommitIndex: 50}
	if limitCommit(&req); req.LeaderCommitIndex != 12 {
		t.Fatalf("got %d; want 12", req.LeaderCommitIndex)
	}
}

func TestAVoteGetsPastDeadPooledConnections(t *testing.T) {
	failures := pooledConns
	wantError(t, pastDeadConns(func() error {
		if failures--; failures >= 0 {
			return io.EOF
		}
		return nil
	}), nil)
}

// stuckPipeline is Raft's pipeline once nobody reads its replies.
type stuckPipeline struct {
	raft.AppendPipeline
	closed chan struct{}
}

func (p stuckPipeline) Close() error { close(p.closed); return nil }
func (p stuckPipeline) AppendEntries(*raft.AppendEntriesRequest, *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	<-p.closed
	return nil, raft.ErrPipelineShutdown
}

func TestAStuckPipelineIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := pipeline{stuckPipeline{closed: make(chan struct{})}, func() bool { return false }}.AppendEntries(&raft.AppendEntriesRequest{}, nil)
		if !errors.Is(err, raft.ErrPipelineShutdown) {
			t.Fatal(err)
		}
	})
}

func TestAnEntryStampedInAnotherTermIsPassedOver(t *testing.T) {
	r := newReplica(store.Identity{Node: "a", Boot: 1}, 0, func(err error) { t.Error(err) })
	batch, _ := (&fsm.Batch{Node: "b", Boot: 1, Seq: 1, Commands: []fsm.Command{put("s")}}).AppendBinary(nil)
	if got := r.Apply(&raft.Log{Index: 7, Term: 3, Data: fsm.EncodeEntry(1000, 2, 0, batch)}); got != nil {
		t.Fatalf("it was applied: %+v", got)
	}
	if m := r.machine; m.Index() != 7 || m.Now() != 0 || m.Period(key("s")).State != fsm.Unknown {
		t.Fatal("it changed the state")
	}
}
