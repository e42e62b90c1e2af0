package transport

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
)

const (
	// inboundSilence ends an accepted connection on which nothing arrives. Raft reads
	// a snapshot on its main loop, which a frozen or cut-off sender would block for ever.
	inboundSilence = 5 * time.Second
	// slowestInstall is the bytes a second at which a follower is expected to store
	// and load what it has been sent. It is silent meanwhile.
	slowestInstall = 1 << 20
)

// stream is Raft's view of the peer network.
type stream struct {
	self     string
	network  *peer.Network
	patience time.Duration // how long a node that has been dialled may be silent
	accepted chan net.Conn
	ctx      context.Context
	stop     context.CancelFunc
}

// serve lends a connection to Raft until Raft is done with it.
func (s *stream) serve(conn *peer.Accepted) {
	done := make(chan struct{})
	select {
	case s.accepted <- &inbound{Accepted: conn, release: sync.OnceFunc(func() { close(done) })}:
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
	return &outbound{Conn: conn, patience: s.patience}, nil
}

func (s *stream) Close() error    { s.stop(); return nil }
func (s *stream) Addr() net.Addr  { return s }
func (s *stream) Network() string { return "dsm" }
func (s *stream) String() string  { return s.self }

// inbound is an accepted connection. The peer network closes it when serve returns.
type inbound struct {
	*peer.Accepted
	release func()
}

func (c *inbound) Read(p []byte) (int, error) {
	defer c.Expect(inboundSilence)()
	return c.Accepted.Read(p)
}

func (c *inbound) Close() error { c.release(); return nil }

// outbound is a dialled connection. Raft reads from it only while it awaits a reply.
type outbound struct {
	*peer.Conn
	patience   time.Duration
	unanswered atomic.Int64 // bytes written since the last reply
}

func (c *outbound) Write(p []byte) (int, error) {
	c.unanswered.Add(int64(len(p)))
	defer c.Expect(c.patience)()
	return c.Conn.Write(p)
}

func (c *outbound) Read(p []byte) (int, error) {
	install := time.Duration(c.unanswered.Swap(0)/slowestInstall) * time.Second
	defer c.Expect(c.patience + install)()
	return c.Conn.Read(p)
}
