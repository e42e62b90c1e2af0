package transport

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// idleRaft returns a Raft that belongs to no cluster, and so stays in its term.
func idleRaft(t *testing.T) *raft.Raft {
	cfg, logs := raft.DefaultConfig(), raft.NewInmemStore()
	cfg.LocalID, cfg.Logger = "self", hclog.NewNullLogger()
	_, unconnected := raft.NewInmemTransport("self")
	r, err := raft.NewRaft(cfg, &raft.MockFSM{}, logs, logs, raft.NewInmemSnapshotStore(), unconnected)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { r.Shutdown() })
	return r
}

func TestABusyFollowerConfirmsOnlyItsOwnTerm(t *testing.T) {
	r := idleRaft(t)
	tr := New(t.Context(), Config{ElectionTimeout: time.Second, Logger: hclog.NewNullLogger()}) // nothing reads its RPCs
	defer tr.Close()
	tr.Attach(r)
	term, replies := r.CurrentTerm(), make(chan raft.RPCResponse, 2)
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

func TestAFollowerCommitsOnlyWhatTheRequestCovers(t *testing.T) {
	req := raft.AppendEntriesRequest{PrevLogEntry: 10, Entries: make([]*raft.Log, 2), LeaderCommitIndex: 50}
	if limitCommit(&req); req.LeaderCommitIndex != 12 {
		t.Fatalf("got %d; want 12", req.LeaderCommitIndex)
	}
}

func TestAVoteGetsPastDeadPooledConnections(t *testing.T) {
	failures := pooledConns
	err := pastDeadConns(func() error {
		if failures--; failures >= 0 {
			return io.EOF
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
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
