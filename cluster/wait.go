package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// signal wakes everyone who is waiting. The zero value is ready to use.
type signal struct {
	mu sync.Mutex
	ch chan struct{}
}

// next returns a channel that the next fire closes. Take it before testing the
// condition that it announces.
func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch == nil {
		s.ch = make(chan struct{})
	}
	return s.ch
}

func (s *signal) fire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ch != nil {
		close(s.ch)
		s.ch = nil
	}
}

// until waits for cond, testing it after each fire. It reports false if ctx ended first.
func (s *signal) until(ctx context.Context, cond func() bool) bool {
	for {
		fired := s.next()
		if cond() {
			return true
		}
		select {
		case <-fired:
		case <-ctx.Done():
			return false
		}
	}
}

// sleep waits for d, or for wake if that is not nil. It reports false if ctx has ended.
func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// await gives a Raft future the deadline that it lacks. A future still queued
// at shutdown is never answered (hashicorp/raft#498), and its goroutine stays.
func await(ctx context.Context, f raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- f.Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
