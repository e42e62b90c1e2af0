// Package transport carries Raft's messages between nodes, and works round the
// known defects of hashicorp/raft that can be reached from there. The comment on
// each workaround says which defect it is for.
package transport

import (
	"context"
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
	// maxAppendBytes bounds an append, which Raft limits only in entries. A follower
	// on a slow link then stores and commits as it goes, and a retry repeats little.
	maxAppendBytes = 1 << 20
)

// errDiskStalled stops a leader's appends, which would keep it in office while
// its disk hangs (hashicorp/raft#503).
var errDiskStalled = errors.New("the leader's disk is stalled")

// Config is what a Transport uses of its node.
type Config struct {
	Self        string // the node's id
	Network     *peer.Network
	Log         *store.Log // only read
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

	catchUps catchUps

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
	s := &stream{self: cfg.Self, network: cfg.Network, patience: cfg.CallTimeout, accepted: make(chan net.Conn)}
	s.ctx, s.stop = context.WithCancel(ctx)
	inFlight := 1
	if cfg.Pipeline {
		inFlight = pipelineDepth
	}
	t := &Transport{cfg: cfg, stream: s, rpcs: make(chan raft.RPC)}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s, Logger: cfg.Logger, MaxPool: pooledConns, MaxRPCsInFlight: inFlight,
		MsgpackUseNewTimeFormat: true, // and no Timeout: the stream gives up on silence instead
	})
	t.NetworkTransport.SetHeartbeatHandler(t.heartbeat)
	go t.relay() // ends with the stream
	return t
}

// Attach tells t of the Raft that uses it, which can only be made after t.
func (t *Transport) Attach(r *raft.Raft) { t.raft.Store(r) }

// Serve is the handler of protocol peer.Raft.
func (t *Transport) Serve(conn *peer.Accepted) { t.stream.serve(conn) }

// AppendEntries repeats a failing append, other than a heartbeat,
// until the follower answers.
// Told of the failures, Raft would back off for up to 10 s, and leave a
// returning follower without data for that long.
func (t *Transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	t.prepare(id, req)
	for {
		err := errDiskStalled
		if !t.cfg.DiskStalled() {
			err = t.NetworkTransport.AppendEntries(id, addr, req, resp)
		}
		if err == nil || isHeartbeat(req) {
			return err
		}
		if t.catchUps.end(id); !t.worthWaiting(id, req.Term) {
			return err
		}
	}
}

// InstallSnapshot reports a failure only once the follower can be reached
// again, so that Raft does not back off.
func (t *Transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest, resp *raft.InstallSnapshotResponse, data io.Reader) error {
	t.catchUps.begin(id, req.Term)
	err := t.NetworkTransport.InstallSnapshot(id, addr, req, resp, data)
	if err != nil {
		t.catchUps.end(id)
	}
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

// prepare trims an append for id. Raft reads the request afterwards to learn what was sent.
func (t *Transport) prepare(id raft.ServerID, req *raft.AppendEntriesRequest) {
	if isHeartbeat(req) {
		return
	}
	limitSize(req)
	if req.PrevLogEntry+uint64(len(req.Entries)) >= req.LeaderCommitIndex {
		t.catchUps.end(id)
	}
	limitCommit(req)
}

// limitSize keeps the first entry, and as many more as fit into maxAppendBytes.
func limitSize(req *raft.AppendEntriesRequest) {
	size := 0
	for i, entry := range req.Entries {
		if size += len(entry.Data); size > maxAppendBytes && i > 0 {
			req.Entries = req.Entries[:i]
			return
		}
	}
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
	return pipeline{AppendPipeline: p, transport: t, follower: id}, nil
}

// pipeline is closed when a send is blocked by replies that nobody reads. Raft
// stops reading them after a rejected append, and its sender could then wait for
// ever (hashicorp/raft#612). A send that waits for a slow link is left alone.
type pipeline struct {
	raft.AppendPipeline
	transport *Transport
	follower  raft.ServerID
}

func (p pipeline) AppendEntries(req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	if p.transport.cfg.DiskStalled() {
		return nil, errDiskStalled
	}
	p.transport.prepare(p.follower, req)
	sending, sent := context.WithCancel(context.Background())
	defer sent()
	watchdog := time.AfterFunc(time.Second, func() {
		for sending.Err() == nil {
			if replies := p.Consumer(); len(replies) == cap(replies) {
				p.Close()
				return
			}
			wait.Sleep(sending, time.Second)
		}
	})
	defer watchdog.Stop()
	return p.AppendPipeline.AppendEntries(req, resp)
}
