package testkit

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

// The blocks lie below every common system's range of ephemeral ports, so that
// no outgoing connection takes the port of a node that is being restarted.
const (
	firstPort  = 12000
	blockSize  = 64
	blockCount = 300
)

// Ports is a block of loopback ports that no other test, in any process, will use.
type Ports struct {
	t    testing.TB
	mu   sync.Mutex
	next int
	end  int
}

// ReservePorts reserves a block until the test ends. The lock is a listener on the
// block's first port, which the system frees even if the test crashes.
func ReservePorts(t testing.TB) *Ports {
	t.Helper()
	for _, block := range rand.Perm(blockCount) {
		base := firstPort + block*blockSize
		if lock, err := net.Listen("tcp", loopback(base)); err == nil {
			t.Cleanup(func() { lock.Close() })
			return &Ports{t: t, next: base + 1, end: base + blockSize}
		}
	}
	t.Fatal("no free block of ports")
	return nil
}

// Next returns an address on which nothing listens.
func (p *Ports) Next() string {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.next < p.end {
		address := loopback(p.next)
		p.next++
		if isFree(address) {
			return address
		}
	}
	p.t.Fatal("the block of ports is used up")
	return ""
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// isFree must not bind the port: a child that is being forked just then would
// hold the socket until it execs, and the node's own bind would fail.
func isFree(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err == nil {
		conn.Close()
	}
	return err != nil
}
