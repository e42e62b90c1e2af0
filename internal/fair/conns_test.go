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
		c := cs.Admit(new(endless), nil)
		r := c.Begin(0, nil)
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
			shared[0].Begin(16<<10, &streams[i])
		}
		if closed(shared) != 0 || !streams[0].closed.Load() || streams[49].closed.Load() || cs.Stats().Bytes > 100<<10 {
			t.Errorf("%+v", cs.Stats())
		}
	})
}

// receive reads as net/http does.
func receive(c *Conn, size int) {
	for buffer := make([]byte, 4<<10); size > 0; {
		n, _ := c.Read(buffer)
		size -= n
	}
}

var smallest = ConnLimits{Conns: 256, Bytes: 8 << 20, ReadCost: 12, MaxRead: 68 << 10}

func TestOnlyHeadsOfManyFieldsAreReadSlowly(t *testing.T) {
	const size = 32 << 10
	for parsed, slow := range map[int]bool{size + 1000: false, 12 * size: true} {
		synctest.Test(t, func(t *testing.T) {
			c, start := NewConns(smallest).Admit(new(endless), nil), time.Now()
			for range 1000 {
				receive(c, size)
				c.Begin(parsed, nil).End()
			}
			if took := time.Since(start); took > 0 != slow {
				t.Errorf("heads that parse into %d bytes took %v", parsed, took)
			}
		})
	}
}

func TestLargeTokensOnTheirWayFitOnTheSmallestNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cs := NewConns(smallest)
		for range 40 {
			receive(cs.Admit(new(endless), nil), 16<<10)
		}
		if stats := cs.Stats(); stats.Cuts != 0 {
			t.Errorf("%+v", stats)
		}
	})
}
