package testkit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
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

// A PortBlock is a run of loopback ports that no other holder of a block, in any
// process, will use. It is safe for concurrent use.
type PortBlock struct {
	// lock listens on the block's first port. The system frees it even if the
	// process crashes.
	lock net.Listener

	mu        sync.Mutex
	next, end int
}

// NewPortBlock reserves a block until Release. Tests use ReservePorts instead.
func NewPortBlock() (*PortBlock, error) {
	for _, block := range rand.Perm(blockCount) {
		base := firstPort + block*blockSize
		if lock, err := net.Listen("tcp", loopback(base)); err == nil {
			return &PortBlock{lock: lock, next: base + 1, end: base + blockSize}, nil
		}
	}
	return nil, errors.New("no free block of ports")
}

// Release gives the block up.
func (b *PortBlock) Release() { b.lock.Close() }

// Take returns an address on which nothing listens, and a different one each time.
func (b *PortBlock) Take() (string, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.next < b.end {
		address := loopback(b.next)
		b.next++
		if isFree(address) {
			return address, nil
		}
	}
	return "", errors.New("the block of ports is used up")
}

// Ports is a PortBlock that belongs to a test.
type Ports struct {
	t     testing.TB
	block *PortBlock
}

// ReservePorts reserves a block until the test ends.
func ReservePorts(t testing.TB) *Ports {
	t.Helper()
	block, err := NewPortBlock()
	NoError(t, err)
	t.Cleanup(block.Release)
	return &Ports{t, block}
}

// Next returns an address on which nothing listens, such as "127.0.0.1:12001".
func (p *Ports) Next() string {
	p.t.Helper()
	address, err := p.block.Take()
	NoError(p.t, err)
	return address
}

// NextPort is Next for a program that takes only the port's number.
func (p *Ports) NextPort() string {
	p.t.Helper()
	_, port, _ := strings.Cut(p.Next(), ":")
	return port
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
