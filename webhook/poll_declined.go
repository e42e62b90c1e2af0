package webhook

import (
	"maps"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// forgetDeclined is how long a stream's declined events are remembered after it last named one.
const forgetDeclined = 24 * time.Hour

// declinedEvents remembers the events that polls at this node have declined, so that
// they are offered again after a pause, and not for ever. Each node keeps its own count.
// A stream has at most as many as one backlog holds.
type declinedEvents struct {
	mu      sync.Mutex
	streams map[fsm.SubscriptionKey]*declinedStream
}

type declinedStream struct {
	events map[string]declinedEvent // by jti
	used   time.Time
}

type declinedEvent struct {
	patience patience
	retry    backoff
}

// judge notes the results that decline one of the owed events, and removes them unless
// they have become refusals. In a crowded stream an event gets only one more try, since it
// keeps those behind it waiting.
func (all *declinedEvents) judge(key fsm.SubscriptionKey, results map[string]result, owed map[string]bool, crowded bool, now fsm.Time) {
	all.mu.Lock()
	defer all.mu.Unlock()
	maps.DeleteFunc(all.streams, func(_ fsm.SubscriptionKey, s *declinedStream) bool { return time.Since(s.used) > forgetDeclined })
	stream := all.streams[key]
	if stream == nil {
		stream = &declinedStream{events: map[string]declinedEvent{}}
		all.streams[key] = stream
	}
	stream.used = time.Now()
	maps.DeleteFunc(stream.events, func(jti string, _ declinedEvent) bool { return !owed[jti] })
	for jti, r := range results {
		if r.kind != declined {
			continue
		}
		delete(results, jti)
		e, again := stream.events[jti]
		if r = e.patience.judge(r, now); r.kind == refused || again && crowded {
			results[jti] = result{kind: refused, cause: r.cause}
		} else if owed[jti] {
			e.retry.fail(time.Now(), r)
			stream.events[jti] = e
		}
	}
}

// pauses returns, by jti, how much longer each of a stream's declined events is held back.
func (all *declinedEvents) pauses(key fsm.SubscriptionKey) map[string]time.Duration {
	all.mu.Lock()
	defer all.mu.Unlock()
	pauses := map[string]time.Duration{}
	if stream := all.streams[key]; stream != nil {
		for jti, e := range stream.events {
			if wait := e.retry.wait(); wait > 0 {
				pauses[jti] = wait
			}
		}
	}
	return pauses
}
