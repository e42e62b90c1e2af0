// Package peer connects the nodes of a cluster: mutual TLS on one port, with
// peers named by node id and looked up at dial time.
package peer

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// Protocol is what a connection is for. It is negotiated in the handshake.
type Protocol string

// The protocols. All but Forming need both ends to be in the same cluster.
const (
	Raft    Protocol = "dsm-raft/1"
	Calls   Protocol = "dsm-calls/1"
	Restore Protocol = "dsm-restore/1"
	Forming Protocol = "dsm-forming/1"
)

// variants are the names under which p is offered in a handshake, the preferred first.
func (p Protocol) variants() []string { return []string{string(p) + progressSuffix, string(p)} }

// negotiated returns a connection's protocol, and whether progress is acknowledged on it.
func negotiated(state tls.ConnectionState) (_ Protocol, framed bool) {
	name, framed := strings.CutSuffix(state.NegotiatedProtocol, progressSuffix)
	return Protocol(name), framed
}

const (
	handshakeLimit = 3 * time.Second
	// handshakeBytes bounds what callers that have yet to prove the secret have sent.
	handshakeBytes = 8 << 20
)

// ErrNotSent marks a failure that came before any request left this node.
var ErrNotSent = errors.New("no connection")

// Config describes one node's end of the network.
type Config struct {
	Listen  string
	Node    string
	Cluster string   // empty until the node has one
	Seeds   [][]byte // of the TLS authority; the first signs, all are trusted
	// Resolve returns the address last known for a node.
	Resolve     func(node string) (addr string, ok bool)
	DialTimeout time.Duration
	Logger      *slog.Logger
}

// Handler serves one connection, which is closed when it returns.
type Handler func(*Accepted)

// Network accepts and dials authenticated connections.
type Network struct {
	cfg      Config
	creds    *credentials
	listener net.Listener
	ctx      context.Context
	stop     context.CancelFunc
	wg       sync.WaitGroup

	admission atomic.Pointer[admission]

	mu       sync.Mutex
	accepted map[*Accepted]struct{}
}

// Short keep-alives free Raft's main loop when a snapshot's sender vanishes.
func keepAlive() net.KeepAliveConfig {
	return net.KeepAliveConfig{Enable: true, Idle: 2 * time.Second, Interval: time.Second, Count: 4}
}

// NewDialer returns a network that only makes calls, and binds no port.
func NewDialer(cfg Config) (*Network, error) {
	creds, err := newCredentials(cfg.Seeds, cfg.Node, cfg.Cluster)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	n := &Network{cfg: cfg, creds: creds, ctx: ctx, stop: stop, accepted: make(map[*Accepted]struct{})}
	n.admission.Store(newAdmission(ctx))
	return n, nil
}

// Listen binds the port. Nothing is accepted until Serve.
func Listen(cfg Config) (*Network, error) {
	n, err := NewDialer(cfg)
	if err != nil {
		return nil, err
	}
	lc := net.ListenConfig{KeepAliveConfig: keepAlive()}
	if n.listener, err = lc.Listen(context.Background(), "tcp", cfg.Listen); err != nil {
		n.stop()
		return nil, err
	}
	return n, nil
}

// Addr is the address that was bound.
func (n *Network) Addr() *net.TCPAddr { return n.listener.Addr().(*net.TCPAddr) }

// Serve starts accepting connections.
func (n *Network) Serve(handlers map[Protocol]Handler) {
	var protocols []string
	for p := range handlers {
		protocols = append(protocols, p.variants()...)
	}
	handshakes := fair.NewConns(fair.ConnLimits{Conns: fair.ProcessDescriptors().Handshakes, Bytes: handshakeBytes, ReadCost: 2})
	n.wg.Go(func() {
		for n.ctx.Err() == nil {
			socket, err := n.listener.Accept()
			if err != nil {
				n.pauseAfter(err)
				continue
			}
			raw := handshakes.Admit(socket, n.ctx.Done())
			if raw == nil {
				return
			}
			n.wg.Go(func() {
				defer raw.Close()
				defer context.AfterFunc(n.ctx, func() { raw.Close() })()
				admission := n.admission.Load() // before the credentials, which SetCluster changes first
				meter := newMeter(raw)
				conn := tls.Server(meter, n.creds.config("", protocols...))
				err := handshake(n.ctx, conn)
				raw.Exempt()
				if err != nil {
					n.cfg.Logger.Debug("refused a connection", "from", raw.RemoteAddr().String(), "error", err)
					return
				}
				state := conn.ConnectionState()
				protocol, framed := negotiated(state)
				if handle := handlers[protocol]; handle != nil {
					accepted := &Accepted{Conn: conn, From: state.PeerCertificates[0].Subject.CommonName, meter: meter, framed: framed}
					admission.serve(protocol, raw, func() { n.serve(accepted, handle) })
				}
			})
		}
	})
}

func (n *Network) serve(conn *Accepted, handle Handler) {
	n.mu.Lock()
	n.accepted[conn] = struct{}{}
	n.mu.Unlock()
	done := make(chan struct{})
	if conn.framed {
		n.wg.Go(func() { conn.acknowledge(done) })
	}
	handle(conn)
	close(done)
	n.mu.Lock()
	delete(n.accepted, conn)
	n.mu.Unlock()
}

// LastHeard is when bytes last came from a node over a connection that it has
// dialled. It is the zero time if the node has no such connection open.
func (n *Network) LastHeard(node string) (last time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for conn := range n.accepted {
		if heard := *conn.meter.heard.Load(); conn.From == node && heard.After(last) {
			last = heard
		}
	}
	return last
}

// Callers lists the nodes that LastHeard puts within the given time of now.
func (n *Network) Callers(within time.Duration) (nodes []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for conn := range n.accepted {
		if conn.meter.silence() < within && !slices.Contains(nodes, conn.From) {
			nodes = append(nodes, conn.From)
		}
	}
	return nodes
}

func (n *Network) pauseAfter(err error) {
	select {
	case <-n.ctx.Done():
	case <-time.After(250 * time.Millisecond):
		n.cfg.Logger.Warn("cannot accept connections from other nodes", "error", err)
	}
}

func handshake(ctx context.Context, conn *tls.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeLimit)
	defer cancel()
	return conn.HandshakeContext(ctx)
}

// Dial connects to a node and checks that it is the one meant. Its errors match ErrNotSent.
func (n *Network) Dial(ctx context.Context, node string, p Protocol) (*Conn, error) {
	addr, ok := n.cfg.Resolve(node)
	if !ok {
		return nil, fmt.Errorf("%w: the address of node %s is not known yet", ErrNotSent, node)
	}
	return n.dialAt(ctx, addr, node, p)
}

func (n *Network) dialAt(ctx context.Context, addr, node string, p Protocol) (*Conn, error) {
	dialer := net.Dialer{Timeout: n.cfg.DialTimeout, KeepAliveConfig: keepAlive()}
	raw, err := dialer.DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	meter := newMeter(raw)
	conn := &Conn{
		Conn:    tls.Client(meter, n.creds.config(node, p.variants()...)),
		meter:   meter,
		unwatch: context.AfterFunc(n.ctx, func() { raw.Close() }),
	}
	if err := handshake(ctx, conn.Conn); err != nil {
		conn.Close()
		return nil, fmt.Errorf("%w: handshake with %s: %w", ErrNotSent, addr, err)
	}
	if _, framed := negotiated(conn.ConnectionState()); framed {
		conn.readFrames()
	}
	return conn, nil
}

// Close drops every connection and waits for the handlers.
func (n *Network) Close() {
	n.stop()
	if n.listener != nil {
		n.listener.Close()
	}
	n.wg.Wait()
}
