package fair

import (
	"sync"
	"sync/atomic"
)

// Tally counts the places that each caller has. The zero value is empty. It is
// not safe for concurrent use.
type Tally struct {
	total  int
	places map[Caller]int
	realms map[string]realmTally
}

type realmTally struct {
	places  int
	clients int // that have places
}

// Total returns the places of all callers.
func (t *Tally) Total() int { return t.total }

// Admits reports whether c may have one more place. Below limit, anyone may.
// The places from there to ceiling are for callers that have few: a caller may
// have as many as are then left, up to half of limit, divided by the number of
// its realm's clients that have places. So each leaves some for the next. The
// upper half of them is closed to a realm that has half of limit already.
func (t *Tally) Admits(c Caller, limit, ceiling int) bool {
	if t.total < limit {
		return true
	}
	has, realm, half := t.places[c], t.realms[c.Realm], (limit+1)/2
	if has == 0 {
		realm.clients++
	}
	if realm.places >= half {
		ceiling -= (ceiling - limit) / 2
	}
	return (has+1)*realm.clients <= ceiling-t.total && has*realm.clients < half
}

// Add counts a place of c's.
func (t *Tally) Add(c Caller) {
	if t.places == nil {
		t.places, t.realms = map[Caller]int{}, map[string]realmTally{}
	}
	realm := t.realms[c.Realm]
	if t.places[c] == 0 {
		realm.clients++
	}
	t.total++
	t.places[c]++
	realm.places++
	t.realms[c.Realm] = realm
}

// Remove undoes an Add.
func (t *Tally) Remove(c Caller) {
	realm := t.realms[c.Realm]
	t.total--
	realm.places--
	if t.places[c]--; t.places[c] == 0 {
		delete(t.places, c)
		realm.clients--
	}
	if t.realms[c.Realm] = realm; realm.places == 0 {
		delete(t.realms, c.Realm)
	}
}

// Pool has a number of places that any caller may fill, and as many again for
// the callers who then have few (see [Tally.Admits]).
type Pool struct {
	size int
	// The first eighth of the places are taken with no lock and under no name,
	// which is all that a node needs unless requests pile up.
	unnamedFree atomic.Int64

	mu    sync.Mutex
	named Tally
}

// NewPool returns a pool in which one caller can have size places.
func NewPool(size int) *Pool {
	p := &Pool{size: size}
	p.unnamedFree.Store(int64(size / 8))
	return p
}

// Place is one place of a Pool. The zero value is none.
type Place struct {
	pool   *Pool
	caller *Caller // nil among the first eighth
}

// Take returns a place for c, or reports false at once.
func (p *Pool) Take(c Caller) (Place, bool) {
	if p.unnamedFree.Add(-1) >= 0 {
		return Place{pool: p}, true
	}
	p.unnamedFree.Add(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	limit := p.size - p.size/8
	if !p.named.Admits(c, limit, limit+p.size) {
		return Place{}, false
	}
	p.named.Add(c)
	return Place{pool: p, caller: new(c)}, true
}

// Has returns how many places c has, besides any among the first eighth.
func (p *Pool) Has(c Caller) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.named.places[c]
}

// Busy reports whether over half of the places that any caller may fill are taken.
func (p *Pool) Busy() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.size/8+p.named.total > p.size/2
}

// Leave gives the place back, and makes it the zero Place.
func (place *Place) Leave() {
	switch p := place.pool; {
	case p == nil:
		return
	case place.caller != nil:
		p.mu.Lock()
		p.named.Remove(*place.caller)
		p.mu.Unlock()
	default:
		p.unnamedFree.Add(1)
	}
	*place = Place{}
}
