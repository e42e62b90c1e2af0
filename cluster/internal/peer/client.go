package peer

import (
	"context"
	"errors"
	"fmt"
	"net/rpc"
	"sync"
	"time"
)

// redialPause keeps a crowd of callers from dialling a dead node one by one.
const redialPause = 20 * time.Millisecond

// Client makes calls over one shared connection per node.
type Client struct {
	network  *Network
	protocol Protocol
	limit    time.Duration

	mu    sync.Mutex
	links map[string]*link
}

// link is a connection or an attempt at one. Its other fields are set before
// dialled is closed.
type link struct {
	dialled  chan struct{}
	conn     *Conn
	rpc      *rpc.Client
	sending  chan struct{} // a lock that a context can interrupt, for writing a request
	err      error
	failedAt time.Time
}

// NewClient returns a client whose connection to a node is dropped when it is
// silent for limit while a call waits, so that a healed partition does not wait
// for TCP's back-off. A call may take any time while bytes are moving.
func NewClient(n *Network, p Protocol, limit time.Duration) *Client {
	return &Client{network: n, protocol: p, limit: limit, links: make(map[string]*link)}
}

// call sends one request. Unless the error matches ErrNotSent, the node may
// have received it.
func call[Reply, Request any](ctx context.Context, c *Client, node, method string, req Request) (Reply, error) {
	var none Reply
	l := c.link(node)
	select {
	case <-l.dialled:
	case <-ctx.Done():
		return none, fmt.Errorf("%w: %w", ErrNotSent, ctx.Err())
	}
	if l.err != nil {
		return none, l.err
	}
	// On a slow link requests queue here, where one that is given up is never sent.
	select {
	case l.sending <- struct{}{}:
	case <-ctx.Done():
		return none, fmt.Errorf("%w: %w", ErrNotSent, ctx.Err())
	case <-time.After(c.limit):
		return none, fmt.Errorf("%w: the connection is busy", ErrNotSent)
	}
	var reply Reply
	done := make(chan error, 1)
	go func() { // ends with the call or the connection
		defer l.conn.Expect(c.limit)()
		sent := l.rpc.Go(serviceName+"."+method, req, &reply, make(chan *rpc.Call, 1))
		<-l.sending
		err := (<-sent.Done).Error
		if _, answered := errors.AsType[rpc.ServerError](err); err != nil && !answered {
			c.drop(node, l)
		}
		done <- err
	}()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

func (c *Client) link(node string) *link {
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.links[node]; l != nil && !l.worthRedialling() {
		return l
	}
	l := &link{dialled: make(chan struct{}), sending: make(chan struct{}, 1)}
	c.links[node] = l
	go func() { // ends within limit
		defer close(l.dialled)
		ctx, cancel := context.WithTimeout(c.network.ctx, c.limit)
		defer cancel()
		conn, err := c.network.Dial(ctx, node, c.protocol)
		if err != nil {
			l.err, l.failedAt = err, time.Now()
			return
		}
		l.conn = conn
		l.rpc = rpc.NewClient(watchedConn{conn, func() { c.forget(node, l) }})
	}()
	return l
}

func (l *link) worthRedialling() bool {
	select {
	case <-l.dialled:
		return l.err != nil && time.Since(l.failedAt) > redialPause
	default:
		return false
	}
}

func (c *Client) drop(node string, l *link) {
	c.forget(node, l)
	l.rpc.Close()
}

func (c *Client) forget(node string, l *link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.links[node] == l {
		delete(c.links, node)
	}
}

// watchedConn reports its end as soon as the reader meets it, so that the next
// call to a restarted node dials afresh and does not fail.
type watchedConn struct {
	*Conn
	ended func()
}

func (w watchedConn) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if err != nil {
		w.ended()
		w.Close()
	}
	return n, err
}
