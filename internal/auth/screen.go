package auth

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/fair"
)

const (
	// An issuer is shown junkBurst tokens that it does not call active, and then
	// one in each junkInterval.
	junkInterval = 20 * time.Millisecond
	junkBurst    = 100
	// Up to maxScreened tokens wait for screenWait, which leaves the issuer part of issuerTimeout.
	maxScreened = 1024
	screenWait  = 2 * time.Second
)

var errTooMuchJunk = errors.New("callers are sending more tokens that it does not know than are passed on to it")

// A screen keeps strangers from flooding an issuer with opaque tokens. Only the
// issuer can tell junk from a good token, so the screen favours what is likely
// to be good. A token that was active before never waits. The others take turns
// by network, by whether their length is that of an active token, and then by
// connection. One that proves active does not count against the rate.
type screen struct {
	pacer *fair.Pacer

	mu sync.Mutex
	// Tokens that were active, in two generations as in a cache.
	young, old map[digest]struct{}
	lengths    map[int]bool // of such tokens; maxTokenLength bounds it
}

func newScreen() *screen {
	return &screen{pacer: fair.NewPacer(junkInterval, junkBurst, maxScreened), young: map[digest]struct{}{}, lengths: map[int]bool{}}
}

// pass calls ask when the token, which came from address, has its turn.
func (s *screen) pass(ctx context.Context, token, address string, ask func() (claims, error)) (claims, error) {
	key := digestOf(token)
	known, familiar := s.recall(key, len(token))
	if !known {
		ctx, cancel := context.WithTimeout(ctx, screenWait)
		defer cancel()
		if !s.pacer.Wait(ctx, fair.Caller{Realm: fmt.Sprint(networkOf(address), familiar), Client: address}) {
			return nil, errTooMuchJunk
		}
	}
	reply, err := ask()
	if err != nil {
		return nil, err
	}
	s.record(key, len(token), reply.active())
	if reply.active() && !known {
		s.pacer.Refund()
	}
	return reply, nil
}

func (s *screen) recall(key digest, length int) (known, familiar bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, young := s.young[key]
	_, old := s.old[key]
	return young || old, s.lengths[length]
}

func (s *screen) record(key digest, length int, active bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !active {
		delete(s.young, key)
		delete(s.old, key)
		return
	}
	if len(s.young) >= cacheGeneration {
		s.young, s.old = map[digest]struct{}{}, s.young
	}
	s.young[key], s.lengths[length] = struct{}{}, true
}
