package cluster

import (
	"maps"
	"sync"
	"time"
)

// silenceGap is the longest pause between two failed calls that are still taken
// for one silence. A node that nobody has asked for longer may have been back.
const silenceGap = 15 * time.Second

// silences remembers since when calls to each node have failed. Gossip knows of
// most silences without being asked, but not of a node that only takes no calls.
// The zero value is ready to use.
type silences struct {
	mu   sync.Mutex
	byID map[string]silence
}

type silence struct{ first, last time.Time }

// note records the outcome of a call that was made at the given time.
func (s *silences) note(id string, answered bool, at time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.byID, func(_ string, old silence) bool { return at.Sub(old.last) > silenceGap })
	if answered {
		delete(s.byID, id)
		return
	}
	known, ok := s.byID[id]
	if !ok {
		known.first = at
	}
	known.last = at
	if s.byID == nil {
		s.byID = make(map[string]silence)
	}
	s.byID[id] = known
}

func (s *silences) since(id string) (time.Time, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	known, ok := s.byID[id]
	return known.first, ok
}

// silentFor returns how long this node has known another to be unreachable.
func (r *reports) silentFor(id string) (longest time.Duration) {
	if since, ok := r.silences.since(id); ok {
		longest = time.Since(since)
	}
	if since, ok := r.table.SilentSince(id); ok {
		longest = max(longest, time.Since(since))
	}
	return longest
}
