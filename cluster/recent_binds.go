package cluster

import (
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

// maxNamedBinds bounds the sessions that recentBinds adds to one fence.
const maxNamedBinds = 1024

// recentBinds lets a leader fence a subject or an era without putting every visitor in doubt.
//
// A holder of a read lease that has not applied a bind yet does not know that the
// session has a subject and an era, so a doubt of either would miss it. The leader
// therefore remembers each bind until every read lease from before it has run out,
// and adds those sessions to the fence by id. Where it cannot, the holders doubt
// every session that could have been bound: see lease.Local.Doubt.
//
// Binds are kept in two generations, and the older is dropped whole. The zero value
// is that of a new term, whose older generation is the unknown binds of earlier terms.
type recentBinds struct {
	mu           sync.Mutex
	generation   uint64
	older, newer map[bindKey][]string // session ids
	// dropAt is when every holder will have applied the older generation. It is zero
	// until that generation is known to be committed.
	dropAt mono.Time
}

// A bindKey has a subject or an era, never both.
type bindKey struct{ realm, subject, era string }

// appended is called for each batch, in the order of the log. It returns the
// earlier binds that the threats cover, and whether that list is complete.
func (r *recentBinds) appended(b *fsm.Batch, threats []fsm.Selector) (generation uint64, bound []fsm.Selector, complete bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	bound, complete = r.coveredBy(threats)
	for _, c := range b.Commands {
		if attempt, ok := c.(fsm.Attempt); ok {
			c = attempt.Command
		}
		if bind, ok := c.(fsm.Bind); ok {
			if r.newer == nil {
				r.newer = make(map[bindKey][]string)
			}
			key := bindKey{realm: bind.Realm, subject: bind.Subject}
			r.newer[key] = append(r.newer[key], bind.ID)
			if key = (bindKey{realm: bind.Realm, era: bind.Era}); bind.Era != "" {
				r.newer[key] = append(r.newer[key], bind.ID)
			}
		}
	}
	return r.generation, bound, complete
}

func (r *recentBinds) coveredBy(threats []fsm.Selector) (bound []fsm.Selector, complete bool) {
	for _, threat := range threats {
		key := bindKey{realm: threat.Realm, subject: threat.Subject}
		if threat.Subject == "" {
			key.era = threat.Era
		}
		if len(bound)+len(r.older[key])+len(r.newer[key]) > maxNamedBinds {
			return nil, false
		}
		for _, ids := range [...][]string{r.older[key], r.newer[key]} {
			for _, id := range ids {
				bound = append(bound, fsm.Selector{Realm: threat.Realm, ID: id})
			}
		}
	}
	return bound, r.generation > 0
}

// committed is called when a batch of the given generation has been applied here.
// If that is the newer one, the whole older generation is committed, and a read
// lease that is granted from now on comes after it in the log.
func (r *recentBinds) committed(generation uint64, holders func() []lease.Holder, now mono.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case generation != r.generation:
	case r.dropAt == 0:
		r.dropAt = now
		for _, h := range holders() {
			r.dropAt = max(r.dropAt, now.Add(lease.WithDrift(h.Left)))
		}
	case now >= r.dropAt:
		r.generation++
		r.older, r.newer, r.dropAt = r.newer, nil, 0
	}
}
