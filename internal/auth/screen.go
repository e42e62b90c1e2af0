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
// by network, by whether their length is that of an active token, by whether
// their sender is suspect, and then by sender. One that proves active does not
// count against the rate.
type screen struct {
	pacer *fair.Pacer

	mu      sync.Mutex
	active  recent[struct{}] // tokens that were
	lengths map[int]bool     // of such tokens; maxTokenLength bounds it
	senders recent[standing] // those whose last new token has not proved active
}

// A sender becomes suspect when the issuer refuses its token, or when it sends
// another while one is unproved. One that repeats a token after a 503 does not.
// A new token that proves active clears it.
type standing struct {
	unproved digest
	suspect  bool
}

// recent keeps the latest entries, in two generations as a cache does.
type recent[V any] struct{ young, old map[digest]V }

func (r *recent[V]) get(key digest) (V, bool) {
	v, ok := r.young[key]
	if !ok {
		v, ok = r.old[key]
	}
	return v, ok
}

func (r *recent[V]) put(key digest, v V) {
	if r.young == nil || len(r.young) >= cacheGeneration {
		r.young, r.old = map[digest]V{}, r.young
	}
	r.young[key] = v
}

func (r *recent[V]) forget(key digest) {
	delete(r.young, key)
	delete(r.old, key)
}

func newScreen() *screen {
	return &screen{pacer: fair.NewPacer(junkInterval, junkBurst, maxScreened), lengths: map[int]bool{}}
}

// A showing is one token from one sender.
type showing struct {
	token, sender digest
	length        int
}

// pass calls ask when the token has its turn.
func (s *screen) pass(ctx context.Context, token string, source Source, ask func() (claims, error)) (claims, error) {
	sender := source.sender()
	shown := showing{token: digestOf(token), sender: digestOf(sender), length: len(token)}
	known, familiar, suspect := s.arrive(shown)
	if !known {
		ctx, cancel := context.WithTimeout(ctx, screenWait)
		defer cancel()
		if !s.pacer.Wait(ctx, fair.Caller{Realm: fmt.Sprint(networkOf(source.Address), familiar, suspect), Client: sender}) {
			return nil, errTooMuchJunk
		}
	}
	reply, err := ask()
	if err != nil {
		return nil, err
	}
	s.record(shown, known, reply.active())
	if reply.active() && !known {
		s.pacer.Refund()
	}
	return reply, nil
}

func (s *screen) arrive(shown showing) (known, familiar, suspect bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known = s.active.get(shown.token); !known {
		before, seen := s.senders.get(shown.sender)
		suspect = seen && (before.suspect || before.unproved != shown.token)
		s.senders.put(shown.sender, standing{unproved: shown.token, suspect: suspect})
	}
	return known, s.lengths[shown.length], suspect
}

// record notes the issuer's answer. A known token that has since ended says nothing of its sender.
func (s *screen) record(shown showing, known, active bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if active {
		s.active.put(shown.token, struct{}{})
		s.lengths[shown.length] = true
	} else {
		s.active.forget(shown.token)
	}
	switch {
	case known:
	case active:
		s.senders.forget(shown.sender)
	default:
		s.senders.put(shown.sender, standing{suspect: true})
	}
}
