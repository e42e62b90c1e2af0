package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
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
	// readSilence ends an inbound connection. Raft reads a snapshot on its main
	// loop with no deadline, so a frozen sender would otherwise stop this node too.
	readSilence = 5 * time.Second
)

// transport is Raft's network transport with its known traps removed. A
// server's Raft address is its node id.
type transport struct {
	*raft.NetworkTransport
	stream *stream
	disk   *store.Disk
	raft   atomic.Pointer[raft.Raft]

	rpcs chan raft.RPC // unbuffered: a send succeeds only when Raft's main loop is free
	busy time.Duration // how long a heartbeat waits for that
}

var (
	_ raft.WithPreVote = (*transport)(nil)
	_ raft.WithClose   = (*transport)(nil)
)

func newTransport(ctx context.Context, cfg Config, self string, network *peer.Network, disk *store.Disk) *transport {
	s := &stream{self: self, network: network, accepted: make(chan net.Conn)}
	s.ctx, s.stop = context.WithCancel(ctx)
	inFlight := 1 // on a LAN, pipelining gains nothing
	if cfg.WAN {
		inFlight = pipelineDepth
	}
	t := &transport{stream: s, disk: disk, rpcs: make(chan raft.RPC), busy: cfg.timers().election / 8}
	t.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: s, Logger: raftLogger(cfg.Logger), MaxPool: pooledConns, MaxRPCsInFlight: inFlight,
		Timeout: cfg.timers().call, MsgpackUseNewTimeFormat: true,
	})
	t.NetworkTransport.SetHeartbeatHandler(t.heartbeat)
	go t.relay() // ends with the stream
	return t
}

func (t *transport) Consumer() <-chan raft.RPC { return t.rpcs }

func (t *transport) relay() {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			t.handIn(rpc, nil)
		case <-t.stream.ctx.Done():
			return
		}
	}
}

// handIn gives rpc to the main loop. It reports false if timeout came first.
func (t *transport) handIn(rpc raft.RPC, timeout <-chan time.Time) bool {
	select {
	case t.rpcs <- rpc:
	case <-t.stream.ctx.Done():
	case <-timeout:
		return false
	}
	return true
}

// heartbeat answers in the main loop's place when that is busy with the disk,
// so that one slow sync does not depose a leader. It changes nothing, and
// confirms only the term that this node is in already.
func (t *transport) heartbeat(rpc raft.RPC) {
	if t.handIn(rpc, time.After(t.busy)) {
		return
	}
	req, r := rpc.Command.(*raft.AppendEntriesRequest), t.raft.Load()
	if r == nil || r.CurrentTerm() != req.Term {
		t.handIn(rpc, nil)
		return
	}
	rpc.Respond(&raft.AppendEntriesResponse{Term: req.Term, Success: true}, nil)
}

// SetHeartbeatHandler declines Raft's own fast path, which changes the term behind
// the main loop's back and can make replicas diverge (hashicorp/raft#695).
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntries holds on to a failing data append until the follower answers.
// Told of the failures, Raft would back off for up to 10 s, and leave a
// returning follower without data for that long.
func (t *transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	if t.disk.Stalled() && isHeartbeat(req) {
		// Heartbeats would keep a leader with a hung disk in office (hashicorp/raft#503).
		return errors.New("the leader's disk is stalled")
	}
	limitCommit(req)
	for {
		err := t.NetworkTransport.AppendEntries(id, addr, req, resp)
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
	return pipeline{p}, nil
}

// pipeline is closed when a send blocks. After a rejected append Raft stops
// reading replies, and its sender could wait for ever (hashicorp/raft#612).
type pipeline struct{ raft.AppendPipeline }

func (p pipeline) AppendEntries(req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	limitCommit(req)
	watchdog := time.AfterFunc(time.Second, func() { p.Close() })
	defer watchdog.Stop()
	return p.AppendPipeline.AppendEntries(req, resp)
}

// stream is Raft's view of the peer network.
type stream struct {
	self     string
	network  *peer.Network
	accepted chan net.Conn
	ctx      context.Context
	stop     context.CancelFunc
}

// serve lends a connection to Raft until Raft is done with it.
func (s *stream) serve(conn *tls.Conn, _ string) {
	done := make(chan struct{})
	select {
	case s.accepted <- &inbound{Conn: conn, release: sync.OnceFunc(func() { close(done) })}:
	case <-s.ctx.Done():
	}
	select {
	case <-done:
	case <-s.ctx.Done():
	}
}

func (s *stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (s *stream) Dial(node raft.ServerAddress, _ time.Duration) (net.Conn, error) {
	conn, err := s.network.Dial(s.ctx, string(node), peer.Raft)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (s *stream) Close() error    { s.stop(); return nil }
func (s *stream) Addr() net.Addr  { return s }
func (s *stream) Network() string { return "dsm" }
func (s *stream) String() string  { return s.self }

type inbound struct {
	net.Conn
	release func()
}

func (c *inbound) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(readSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *inbound) Close() error { c.release(); return nil }
