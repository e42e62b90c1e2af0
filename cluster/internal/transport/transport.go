// Package transport carries Raft's messages between nodes, and works round the
// known defects of hashicorp/raft that can be reached from there. The comment on
// each workaround says which defect it is for.
package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	pooledConns   = 2 // one for heartbeats and one for data
	pipelineDepth = 128
	peerRetry     = 50 * time.Millisecond
)

// errDiskStalled stops a leader's appends, which would keep it in office while
// its disk hangs (hashicorp/raft#503).
var errDiskStalled = errors.New("the leader's disk is stalled")

// Config is what a Transport uses of its node.
type Config struct {
	Self        string // the node's id
	Network     *peer.Network
	Log         raft.LogStore // only read
	Snapshots   *store.Snapshots
	DiskStalled func() bool
	// Installs counts the snapshots that the state has been loaded from.
	Installs func() uint64
	// Fatal is told of a fault after which the process must end.
	Fatal func(error)

	// Pipeline sends appends without waiting for replies, which gains nothing on a LAN.
	Pipeline                                  bool
	ElectionTimeout, DialTimeout, CallTimeout time.Duration
	Logger                                    hclog.Logger
}

// Transport is a [raft.Transport] over the peer network. A server's Raft address is its node id.
type Transport struct {
	*raft.NetworkTransport
	cfg    Config
	stream *stream
	raft   atomic.Pointer[raft.Raft] // nil until Attach

	rpcs chan raft.RPC // unbuffered: a send succeeds only when Raft's main loop is free

	// The snapshot that the state was last loaded from, and cfg.Installs at that
	// time. Only the goroutine of relay uses them.
	base         raft.SnapshotMeta
	baseInstalls uint64
}

var (
	_ raft.WithPreVote = (*Transport)(nil)
	_ raft.WithClose   = (*Transport)(nil)
)

// New returns a transport that works until ctx ends or it is closed.
func New(ctx context.Context, cfg Config) *Transport {
	s := &stream{self: cfg.Self, network: cfg.Network, accepted: make(chan net.Conn)}
	s.ctx, s.stop = context.WithCancel(ctx)
	inFlight := 1
	if cfg.Pipeline {
		inFlight = pipelineDepth
	}
	t := &Transport{cfg: cfg, stream: s, rpcs: make(chan raft.RPC)}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s, Logger: cfg.Logger, MaxPool: pooledConns, MaxRPCsInFlight: inFlight,
		Timeout: cfg.CallTimeout, MsgpackUseNewTimeFormat: true,
	})
	t.NetworkTransport.SetHeartbeatHandler(t.heartbeat)
	go t.relay() // ends with the stream
	return t
}

// Attach tells t of the Raft that uses it, which can only be made after t.
func (t *Transport) Attach(r *raft.Raft) { t.raft.Store(r) }

// Serve is the handler of protocol peer.Raft.
func (t *Transport) Serve(conn *tls.Conn, _ string) { t.stream.serve(conn) }

// AppendEntries repeats a failing append, other than a heartbeat,
// until the follower answers.
// Told of the failures, Raft would back off for up to 10 s, and leave a
// returning follower without data for that long.
func (t *Transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	limitCommit(req)
	for {
		err := errDiskStalled
		if !t.cfg.DiskStalled() {
			err = t.NetworkTransport.AppendEntries(id, addr, req, resp)
		}
		if err == nil || isHeartbeat(req) || !t.worthWaiting(id, req.Term) {
			return err
		}
	}
}

// InstallSnapshot reports a failure only once the follower can be reached
// again, so that Raft does not back off.
func (t *Transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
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
func (t *Transport) worthWaiting(id raft.ServerID, term uint64) bool {
	r := t.raft.Load()
	if r == nil || !wait.Sleep(t.stream.ctx, peerRetry) || r.State() != raft.Leader || r.CurrentTerm() != term {
		return false
	}
	return consensus.MembersOf(r).Has(string(id))
}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return len(req.Entries) == 0 && req.PrevLogEntry == 0 && req.LeaderCommitIndex == 0
}

// limitCommit keeps a follower from committing beyond what the request proves
// it shares with the leader. The library limits it only to the follower's last entry.
func limitCommit(req *raft.AppendEntriesRequest) {
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, req.PrevLogEntry+uint64(len(req.Entries)))
}

// RequestPreVote implements [raft.WithPreVote].
func (t *Transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestPreVote(id, addr, req, resp) })
}

// RequestVote implements [raft.Transport].
func (t *Transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return pastDeadConns(func() error { return t.NetworkTransport.RequestVote(id, addr, req, resp) })
}

// pastDeadConns repeats call until it has used a live connection. Otherwise a pooled
// connection that has since closed would cost a whole round of the election.
func pastDeadConns(call func() error) (err error) {
	for range pooledConns + 1 {
		if err = call(); err == nil || errors.Is(err, peer.ErrNotSent) || errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return err
}

// AppendEntriesPipeline implements [raft.Transport].
func (t *Transport) AppendEntriesPipeline(id raft.ServerID, addr raft.ServerAddress) (raft.AppendPipeline, error) {
	p, err := t.NetworkTransport.AppendEntriesPipeline(id, addr)
	if err != nil {
		return nil, err
	}
	return pipeline{p, t.cfg.DiskStalled}, nil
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
