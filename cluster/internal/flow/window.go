// Package flow limits the bytes that are on their way to the log, so that a slow
// link delays each batch by about a second, however much is waiting to be sent.
package flow

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// targetDelay is well within the request limit and the default read lease,
	// and well above the two round trips that a commit takes between continents.
	targetDelay = time.Second

	// Small is the size up to which a batch never waits for room. That lets an
	// empty batch or a few revocations pass, whatever else is in flight.
	Small = 2 << 10

	firstLimit = 256 << 10
	maxLimit   = 2 << 20
)

// Window counts the bytes in flight, and adapts its limit to the bytes that get
// through within targetDelay. The zero value is ready to use.
type Window struct {
	mu       sync.Mutex
	limit    int // zero stands for firstLimit
	inFlight int
	waiting  []*waiter // oldest first
}

// Done is called once for each admission, when its bytes have got through or been
// given up. measured says that the time since shows how fast the link is. It does
// not if the bytes were refused, or waited for an election.
type Done func(measured bool)

type waiter struct {
	size     int
	admitted chan Done // receives the result of add
}

// Room is how many more bytes may be sent now. It is never negative.
func (w *Window) Room() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.room()
}

func (w *Window) room() int {
	if w.limit == 0 {
		w.limit = firstLimit
	}
	return max(0, w.limit-w.inFlight)
}

// Add counts size bytes as in flight, whether or not there is room.
func (w *Window) Add(size int) Done {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.add(size)
}

func (w *Window) add(size int) Done {
	w.room() // sets the first limit
	w.inFlight += size
	ahead, start := w.inFlight, time.Now()
	return func(measured bool) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.inFlight -= size
		if measured {
			w.adapt(ahead, time.Since(start))
		}
		for len(w.waiting) > 0 && w.room() > 0 {
			next := w.waiting[0]
			w.waiting = w.waiting[1:]
			next.admitted <- w.add(next.size)
		}
	}
}

// adapt learns from bytes that took the given time. A quick delivery can only
// raise the limit, since a link that is not full shows less than it can carry.
func (w *Window) adapt(bytes int, took time.Duration) {
	fits := int(min(maxLimit, float64(bytes)*float64(targetDelay)/float64(max(took, 1))))
	if took > targetDelay {
		w.limit = max(Small, min(w.limit, fits))
	} else {
		w.limit = max(w.limit, fits)
	}
}

// Acquire is Add, once there is any room. Callers get room in the order in which
// they came. It fails only if ctx ends first.
func (w *Window) Acquire(ctx context.Context, size int) (Done, error) {
	w.mu.Lock()
	if size <= Small || w.room() > 0 {
		defer w.mu.Unlock()
		return w.add(size), nil
	}
	me := &waiter{size: size, admitted: make(chan Done, 1)}
	w.waiting = append(w.waiting, me)
	w.mu.Unlock()

	select {
	case done := <-me.admitted:
		return done, nil
	case <-ctx.Done():
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.Index(w.waiting, me)
	if i < 0 { // it was admitted just as ctx ended
		return <-me.admitted, nil
	}
	w.waiting = slices.Delete(w.waiting, i, i+1)
	return nil, ctx.Err()
}
