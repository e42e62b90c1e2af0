package fair

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// ConnLimits bound the connections of one or more listeners.
type ConnLimits struct {
	Conns int
	// Bytes bounds the memory of requests and answers, beyond the first few KiB
	// on each connection.
	Bytes int
	// ReadCost is the memory that one byte may take while it is being parsed.
	ReadCost int
	// MaxRead is the most that the protocol keeps of a request that has not yet
	// begun: its head. Zero means that it has no heads, and all is read at full speed.
	MaxRead int
}

// Conns keeps connections within limits. It never turns a newcomer away, since
// nobody knows yet whose it is. It makes room instead, at the cost of whoever
// has most: see evict.go.
type Conns struct {
	limits ConnLimits
	origin time.Time
	steps  *Pacer // of long heads
	bytes  atomic.Int64
	cuts   atomic.Uint64
	cutAt  atomic.Int64 // the latest, as a time since origin

	mu   sync.Mutex // guards open; it may be locked after relief, and before a Conn's
	open map[*Conn]struct{}

	relief    sync.Mutex    // locked while bytes are being freed; it guards the fields below
	again     *time.Timer   // frees those that were in their grace
	nextSweep time.Duration // before it, another search for bytes to free is in vain
}

// NewConns returns an empty set of connections.
func NewConns(limits ConnLimits) *Conns {
	return &Conns{limits: limits, origin: time.Now(), steps: NewPacer(stepInterval, stepBurst, limits.Conns), open: map[*Conn]struct{}{}}
}

func (cs *Conns) now() time.Duration { return time.Since(cs.origin) }

// ConnStats describe a Conns.
type ConnStats struct {
	Limits      ConnLimits
	Open, Bytes int
	// Cuts counts the connections and requests that were ended to make room.
	Cuts    uint64
	LastCut time.Time
}

// Stats returns the present figures.
func (cs *Conns) Stats() ConnStats {
	stats := ConnStats{Limits: cs.limits, Open: cs.count(), Bytes: int(cs.bytes.Load()), Cuts: cs.cuts.Load()}
	if stats.Cuts > 0 {
		stats.LastCut = cs.origin.Add(time.Duration(cs.cutAt.Load()))
	}
	return stats
}

func (cs *Conns) count() int {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return len(cs.open)
}

// Admit counts a connection that has just been accepted, once there is room for
// it. If stop is closed first, it closes the connection and returns nil.
func (cs *Conns) Admit(raw net.Conn, stop <-chan struct{}) *Conn {
	for cs.count() >= cs.limits.Conns && !cs.freeConns() {
		select {
		case <-time.After(sweepInterval):
		case <-stop:
			raw.Close()
			return nil
		}
	}
	now := cs.now()
	c := &Conn{Conn: raw, conns: cs, accepted: now, since: now}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.open[c] = struct{}{}
	return c
}

// Listen returns a listener whose connections are each a *Conn of cs.
func (cs *Conns) Listen(l net.Listener) net.Listener {
	closed := make(chan struct{})
	return &listener{Listener: l, conns: cs, closed: closed, stop: sync.OnceFunc(func() { close(closed) })}
}

type listener struct {
	net.Listener
	conns  *Conns
	closed chan struct{}
	stop   func()
}

func (l *listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if c := l.conns.Admit(raw, l.closed); c != nil {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	l.stop()
	return l.Listener.Close()
}
