package fair

import (
	"context"
	"sync"
	"time"
)

// Pacer lets callers pass at a bounded rate, and in the order of a [Queue] when
// they have to wait.
type Pacer struct {
	interval time.Duration
	burst    int
	waiting  *Pool

	mu sync.Mutex
	// paidOff is when the passes so far would have ended at the bounded rate.
	paidOff time.Time
	queue   Queue[chan struct{}]
	timer   *time.Timer // runs release while the queue is not empty
}

// NewPacer lets burst callers pass at once, and then one in each interval. The
// callers that wait share a [Pool] of the size maxWaiting.
func NewPacer(interval time.Duration, burst, maxWaiting int) *Pacer {
	return &Pacer{interval: interval, burst: burst, waiting: NewPool(maxWaiting)}
}

// Wait reports whether c may pass. It may not if too many wait, or ctx ends first.
func (p *Pacer) Wait(ctx context.Context, c Caller) bool {
	place, ok := p.waiting.Take(c)
	if !ok {
		return false
	}
	defer place.Leave()
	pass := make(chan struct{})
	p.change(func() { p.queue.Push(c, pass) })
	select {
	case <-pass:
		return true
	case <-ctx.Done():
		var waited bool
		p.change(func() { waited = p.queue.Remove(c, pass) })
		return !waited
	}
}

// Refund makes one earlier pass not count.
func (p *Pacer) Refund() {
	p.change(func() { p.paidOff = p.paidOff.Add(-p.interval) })
}

func (p *Pacer) change(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.release()
}

// release lets those pass whose time has come. The caller has locked mu.
func (p *Pacer) release() {
	if p.timer != nil {
		p.timer.Stop()
	}
	now := time.Now()
	if p.paidOff.Before(now) {
		p.paidOff = now
	}
	for p.queue.Len() > 0 {
		if early := p.paidOff.Sub(now) - time.Duration(p.burst-1)*p.interval; early > 0 {
			p.timer = time.AfterFunc(early, func() { p.change(func() {}) })
			return
		}
		p.paidOff = p.paidOff.Add(p.interval)
		close(p.queue.Pop())
	}
}
