package client

import (
	"hash/maphash"
	"math/bits"
	"strings"
	"sync/atomic"
)

// An entry is a cached session.
type entry struct {
	id     string
	limits atomic.Pointer[limits] // nil once it has left the table

	used     atomic.Bool  // since eviction last looked at it
	active   atomic.Bool  // it is queued for an activity report
	reportAt atomic.Int64 // the monotonic time before which no report is needed

	// Guarded by the ledger's lock.
	seen          confirmation // the one that lasts longest
	binding       binding      // from all confirmations together
	bindableUntil instant      // after this, a binding that is bindable is stale
}

type limits struct {
	until   instant // it may be admitted before this
	touchBy instant // activity after this is too urgent for the background
}

// A table is a bounded set of entries. The ledger's lock guards it, except for
// peek: a read lock's counter would be the one word that every core writes on
// every request.
type table struct {
	limit int
	byID  map[string]*entry

	seed   maphash.Seed
	recent []atomic.Pointer[entry] // by hash of the id; the last one looked up wins
}

func newTable(limit int) table {
	slots := 1 << bits.Len(uint(min(limit, 1<<22)))
	return table{limit: limit, byID: map[string]*entry{}, seed: maphash.MakeSeed(), recent: make([]atomic.Pointer[entry], slots)}
}

func (t *table) slot(id string) *atomic.Pointer[entry] {
	return &t.recent[maphash.String(t.seed, id)&uint64(len(t.recent)-1)]
}

// peek finds most entries, and needs no lock. The entry may have been removed.
func (t *table) peek(id string) *entry {
	if e := t.slot(id).Load(); e != nil && e.id == id {
		return e
	}
	return nil
}

// get finds an entry and lets peek find it next time. A read lock is enough.
func (t *table) get(id string) *entry {
	e := t.byID[id]
	if e != nil {
		t.slot(id).Store(e)
	}
	return e
}

// add makes an entry that admits nothing yet.
func (t *table) add(id string, at instant) *entry {
	if len(t.byID) >= t.limit {
		t.evict(at)
	}
	e := &entry{id: strings.Clone(id)} // id may be part of a large header
	e.limits.Store(&limits{})
	e.reportAt.Store(at.mono)
	t.byID[e.id] = e
	return e
}

func (t *table) remove(id string) {
	if e := t.byID[id]; e != nil {
		e.limits.Store(nil)
		t.slot(id).CompareAndSwap(e, nil)
		delete(t.byID, id)
	}
}

// evict removes one entry of a random few: lapsed or lately unused if it can.
func (t *table) evict(at instant) {
	tries := min(8, len(t.byID))
	for id, e := range t.byID {
		if tries--; tries == 0 || !at.before(e.limits.Load().until) || !e.used.Swap(false) {
			t.remove(id)
			return
		}
	}
}
