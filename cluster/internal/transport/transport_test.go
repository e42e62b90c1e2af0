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

// stuckPipeline is Raft's pipeline while a send is blocked.
type stuckPipeline struct {
	raft.AppendPipeline
	closed  chan struct{}
	replies chan raft.AppendFuture
}

func (p stuckPipeline) Consumer() <-chan raft.AppendFuture { return p.replies }
func (p stuckPipeline) Close() error                       { close(p.closed); return nil }
func (p stuckPipeline) AppendEntries(*raft.AppendEntriesRequest, *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	<-p.closed
	return nil, raft.ErrPipelineShutdown
}

func TestOnlyAPipelineWhoseRepliesGoUnreadIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := stuckPipeline{closed: make(chan struct{}), replies: make(chan raft.AppendFuture, 1)}
		p := pipeline{AppendPipeline: stuck, transport: &Transport{cfg: Config{DiskStalled: func() bool { return false }}}}
		ended := make(chan error, 1)
		go func() {
			_, err := p.AppendEntries(&raft.AppendEntriesRequest{}, nil)
			ended <- err
		}()
		if time.Sleep(time.Minute); len(ended) > 0 {
			t.Fatal("a pipeline that waits for its link was closed")
		}
		stuck.replies <- nil
		if err := <-ended; !errors.Is(err, raft.ErrPipelineShutdown) {
			t.Fatal(err)
		}
	})
}

func TestAnAppendIsBoundedInBytesAndNeverEmptied(t *testing.T) {
	for size, want := range map[int]int{10: 4, maxAppendBytes / 3: 3, 2 * maxAppendBytes: 1} {
		entry := &raft.Log{Data: make([]byte, size)}
		req := raft.AppendEntriesRequest{PrevLogEntry: 10, Entries: []*raft.Log{entry, entry, entry, entry}, LeaderCommitIndex: 50}
		if new(Transport).prepare("follower", &req); len(req.Entries) != want || req.LeaderCommitIndex != uint64(10+want) {
			t.Errorf("of entries of %d bytes, %d are sent with commit index %d; want %d", size, len(req.Entries), req.LeaderCommitIndex, want)
		}
	}
}
