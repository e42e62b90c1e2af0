package resp

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// The first three are those of the HTTP API. A client that has signed in may be idle for ever.
const (
	signInLimit  = 10 * time.Second // from the accept
	commandLimit = 20 * time.Second // for a command to arrive, once it has begun
	replyLimit   = 30 * time.Second // for the peer to take one write
	// stoppingLimit is how long a stopping server waits for the rest of a command or a transaction.
	stoppingLimit = time.Second
	// A connection that the server ends is read for this long, so that the peer
	// gets the last reply and not a reset.
	lingerLimit = 500 * time.Millisecond
	lingerBytes = 1 << 20

	// After a command that takes slowCommand, or fails, the replies so far are flushed.
	slowCommand = 50 * time.Millisecond

	// smallCall is the memory that a call to the store may take without being counted.
	smallCall = 16 << 10
	keptSteps = 16 // by an idle connection
)

// A conn is one client's connection, served by one goroutine. It reads a burst of
// commands, answers them all, flushes and reads again. Times are by Server.now.
type conn struct {
	server *Server
	id     int64
	tally  tally
	socket socket
	stream net.Conn // the socket, or TLS over it
	in     reader
	out    writer

	caller   *auth.Principal // nil for a stranger
	config   *config.Config  // that caller's rights come from
	ctx      *fair.Context
	name     string
	database int
	keyspace *sessions.Keyspace // of caller and database; nil until it is needed

	run         batch // writes that have been read and not carried out
	reads       uint  // counted to time some of them
	transaction *transaction
	quitting    bool
	slow        bool // the last command kept the client waiting
	broken      bool // a write failed

	// request stands for the connection in fair.Conns unless it is idle.
	request   *fair.Request
	counted   int // bytes, in request
	callBytes int // the most that a call of this burst has needed

	signInBy  time.Duration
	commandBy time.Duration // zero unless a command has begun to arrive
	stopBy    time.Duration // zero until the server stops
}

func (c *conn) serve() {
	if !c.handshake() {
		return
	}
	for c.receive() {
		goOn := c.answerBurst()
		if c.out.flush() != nil || c.broken {
			return
		}
		if !goOn {
			c.linger()
			return
		}
	}
}

func (c *conn) handshake() bool {
	c.stream = &c.socket
	c.socket.readBy(c.signInBy)
	if c.server.cfg.TLS == nil {
		return true
	}
	secure := tls.Server(&c.socket, c.server.cfg.TLS)
	if c.server.stopping.Load() {
		return false
	}
	err := secure.Handshake()
	if err == nil {
		c.stream = secure
		return true
	}
	if !errors.Is(err, io.EOF) { // a probe of the port
		c.server.drop(dropTLS)
		c.server.cfg.Logger.Debug("a TLS handshake on the Redis port failed", "from", c.socket.RemoteAddr(), "error", err)
	}
	if header, ok := errors.AsType[tls.RecordHeaderError](err); ok && header.Conn != nil {
		_, _ = io.WriteString(&c.socket, "-DENIED this port needs TLS; use rediss://\r\n")
		c.linger()
	}
	return false
}

// answerBurst answers every whole command that has been read, and reports
// whether the connection can go on.
func (c *conn) answerBurst() bool {
	for !c.quitting && !c.broken {
		if c.caller == nil && c.server.now() > c.signInBy { // the brake makes even buffered commands slow
			c.server.drop(dropUnauthenticated)
			return false
		}
		switch args, err := c.in.next(c.caller == nil); {
		case err == nil:
			c.dispatch(args)
		case errors.Is(err, errUnfinished):
			c.endRun()
			return true
		case !c.rejectInput(err):
			return false
		}
		if c.commandBy = 0; c.slow {
			// The rest may be as slow. The client should not wait for all of it, nor
			// the node go on for a client that has left.
			c.slow = false
			_ = c.out.flush() // a failure sets broken
		}
	}
	return false
}

// receive waits for more input, and reports false if there will be none.
func (c *conn) receive() bool {
	if c.callBytes = 0; cap(c.run.steps) > keptSteps || cap(c.run.calls) > keptSteps {
		c.run = batch{}
	}
	idle := c.in.between() && c.transaction == nil
	if idle {
		c.rest()
	}
	space := c.in.space(c.caller == nil)
	c.request.Enter(fair.Receiving)
	c.recount()
	n := c.read(space, idle)
	if n == 0 {
		return false
	}
	c.in.filled(n)
	if c.request == nil {
		c.request = c.socket.Begin(0, nil)
		c.request.Identify(c.ctx.Caller)
	} else {
		c.request.Grow(0) // the bytes are in the buffer, which is counted
		c.request.Enter(fair.Working)
	}
	c.recount()
	return true
}

func (c *conn) read(space []byte, idle bool) int {
	for {
		deadline := c.readDeadline()
		c.socket.readBy(deadline)
		// Shutdown sets the flag and then interrupts reads, so look after setting a deadline.
		if c.server.stopping.Load() {
			if idle {
				return 0
			}
			if c.stopBy == 0 {
				c.stopBy = c.server.now() + stoppingLimit
				continue
			}
		}
		n, err := c.stream.Read(space)
		if n > 0 || err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return n
		}
		if err == nil || deadline == 0 || c.server.now() < deadline {
			c.socket.expired()
			continue
		}
		if c.caller == nil {
			c.server.drop(dropUnauthenticated)
		} else {
			c.server.drop(dropUnfinished)
		}
		return 0
	}
}

// readDeadline returns zero for none.
func (c *conn) readDeadline() time.Duration {
	switch {
	case c.stopBy != 0:
		return c.stopBy
	case c.caller == nil:
		return c.signInBy
	case c.commandBy == 0 && !c.in.between():
		c.commandBy = c.server.now() + commandLimit
	case c.in.between():
		c.commandBy = 0
	}
	return c.commandBy
}

// Write sends replies, which takes as long as the peer likes.
func (c *conn) Write(p []byte) (int, error) {
	if c.broken {
		return 0, net.ErrClosed
	}
	c.request.Enter(fair.Answering)
	n, err := c.stream.Write(p)
	c.request.Enter(fair.Working)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.server.drop(dropUnread)
	}
	c.broken = err != nil
	return n, err
}

func (c *conn) linger() {
	c.request.Enter(fair.Receiving)
	if secure, ok := c.stream.(*tls.Conn); ok {
		_ = secure.CloseWrite()
	}
	if c.socket.CloseWrite() == nil && c.socket.SetReadDeadline(time.Now().Add(lingerLimit)) == nil {
		_, _ = io.CopyN(io.Discard, c.socket.Conn.Conn, lingerBytes)
	}
}

// rest gives up all that an idle connection does not need.
func (c *conn) rest() {
	c.in.shrink()
	c.request.End()
	c.request, c.counted = nil, 0
}

// callNeeds notes the memory of one call to the store.
func (c *conn) callNeeds(bytes int) {
	if bytes > max(c.callBytes, smallCall) {
		c.callBytes = bytes
		c.recount()
	}
}

// recount tells fair.Conns of the memory beyond an idle connection's. That may
// close this connection or others, and wait until it has.
func (c *conn) recount() {
	bytes := c.in.memory() + c.transaction.memory() + c.callBytes
	if c.request != nil && bytes != c.counted {
		c.request.Grow(bytes - c.counted)
		c.counted = bytes
	}
}
