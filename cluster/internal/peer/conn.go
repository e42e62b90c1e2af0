package peer

import (
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// No deadline between nodes is fixed, because a slow link can need any time for
// a message. A connection is instead given up when it falls silent.
//
// A sender cannot tell a slow link from a dead one by itself: its bytes vanish
// into buffers either way. So the accepting end acknowledges progress. It sends
// everything in frames, a 4-byte length and then the data, and sends an empty
// frame while bytes are arriving. Both ends agree on that in the handshake. With
// a release that does not know it, the stream is plain and the dialling end
// allows time for the bytes that it has sent.

const (
	// progressSuffix marks the variant of a Protocol that acknowledges progress.
	progressSuffix   = "+progress"
	progressInterval = 250 * time.Millisecond
	frameHeader      = 4

	// Without acknowledgements, a link is assumed to carry slowestRate bytes a
	// second, and to buffer no more than mostBuffered.
	slowestRate  = 64 << 10
	mostBuffered = 8 << 20
)

// meter is a TCP connection that notes when bytes last arrived. It lies under
// TLS, which passes on nothing until a whole record has come.
type meter struct {
	net.Conn
	heard      atomic.Pointer[time.Time]
	unanswered atomic.Int64 // bytes written since then
}

func newMeter(raw net.Conn) *meter {
	m := &meter{Conn: raw}
	m.heard.Store(new(time.Now()))
	return m
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	if n > 0 {
		m.heard.Store(new(time.Now()))
		m.unanswered.Store(0)
	}
	return n, err
}

func (m *meter) Write(p []byte) (int, error) {
	m.unanswered.Add(int64(len(p)))
	return m.Conn.Write(p)
}

func (m *meter) silence() time.Duration { return time.Since(*m.heard.Load()) }

// watch calls expire once nothing has arrived for limit(), counting from now at
// the earliest, unless stop is called first. It counts in steps that this process
// lived through, so that it does not take its own pause for the other end's silence.
func (m *meter) watch(limit func() time.Duration, expire func()) (stop func()) {
	var mu sync.Mutex // guards the variables below
	var timer *time.Timer
	var stopped bool
	var quiet time.Duration
	heard := m.heard.Load()
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(progressInterval, func() {
		mu.Lock()
		defer mu.Unlock()
		if stopped {
			return
		}
		quiet += progressInterval
		if latest := m.heard.Load(); latest != heard {
			heard, quiet = latest, 0
		}
		if quiet < limit() {
			timer.Reset(progressInterval)
			return
		}
		expire()
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		stopped = true
	}
}

// Conn is a dialled connection. It is closed with the network at the latest.
type Conn struct {
	*tls.Conn
	meter   *meter
	unwatch func() bool
	frames  *io.PipeReader // the data in the other end's frames; nil if the stream is plain
	silent  atomic.Bool    // it was closed for silence
}

// readFrames starts reading at once, so that acknowledgements count even while
// the connection's user is blocked in a write.
func (c *Conn) readFrames() {
	reader, writer := io.Pipe()
	c.frames = reader
	go func() { // ends with the connection
		var header [frameHeader]byte
		buffer := make([]byte, 16<<10)
		for {
			_, err := io.ReadFull(c.Conn, header[:])
			for left := int(binary.BigEndian.Uint32(header[:])); left > 0 && err == nil; left -= len(buffer) {
				data := buffer[:min(left, len(buffer))]
				if _, err = io.ReadFull(c.Conn, data); err == nil {
					_, err = writer.Write(data)
				}
			}
			if err != nil {
				writer.CloseWithError(err)
				return
			}
		}
	}()
}

func (c *Conn) Read(p []byte) (n int, err error) {
	if c.frames != nil {
		n, err = c.frames.Read(p)
	} else {
		n, err = c.Conn.Read(p)
	}
	return n, c.explain(err)
}

func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	return n, c.explain(err)
}

func (c *Conn) explain(err error) error {
	if err != nil && c.silent.Load() {
		return os.ErrDeadlineExceeded
	}
	return err
}

// Expect closes the connection if, before stop is called, the other end shows no
// sign of life for limit. Reads and writes then fail with os.ErrDeadlineExceeded.
// Use it in place of a deadline, for as long as an answer is awaited.
func (c *Conn) Expect(limit time.Duration) (stop func()) {
	return c.meter.watch(func() time.Duration {
		if c.frames != nil {
			return limit
		}
		return limit + time.Duration(min(c.meter.unanswered.Load(), mostBuffered))*time.Second/slowestRate
	}, func() {
		c.silent.Store(true)
		c.Close()
	})
}

// Close drops the connection without TLS's farewell, which a stalled peer would
// block, and with whatever is unsent, which could arrive long after.
func (c *Conn) Close() error {
	c.unwatch()
	if c.frames != nil {
		c.frames.Close()
	}
	_ = c.meter.Conn.(*net.TCPConn).SetLinger(0) // fails only if it is closed already
	return c.meter.Close()
}

// Accepted is a connection that another node has dialled.
type Accepted struct {
	net.Conn
	// From is the id of that node.
	From string

	meter  *meter
	framed bool
}

func (a *Accepted) Write(p []byte) (int, error) {
	if !a.framed {
		return a.Conn.Write(p)
	}
	// One write, so that an acknowledgement cannot come between header and data.
	frame := binary.BigEndian.AppendUint32(make([]byte, 0, frameHeader+len(p)), uint32(len(p)))
	n, err := a.Conn.Write(append(frame, p...))
	return max(0, n-frameHeader), err
}

// Expect closes the connection if, before stop is called, nothing arrives for limit.
func (a *Accepted) Expect(limit time.Duration) (stop func()) {
	return a.meter.watch(func() time.Duration { return limit }, func() { a.meter.Close() })
}

// acknowledge sends an empty frame whenever bytes have arrived and nothing has
// been sent since, until done is closed.
func (a *Accepted) acknowledge(done <-chan struct{}) {
	ticker := time.NewTicker(progressInterval)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		if a.meter.unanswered.Load() == 0 {
			_, _ = a.Write(nil) // the handler meets any failure too
		}
	}
}
