package cluster

import (
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

const (
	maxTouches      = 1 << 16
	touchesPerBatch = 4096
	// touchMergeTime is how long activity is gathered while batches leave anyway.
	touchMergeTime = 100 * time.Millisecond
)

// touches gathers the activity that nobody waits for, once per session.
type touches struct {
	mu    sync.Mutex
	keys  map[fsm.Key]struct{}
	since time.Time // when the oldest arrived
}

// add reports whether there was room, and whether a batch's worth has just gathered.
func (t *touches) add(key fsm.Key) (added, full bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgetLate()
	before := len(t.keys)
	if before >= maxTouches {
		return false, false
	}
	if before == 0 {
		t.keys, t.since = make(map[fsm.Key]struct{}), time.Now()
	}
	t.keys[key] = struct{}{}
	return true, before < touchesPerBatch && len(t.keys) == touchesPerBatch
}

// forgetLate drops activity that an outage has delayed. It would count from
// its commit, and so lengthen a session that has since gone idle.
func (t *touches) forgetLate() {
	if len(t.keys) > 0 && time.Since(t.since) > requestBudget {
		t.keys = nil
	}
}

// take removes up to a batch's worth, and about room bytes at most, if it is due
// or all is set. It reports whether more is left.
func (t *touches) take(all bool, room int) (commands []fsm.Command, more bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forgetLate()
	if !all && len(t.keys) < touchesPerBatch && time.Since(t.since) < touchMergeTime {
		return nil, false
	}
	byRealm, taken := make(map[string][]string), 0
	for key := range t.keys {
		if taken++; taken > touchesPerBatch || room <= 0 {
			break
		}
		room -= len(key.ID) + 1
		byRealm[key.Realm] = append(byRealm[key.Realm], key.ID)
		delete(t.keys, key)
	}
	for realm, ids := range byRealm {
		commands = append(commands, fsm.TouchMany{Realm: realm, IDs: ids})
	}
	if len(byRealm) > 0 && len(t.keys) >= touchesPerBatch {
		t.since = time.Now().Add(-touchMergeTime) // it is being drained, so it is not late
	}
	return commands, len(t.keys) > 0
}
