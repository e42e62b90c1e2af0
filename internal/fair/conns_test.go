package fair

import (
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// endless is a connection that always has more to read.
type endless struct {
	net.Conn
	closed atomic.Bool
}

func (e *endless) Read(p []byte) (int, error) { return len(p), nil }
func (e *endless) Close() error               { e.closed.Store(true); return nil }

// Cut makes it a Stream too.
func (e *endless) Cut() { e.closed.Store(true) }

// open admits connections, a millisecond apart, each with a request of the
// caller's in progress unless idle is set.
func open(cs *Conns, count int, caller Caller, idle bool) (conns []*Conn) {
	for range count {
		time.Sleep(time.Millisecond)
		c, r := cs.Admit(new(endless), nil), new(Request)
		r.Begin(c, 0, nil)
		r.Identify(caller)
		if idle {
			r.End()
		}
		conns = append(conns, c)
	}
	return conns
}

func closed(conns []*Conn) (n int) {
	for _, c := range conns {
		if c.Conn.(*endless).closed.Load() {
			n++
		}
	}
	return n
}

func TestWhoeverHasMostConnectionsLosesTheIdleOnesFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := NewConns(ConnLimits{Conns: 20, Bytes: 1 << 20})
		quiet := open(cs, 3, Caller{"b", "app"}, true)
		neighbour := open(cs, 2, Caller{"a", "app"}, true)
		working := open(cs, 5, Caller{"a", "flood"}, false)
		idle := open(cs, 100, Caller{"a", "flood"}, true)
		if closed(quiet)+closed(neighbour)+closed(working) != 0 || closed(idle[:90]) != 90 || cs.Stats().Open != 20 {
			t.Fatalf("closed %d, %d, %d and %d", closed(quiet), closed(neighbour), closed(working), closed(idle))
		}
		polls := open(cs, 100, Caller{"a", "flood"}, false)
		if closed(quiet)+closed(neighbour) != 0 || closed(polls) != 85 {
			t.Errorf("closed %d, %d and %d", closed(quiet), closed(neighbour), closed(polls))
		}
	})
}

func TestANewConnectionHasTimeToSayWhoseItIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := NewConns(ConnLimits{Conns: 10, Bytes: 1 << 20})
		known := open(cs, 2, Caller{"a", "app"}, true)
		start := time.Now()
		strangers := open(cs, 9, Caller{}, true)
		if waited := time.Since(start); waited < grace || closed(strangers[:1]) != 1 || closed(strangers[1:])+closed(known) != 0 {
			t.Errorf("after %v, closed %d strangers and %d others", waited, closed(strangers), closed(known))
		}
	})
}

func TestUnfinishedRequestsAndUnreadAnswersStayWithinTheMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := NewConns(ConnLimits{Conns: 1000, Bytes: 1 << 20, ReadCost: 2})
		good := open(cs, 1, Caller{"b", "app"}, false)
		good[0].requests[0].Grow(100 << 10)
		expectBounded := func() {
			t.Helper()
			if stats := cs.Stats(); stats.Bytes > 1<<20 || closed(good) != 0 {
				t.Fatalf("%+v, and closed %d of another realm", stats, closed(good))
			}
		}
		for _, c := range open(cs, 100, Caller{}, true) {
			_, _ = c.Read(make([]byte, 60<<10))
			expectBounded()
		}
		for _, c := range open(cs, 20, Caller{"a", "slow"}, false) {
			time.Sleep(grace)
			c.requests[0].Enter(Answering)
			c.requests[0].Grow(200 << 10)
			expectBounded()
		}
		for _, c := range cs.all() {
			c.Close()
		}
		if stats := cs.Stats(); stats.Bytes != 0 || stats.Open != 0 {
			t.Errorf("at the end: %+v", stats)
		}
	})
}

func TestAStreamIsCutWithoutItsConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := NewConns(ConnLimits{Conns: 10, Bytes: 100 << 10})
		shared := open(cs, 1, Caller{"b", "app"}, false)
		streams := make([]endless, 50)
		for i := range streams {
			time.Sleep(time.Millisecond)
			new(Request).Begin(shared[0], 16<<10, &streams[i])
		}
		if closed(shared) != 0 || !streams[0].closed.Load() || streams[49].closed.Load() || cs.Stats().Bytes > 100<<10 {
			t.Errorf("%+v", cs.Stats())
		}
	})
}
