package cluster

import (
	"context"
	"sync"
)

// notifier wakes every goroutine that waits for some change. It is a condition
// variable that can be used in a select. The zero value is ready to use.
type notifier struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next call of notify closes. To miss no
// change, take the channel first and then test the condition.
func (n *notifier) next() <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ch == nil {
		n.ch = make(chan struct{})
	}
	return n.ch
}

func (n *notifier) notify() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ch != nil {
		close(n.ch)
		n.ch = nil
	}
}

// until waits for cond, testing it at once and after each notify. It reports
// false if ctx ended first.
func (n *notifier) until(ctx context.Context, cond func() bool) bool {
	for {
		changed := n.next()
		if cond() {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
