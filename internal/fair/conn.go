package fair

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"time"
)

// uncounted is the memory that a connection may use without a word to its Conns.
// An ordinary request thus touches nothing that other connections share.
const uncounted = 12 << 10

// Parsing a head costs far more than sending it. So beyond its first longHead
// bytes, one is read in steps, and all connections share a rate of such steps.
// Those bytes also count longHeadWeight times, so that long heads, which
// are rare in honest traffic, can take only a small part of the memory.
const (
	longHead       = 8 << 10
	longHeadWeight = 8
	stepBytes      = 4 << 10
	stepInterval   = time.Millisecond
	stepBurst      = 256
	stepWait       = 10 * time.Second
)

// Conn is a connection that a Conns counts. Its server tells it of each
// [Request], and it learns of the bytes before one by itself.
type Conn struct {
	net.Conn
	conns    *Conns
	accepted time.Duration

	mu       sync.Mutex
	caller   Caller        // of its latest identified request
	since    time.Duration // when a request last began or ended
	requests []*Request
	read     int // since a request last took its bytes
	lingers  int // the head of the last request, which a server keeps while it finishes
	inUse    int // the sum of its requests' bytes
	counted  int // its part of conns.bytes
	exempt   bool
	resume   context.CancelFunc // ends a Read's wait for a step
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.awaitStep() {
		p = p[:min(len(p), stepBytes)]
	}
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.mu.Lock()
		c.read += n
		c.unlock()
	}
	return n, err
}

// inLongHead needs mu locked.
func (c *Conn) inLongHead() bool {
	return c.read > longHead && len(c.requests) == 0 && c.conns.limits.MaxRead > 0
}

// awaitStep reports whether a long head is being read, once it may go on.
func (c *Conn) awaitStep() bool {
	c.mu.Lock()
	if !c.inLongHead() || c.exempt {
		c.mu.Unlock()
		return false
	}
	ctx, cancel := context.WithTimeout(context.Background(), stepWait)
	defer cancel()
	caller := c.caller
	c.resume = cancel
	c.mu.Unlock()
	c.conns.steps.Wait(ctx, caller)
	return true
}

// stopWaiting lets a Read go on. The caller has locked mu.
func (c *Conn) stopWaiting() {
	if c.resume != nil {
		c.resume()
		c.resume = nil
	}
}

// ownBytes is the memory that belongs to none of its requests. The caller has locked mu.
func (c *Conn) ownBytes() int {
	limits := &c.conns.limits
	if limits.MaxRead > 0 {
		c.read = min(c.read, limits.MaxRead)
	}
	read := c.read
	if c.inLongHead() {
		read += (read - longHead) * (longHeadWeight - 1)
	}
	return read*limits.ReadCost + c.lingers
}

// recount brings conns.bytes up to date, and reports whether it has grown past
// the limit. The caller has locked mu.
func (c *Conn) recount() (over bool) {
	counted := 0
	if !c.exempt {
		counted = max(c.ownBytes()+c.inUse-uncounted, 0)
	}
	change := counted - c.counted
	c.counted = counted
	return change != 0 && c.conns.bytes.Add(int64(change)) > int64(c.conns.limits.Bytes) && change > 0
}

// unlock ends a change that may have needed more memory.
func (c *Conn) unlock() {
	over := c.recount()
	c.mu.Unlock()
	if over {
		c.conns.freeBytes()
	}
}

// Exempt stops counting the connection, which will not be closed to make room.
func (c *Conn) Exempt() {
	c.mu.Lock()
	c.exempt = true
	c.stopWaiting()
	c.unlock()
	c.conns.mu.Lock()
	defer c.conns.mu.Unlock()
	delete(c.conns.open, c)
}

// Close implements net.Conn.
func (c *Conn) Close() error {
	defer c.Exempt()
	return c.Conn.Close()
}

// CloseWrite lets a server see to it that its last answer arrives.
func (c *Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// A Stream is one of several requests on a connection, which can be ended alone.
type Stream interface {
	// Cut must not wait for the peer. It is not called after [Request.End].
	Cut()
}

// A Phase says who a request is waiting for.
type Phase uint8

// The phases.
const (
	Working   Phase = iota // the node
	Receiving              // the peer, to send the rest of it
	Answering              // the peer, to read the answer
)

// Request is one request on a Conn. The methods of one that has not begun, or
// began on a nil Conn, do nothing.
type Request struct {
	conn   *Conn
	stream Stream

	// Guarded by conn.mu.
	caller Caller
	phase  Phase
	since  time.Duration // when the phase began
	head   int
	bytes  int
	cut    bool
}

// Begin says that the head of a request has arrived, and how much memory it takes.
// The stream is nil unless the connection carries several requests at once.
func (r *Request) Begin(c *Conn, head int, stream Stream) {
	if c == nil {
		return
	}
	now := c.conns.now()
	*r = Request{conn: c, stream: stream, since: now, head: head, bytes: head}
	c.mu.Lock()
	c.requests = append(c.requests, r)
	c.stopWaiting()
	c.since, c.read, c.lingers, c.inUse = now, 0, 0, c.inUse+head
	c.unlock()
}

// Identify says whose request it is. The connection counts as that caller's too.
func (r *Request) Identify(caller Caller) {
	if c := r.conn; c != nil {
		c.mu.Lock()
		r.caller, c.caller = caller, caller
		c.mu.Unlock()
	}
}

// Enter begins a phase.
func (r *Request) Enter(phase Phase) {
	if c := r.conn; c != nil {
		now := c.conns.now()
		c.mu.Lock()
		r.phase, r.since = phase, now
		c.mu.Unlock()
	}
}

// Grow counts n more bytes of memory, or fewer if n is negative.
func (r *Request) Grow(n int) {
	c := r.conn
	if c == nil {
		return
	}
	c.mu.Lock()
	if r.phase == Receiving {
		c.read = 0
	}
	if !r.cut {
		r.bytes, c.inUse = r.bytes+n, c.inUse+n
	}
	c.unlock()
}

// End says that the server is done with the request.
func (r *Request) End() {
	c := r.conn
	if c == nil {
		return
	}
	now := c.conns.now()
	c.mu.Lock()
	i := slices.Index(c.requests, r)
	c.requests = slices.Delete(c.requests, i, i+1)
	c.since, c.inUse = now, c.inUse-r.bytes
	if r.stream == nil {
		c.lingers = r.head
	}
	r.cut, r.bytes = true, 0
	c.unlock()
}
