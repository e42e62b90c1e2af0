package cluster

import (
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// valueUseBytes is about what one use adds to a batch.
const valueUseBytes = 48

// valueUses is touches for the store: it gathers, once per key, the activity and the
// extensions that nobody waits for.
type valueUses struct {
	mu      sync.Mutex
	waiting map[fsm.ValueKey]fsm.ValueUse
	since   time.Time // when the oldest arrived
	// sent has the extensions that this node's state may not show yet, oldest first.
	sent []sentExtensions
}

type sentExtensions struct {
	seq  uint64 // of their batch
	at   time.Time
	uses map[fsm.ValueKey]fsm.ValueUse
}

// add reports whether the use was taken, and whether a batch's worth has just gathered.
func (u *valueUses) add(key fsm.ValueKey, v *fsm.Value, now fsm.Time, asked clusterapi.ValueUse) (added, full bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.forgetLateActivity()
	use, known := u.waiting[key]
	if !known && len(u.waiting) >= maxTouches {
		return false, false
	}
	// An extension of an older version than the one that waits would be void.
	if asked.Earliest != 0 && v.Version >= use.Version {
		if use.Version != v.Version {
			use.Version, use.Expires, use.After = v.Version, 0, u.lastSent(key, v.Version)
		}
		promised := max(v.Expires, use.After, use.Expires)
		if asked.Latest < promised {
			return false, false
		}
		// It always moves the expiry, so that an extension which waits at another node can tell.
		use.Expires = max(asked.Earliest, use.Expires, max(v.Expires, use.After)+1)
		use.Saw, use.AskedAt = v.Expires, now
	} else if !asked.Touch {
		return true, false
	}
	if len(u.waiting) == 0 {
		u.waiting, u.since = make(map[fsm.ValueKey]fsm.ValueUse), time.Now()
	}
	use.Key, use.Touch = key, use.Touch || asked.Touch
	u.waiting[key] = use
	return true, !known && len(u.waiting) == touchesPerBatch
}

func (u *valueUses) lastSent(key fsm.ValueKey, version uint64) (expires fsm.Time) {
	for _, batch := range slices.Backward(u.sent) {
		if use := batch.uses[key]; use.Version == version {
			return use.Expires
		}
	}
	return 0
}

// forgetLateActivity is touches.forgetLate. An extension names its time, so it may come late.
func (u *valueUses) forgetLateActivity() {
	if len(u.waiting) == 0 || time.Since(u.since) <= requestBudget {
		return
	}
	for key, use := range u.waiting {
		if use.Touch = false; use.Expires == 0 {
			delete(u.waiting, key)
		} else {
			u.waiting[key] = use
		}
	}
	u.since = time.Now().Add(-touchMergeTime)
}

// take is touches.take for the batch with the number seq. applied is the highest
// of this node's batches that has been applied here.
func (u *valueUses) take(all bool, room int, seq, applied uint64) (commands []fsm.Command, more bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	// The wait covers a caller that read its value just before the batch was applied.
	u.sent = slices.DeleteFunc(u.sent, func(s sentExtensions) bool {
		age := time.Since(s.at)
		return s.seq <= applied && age > touchMergeTime || age > requestBudget
	})
	u.forgetLateActivity()
	most := min(len(u.waiting), touchesPerBatch, (room+valueUseBytes-1)/valueUseBytes)
	if most <= 0 || !all && len(u.waiting) < touchesPerBatch && time.Since(u.since) < touchMergeTime {
		return nil, false
	}
	command := fsm.UseValues{Uses: make([]fsm.ValueUse, 0, most)}
	sent := sentExtensions{seq: seq, at: time.Now(), uses: u.waiting}
	if most < len(u.waiting) {
		sent.uses, u.since = make(map[fsm.ValueKey]fsm.ValueUse, most), time.Now().Add(-touchMergeTime)
		for key, use := range u.waiting {
			sent.uses[key] = use
			if delete(u.waiting, key); len(sent.uses) == most {
				break
			}
		}
	} else {
		u.waiting = nil
	}
	extends := false
	for _, use := range sent.uses {
		command.Uses, extends = append(command.Uses, use), extends || use.Expires != 0
	}
	if extends {
		u.sent = append(u.sent, sent)
	}
	return []fsm.Command{command}, len(u.waiting) > 0
}
