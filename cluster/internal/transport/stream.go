package transport

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
)

// connSilence ends a connection that makes no progress. Raft reads a snapshot on
// its main loop with no deadline, and allows minutes for sending one, so a
// frozen or cut-off peer would otherwise stall this node too.
const connSilence = 5 * time.Second

// stream is Raft's view of the peer network.
type stream struct {
	self     string
	network  *peer.Network
	accepted chan net.Conn
	ctx      context.Context
	stop     context.CancelFunc
}

// serve lends a connection to Raft until Raft is done with it.
func (s *stream) serve(conn *tls.Conn) {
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
	return outbound{conn}, nil
}

func (s *stream) Close() error    { s.stop(); return nil }
func (s *stream) Addr() net.Addr  { return s }
func (s *stream) Network() string { return "dsm" }
func (s *stream) String() string  { return s.self }

// inbound is an accepted connection. The peer network closes it when serve returns.
type inbound struct {
	net.Conn
	release func()
}

func (c *inbound) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(connSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *inbound) Close() error { c.release(); return nil }

// outbound is a dialled connection.
type outbound struct{ net.Conn }

func (c outbound) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(connSilence)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
