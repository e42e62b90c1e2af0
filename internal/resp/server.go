// Package resp serves the store in Redis's protocol, RESP2 and RESP3, so that a
// framework's Redis session store can keep its sessions in DSM. It parses
// commands, signs clients in and tests their scopes; package sessions gives the
// commands their meaning.
//
// A GET passes through conn.receive, reader.next, conn.dispatch, conn.submit,
// planGet and writer.answer, on its connection's goroutine. Here it
// allocates nothing, sets no timer and takes no lock that connections share.
//
// The parser is our own because the libraries buffer a command of any size,
// even from a stranger. No key, value or link goes into a log, a metric or an error.
package resp

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// acceptPause follows an accept that failed, as for lack of descriptors.
const acceptPause = 100 * time.Millisecond

// Config describes a Server. Only TLS and Version may be left out.
type Config struct {
	Store  *sessions.Store
	Auth   *auth.Authenticator
	Config func() *config.Config
	// Conns counts the connections, together with those of the HTTP API.
	Conns *fair.Conns
	TLS   *tls.Config
	// Observe is told how long some work took: a "read", a "write" or a "session"
	// command. It must not block.
	Observe func(kind string, elapsed time.Duration)
	Logger  *slog.Logger
	Version string
}

// Server serves one listener.
type Server struct {
	cfg      Config
	commands commandTable
	origin   time.Time

	// lifetime ends when Shutdown gives up on the commands under way.
	lifetime context.Context
	abandon  context.CancelFunc
	stopping atomic.Bool

	inputs, outputs sync.Pool // of *[smallInput]byte and *bufio.Writer
	tallies         [stripes]tally
	drops           [dropCauseCount]atomic.Uint64

	mu       sync.Mutex
	listener net.Listener
	open     map[*conn]struct{}
	accepted int64
	serving  sync.WaitGroup // the goroutines of open
}

// NewServer starts nothing.
func NewServer(cfg Config) *Server {
	s := &Server{cfg: cfg, commands: newCommandTable(), origin: time.Now(), open: map[*conn]struct{}{}}
	// Many stores lose the session on any error, so a command waits even on a node that has long been cut off.
	s.lifetime, s.abandon = context.WithCancel(clusterapi.WithFullWait(context.Background()))
	s.inputs.New = func() any { return new([smallInput]byte) }
	s.outputs.New = func() any { return bufio.NewWriterSize(nil, outputSize) }
	for i := range s.tallies {
		s.tallies[i] = make(tally, len(s.commands))
	}
	return s
}

// Listen returns a listener for Serve. Its connections start without keep-alives,
// which take several system calls that a short one does not need.
func Listen(address string) (net.Listener, error) {
	return (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", address)
}

func (s *Server) now() time.Duration { return time.Since(s.origin) }

// Serve answers connections on l, and closes it. It returns nil as soon as Shutdown is called.
func (s *Server) Serve(l net.Listener) error {
	l = s.cfg.Conns.Listen(l)
	defer l.Close()
	s.mu.Lock()
	s.listener = l
	s.mu.Unlock()
	for !s.stopping.Load() {
		switch accepted, err := l.Accept(); {
		case err == nil:
			s.start(accepted.(*fair.Conn))
		case s.stopping.Load():
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			s.cfg.Logger.Warn("cannot accept a connection on the Redis port", "error", err)
			wait.Sleep(s.lifetime, acceptPause)
		}
	}
	return nil
}

func (s *Server) start(accepted *fair.Conn) {
	c := &conn{
		server:   s,
		socket:   socket{Conn: accepted, origin: s.origin},
		ctx:      &fair.Context{Context: s.lifetime},
		signInBy: s.now() + signInLimit,
	}
	c.out = writer{to: c, buffers: &s.outputs}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Load() {
		accepted.Close()
		return
	}
	s.accepted++
	c.id, c.tally, c.reads = s.accepted, s.tallies[s.accepted%stripes], uint(s.accepted)
	s.open[c] = struct{}{}
	s.serving.Go(func() { s.run(c) })
}

// run serves c and then closes it. As in net/http, a panic ends only its connection.
func (s *Server) run(c *conn) {
	input := s.inputs.Get().(*[smallInput]byte)
	defer func() {
		if cause := recover(); cause != nil {
			s.cfg.Logger.Error("panic serving a Redis connection", "cause", cause, "stack", string(debug.Stack()))
		}
		c.socket.Close()
		s.inputs.Put(input)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, c)
	}()
	c.in.buf = input[:]
	c.serve()
}

// Shutdown stops accepting, closes idle connections, and waits until the others
// have answered the commands that they have begun to read. When ctx ends first,
// it cuts them off and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.abandon()
	s.mu.Lock()
	s.stopping.Store(true)
	if s.listener != nil {
		s.listener.Close()
	}
	for c := range s.open {
		c.socket.interrupt()
	}
	s.mu.Unlock()

	spare := context.AfterFunc(ctx, s.cutOff)
	s.serving.Wait()
	if !spare() {
		return ctx.Err()
	}
	return nil
}

func (s *Server) cutOff() {
	s.abandon()
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.open {
		c.socket.Close()
	}
}
