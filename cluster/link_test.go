package cluster

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// link relays the connections made to one node. Cut, it leaves the node able to
// call out, but deaf to Raft and to fences. Silenced, it does the same without
// closing anything, as a firewall that drops packets does.
type link struct {
	net.Listener
	mu     sync.Mutex
	target string
	isCut  bool
	conns  []net.Conn

	silenced atomic.Bool
	rate     atomic.Int64 // bytes a second on each connection, each way; zero is no limit
}

func newLink(t testing.TB) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &link{Listener: listener}
	var relays sync.WaitGroup
	relays.Go(func() {
		for {
			in, err := l.Accept()
			if err != nil {
				return
			}
			if out := l.connect(in); out != nil {
				relays.Go(func() { l.relay(in, out) })
				relays.Go(func() { l.relay(out, in) })
			}
		}
	})
	t.Cleanup(func() {
		l.Close()
		l.cut(true)
		relays.Wait()
	})
	return l
}

func (l *link) connect(in net.Conn) net.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.isCut && l.target != "" {
		if out, err := net.Dial("tcp", l.target); err == nil {
			l.conns = append(l.conns, in, out)
			return out
		}
	}
	in.Close()
	return nil
}

func (l *link) relay(to, from net.Conn) {
	defer to.Close()
	for buffer := make([]byte, 8<<10); ; {
		n, err := from.Read(buffer)
		if rate := l.rate.Load(); rate > 0 {
			time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
		}
		if err == nil && !l.silenced.Load() {
			_, err = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}

func (l *link) point(target string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.target = target
}

func (l *link) cut(cut bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isCut = cut; cut {
		for _, conn := range l.conns {
			conn.Close()
		}
		l.conns = nil
	}
}
