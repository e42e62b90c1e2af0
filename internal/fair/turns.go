package fair

import (
	"context"
	"sync"
)

// Turns lets each caller do only so much costly work at once. The rest of its
// work waits, and no other caller's does. Its user bounds how much waits.
type Turns struct {
	each int

	mu      sync.Mutex
	callers map[Caller]*callerTurns
}

type callerTurns struct {
	taken chan struct{}
	users int // those that have a turn or wait for one
}

// NewTurns gives each caller that many turns.
func NewTurns(each int) *Turns { return &Turns{each: each, callers: map[Caller]*callerTurns{}} }

// Take waits for one of c's turns, unless ctx ends first. Call end once, after the work.
func (t *Turns) Take(ctx context.Context, c Caller) (end func(), err error) {
	t.mu.Lock()
	own := t.callers[c]
	if own == nil {
		own = &callerTurns{taken: make(chan struct{}, t.each)}
		t.callers[c] = own
	}
	own.users++
	t.mu.Unlock()
	leave := func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if own.users--; own.users == 0 {
			delete(t.callers, c)
		}
	}
	select {
	case own.taken <- struct{}{}:
		return func() {
			<-own.taken
			leave()
		}, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
