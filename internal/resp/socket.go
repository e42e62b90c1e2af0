package resp

import (
	"net"
	"time"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// A socket is a connection whose deadlines are set as seldom as can be, since
// each change is work for the runtime's timers. Its times count from origin.
type socket struct {
	*fair.Conn
	origin time.Time
	// known says that the peer has signed in. Until then its bytes count as the
	// head of an HTTP request does, which also bounds a TLS handshake.
	known bool

	readDeadline  time.Duration // as it was last set: zero for none, or passed
	writeDeadline time.Duration
	settled       bool // the first read deadline has been lifted
}

const passed = -1

func (s *socket) Read(p []byte) (int, error) {
	if s.known {
		return s.Conn.Conn.Read(p)
	}
	return s.Conn.Read(p)
}

// Write gives the peer replyLimit, and at most a second more.
func (s *socket) Write(p []byte) (int, error) {
	if least := time.Since(s.origin) + replyLimit; s.writeDeadline < least {
		s.writeDeadline = least + time.Second
		_ = s.SetWriteDeadline(s.origin.Add(s.writeDeadline)) // it fails only if the write will
	}
	return s.Conn.Write(p)
}

// readBy sets the deadline of reads. Zero asks for none, but leaves one in place
// until it has expired: most connections that are opened for one request never
// get that far. So the reader must expect a timeout that it did not ask for.
func (s *socket) readBy(deadline time.Duration) {
	switch {
	case deadline == s.readDeadline, deadline == 0 && s.readDeadline != passed:
		return
	case deadline != 0:
		_ = s.SetReadDeadline(s.origin.Add(deadline)) // it fails only if the read will
	default:
		_ = s.SetReadDeadline(time.Time{})
		s.settle()
	}
	s.readDeadline = deadline
}

// expired says that a read timed out, by its deadline or by interrupt.
func (s *socket) expired() { s.readDeadline = passed }

// interrupt makes a read time out. It alone may be called from another goroutine.
func (s *socket) interrupt() { _ = s.SetReadDeadline(time.Unix(1, 0)) }

// settle starts keep-alives on a connection that has turned out to last. They
// keep its entries in firewalls, and find a peer that has gone.
func (s *socket) settle() {
	if tcp, ok := s.Conn.Conn.(*net.TCPConn); ok && !s.settled {
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true})
	}
	s.settled = true
}
