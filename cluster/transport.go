package cluster

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

const (
	pooledConns   = 2 // one for heartbeats and one for data
	pipelineDepth = 128
	peerRetry     = 50 * time.Millisecond
)

// errDiskStalled stops a leader's appends, which would keep it in office while
// its disk hangs (hashicorp/raft#503).
var errDiskStalled = errors.New("the leader's disk is stalled")

// transport is Raft's network transport with its known traps removed. A
// server's Raft address is its node id.
type transport struct {
	*raft.NetworkTransport
	stream  *stream
	disk    *store.Disk
	log     *store.Log
	replica *replica
	raft    atomic.Pointer[raft.Raft]

	rpcs chan raft.RPC // unbuffered: a send succeeds only when Raft's main loop is free
	busy time.Duration // how long a heartbeat waits for that

	// Only relay uses these.
	base         raft.SnapshotMeta
	baseInstalls uint64
}

var (
	_ raft.WithPreVote = (*transport)(nil)
	_ raft.WithClose   = (*transport)(nil)
)

func newTransport(ctx context.Context, c *core) *transport {
	cfg := c.cfg
	s := &stream{self: c.self, network: c.network, accepted: make(chan net.Conn)}
	s.ctx, s.stop = context.WithCancel(ctx)
	inFlight := 1 // on a LAN, pipelining gains nothing
	if cfg.WAN {
		inFlight = pipelineDepth
	}
	t := &transport{stream: s, disk: c.dir.Disk, log: c.dir.Log, replica: c.replica, rpcs: make(chan raft.RPC), busy: cfg.timers().election / 8}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s, Logger: raftLogger(cfg.Logger), MaxPool: pooledConns, MaxRPCsInFlight: inFlight,
		Timeout: cfg.timers().call, MsgpackUseNewTimeFormat: true,
	})
	t.NetworkTransport.SetHeartbeatHandler(t.heartbeat)
	go t.relay() // ends with the stream
	return t
}

// AppendEntries holds on to a failing data append until the follower answers.
// Told of the failures, Raft would back off for up to 10 s, and leave a
// returning follower without data for that long.
func (t *transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	limitCommit(req)
	for {
		err := errDiskStalled
		if !t.disk.Stalled() {
			err = t.NetworkTransport.AppendEntries(id, addr, req, resp)
		}
		if err == nil || isHeartbeat(req) || !t.worthWaiting(id, req.Term) {
			return err
		}
	}
}

// InstallSnapshot reports a failure only once the follower can be reached
// again, for the same reason.
func (t *transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	err := t.NetworkTransport.InstallSnapshot(id, addr, req, resp, data)
	for err != nil && t.worthWaiting(id, req.Term) {
		if conn, dialErr := t.stream.Dial(addr, 0); dialErr == nil {
			conn.Close()
			break
		}
	}
	return err
}

// worthWaiting pauses, then reports whether this node still leads id in term.
func (t *transport) worthWaiting(id raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	if r == nil || !sleep(t.stream.ctx, peerRetry, nil) || r.State() != raft.Leader || r.CurrentTerm() != term {
		return false
	}
	_, member := suffrages(r)[string(id)]
	return member
}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return len(req.Entries) == 0 && req.PrevLogEntry == 0 && req.LeaderCommitIndex == 0
}

// limitCommit keeps a follower from committing beyond what the request proves
// it shares with the leader. The library limits it only to the follower's last entry.
func limitCommit(req *raft.AppendEntriesRequest) {
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))
}

func (t *transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestPreVote(id, addr, req, resp) })
}

func (t *transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestVote(id, addr, req, resp) })
}

// pastDeadConns keeps a pooled connection that has since closed from costing a
// whole election round.
func pastDeadConns(call func() error) (err error) {
	for range pooledConns + 1 {
		if err = call(); err == nil || errors.Is(err, peer.ErrNotSent) || errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return err
}

func (t *transport) AppendEntriesPipeline(id raft.ServerID, addr raft.ServerAddress) (raft.AppendPipeline, error) {
	p, err := t.NetworkTransport.AppendEntriesPipeline(id, addr)
	if err != nil {
		return nil, err
	}
	return pipeline{p, t.disk.Stalled}, nil
}

// pipeline is closed when a send blocks. After a rejected append Raft stops
// reading replies, and its sender could wait for ever (hashicorp/raft#612).
type pipeline struct {
	raft.AppendPipeline
	stalled func() bool
}

func (p pipeline) AppendEntries(req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	if p.stalled() {
		return nil, errDiskStalled
	}
	limitCommit(req)
	watchdog := time.AfterFunc(time.Second, func() { p.Close() })
	defer watchdog.Stop()
	return p.AppendPipeline.AppendEntries(req, resp)
}
