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

// Parsing a head of many short fields costs far more than sending it. So beyond
// its first longHead bytes, any head is read in steps, and all connections share a
// rate of such steps. A head gives its steps back if it ends and takes at most
// plainHeadCost times its size, as one with a large token or cookie does.
// A stranger's bytes beyond hugeHead count hugeHeadWeight times, so that such
// heads, which are rare in honest traffic, can take only a small part of the memory.
const (
	longHead       = 8 << 10
	plainHeadCost  = 3
	hugeHead       = 20 << 10
	hugeHeadWeight = 8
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
	steps    int                // that the present head has taken
	resume   context.CancelFunc // ends a Read's wait for a step
	streams  bool               // it carries several requests at once
	only     Request            // saves an allocation where it does not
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
	if c.conns.steps.Wait(ctx, caller) {
		c.mu.Lock()
		c.steps++
		c.mu.Unlock()
	}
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
	if c.inLongHead() && c.caller == (Caller{}) {
		read += max(read-hugeHead, 0) * (hugeHeadWeight - 1)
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

// Idle says that the server has let go of the last request, and of any part of its
// body that it read only to discard. On a connection of streams that changes
// nothing, since part of another head may have come.
func (c *Conn) Idle() {
	c.mu.Lock()
	if !c.streams {
		c.read, c.lingers, c.steps = 0, 0, 0
	}
	c.unlock()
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

// Request is one request on a Conn. It must not be used after End. The methods
// of a nil Request do nothing.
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
// The stream is nil unless the connection carries several requests at once. A nil
// Conn returns nil.
func (c *Conn) Begin(head int, stream Stream) *Request {
	if c == nil {
		return nil
	}
	now := c.conns.now()
	c.mu.Lock()
	r := &c.only
	if stream != nil || len(c.requests) > 0 {
		r = new(Request)
	}
	*r = Request{conn: c, stream: stream, since: now, head: head, bytes: head}
	c.requests, c.streams = append(c.requests, r), stream != nil
	c.stopWaiting()
	refund := 0
	if head <= plainHeadCost*c.read {
		refund = c.steps
	}
	c.since, c.read, c.lingers, c.steps, c.inUse = now, 0, 0, 0, c.inUse+head
	c.unlock()
	for range refund {
		c.conns.steps.Refund()
	}
	return r
}

// Identify says whose request it is. The connection counts as that caller's too.
func (r *Request) Identify(caller Caller) {
	if r != nil {
		c := r.conn
		c.mu.Lock()
		r.caller, c.caller = caller, caller
		c.mu.Unlock()
	}
}

// Enter begins a phase.
func (r *Request) Enter(phase Phase) {
	if r != nil {
		c := r.conn
		now := c.conns.now()
		c.mu.Lock()
		r.phase, r.since = phase, now
		c.mu.Unlock()
	}
}

// Grow counts n more bytes of memory, or fewer if n is negative.
func (r *Request) Grow(n int) {
	if r == nil {
		return
	}
	c := r.conn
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
	if r == nil {
		return
	}
	c := r.conn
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
