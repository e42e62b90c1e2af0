package check

import (
	"math"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// never is later than any moment of a run.
const never = time.Duration(math.MaxInt64 / 2)

// A change is what one write did, or may have done, to its key.
type change struct {
	*history.Op
	// leaves has each value that the key may have just after it. The empty one is a miss.
	// It is nil for a change of the expiry alone.
	leaves []string
	ttl    time.Duration // zero if it leaves no value
	// by is when it had surely happened, if it did.
	by time.Duration
	// seen is when a read proved that it had been committed, if that is before by.
	seen time.Duration
	// sure says that it was answered, and cannot have been dropped for its link.
	sure bool
	// committed says that it cannot have been an extension, which a node may lose.
	committed bool
	// calmUntil is when a fault first may have cost a node its read lease, and so an extension.
	calmUntil time.Duration
}

// changesOf returns the key's changes, sorted by start.
func (x *index) changesOf(k *key) (changes []*change) {
	for _, op := range k.ops {
		if c := newChange(op); c != nil {
			changes = append(changes, c)
		}
	}
	mayExpire := k.mayExpire()
	for _, c := range changes {
		c.sure = !c.Open() && !x.mayBeDropped(k, c, changes)
		first := c.leaves != nil && !slices.ContainsFunc(changes, func(other *change) bool {
			return other != c && other.Start <= c.by && slices.ContainsFunc(c.leaves, func(v string) bool { return v != "" && other.mayLeave(v) })
		})
		if first && c.Open() {
			c.seen = firstSighting(k, c)
		}
		c.committed = first
		if mayExpire {
			c.calmUntil = x.calmUntil(c.Start)
			c.committed = first || x.surelyShortens(c, changes)
		}
	}
	return changes
}

// newChange returns nil for a request that changed nothing.
func newChange(op *history.Op) *change {
	c := &change{Op: op, by: op.End, seen: never}
	if op.Open() {
		c.by = never
	}
	for _, step := range op.Steps {
		switch {
		case step.Verb == history.Remove:
			c.leaves, c.ttl = []string{""}, 0
		case step.Verb == history.Fetch || !op.Open() && !step.Done:
		case step.Verb == history.SetExpiry:
			c.ttl = step.TTL
		case step.Verb == history.Write || !op.Open():
			c.leaves, c.ttl = []string{step.Value}, step.TTL
		default: // nobody knows whether its condition held
			c.leaves, c.ttl = append(c.leaves, step.Value), step.TTL
		}
	}
	if c.leaves == nil && c.ttl == 0 {
		return nil
	}
	return c
}

func (c *change) mayLeave(value string) bool { return slices.Contains(c.leaves, value) }

// firstSighting returns when a read first gave a value of c, which alone writes them.
func firstSighting(k *key, c *change) time.Duration {
	read := firstAnswer(k.ops, func(op *history.Op) bool {
		return op.Kind == history.Get && op.Steps[0].Done && c.mayLeave(op.Steps[0].Value)
	})
	if read == nil {
		return never
	}
	return read.End
}

// mayBeDropped reports whether the link in an answered write may have been dead or marked.
func (x *index) mayBeDropped(k *key, c *change, changes []*change) bool {
	if c.leaves == nil || k.links[c.leaves[0]] == "" {
		return false
	}
	link := k.links[c.leaves[0]]
	if x.mayBeDead(link, c.End) {
		return true
	}
	// A mark takes a value with the link, and then one without.
	holding := slices.IndexFunc(changes, func(other *change) bool { return other != c && k.mayHold(other, link) })
	return holding >= 0 && slices.ContainsFunc(changes, func(other *change) bool {
		return other.Start <= c.End && other.by >= changes[holding].Start && changes[holding].Start <= c.End &&
			slices.ContainsFunc(other.leaves, func(v string) bool { return k.links[v] != link })
	})
}

func (k *key) mayHold(c *change, link string) bool {
	return slices.ContainsFunc(c.leaves, func(v string) bool { return k.links[v] == link })
}

// mayBeDead reports whether a request that can end a link's session had begun by a moment.
func (x *index) mayBeDead(link string, moment time.Duration) bool {
	s := x.byID[link]
	return s != nil && s.mayBeRevokedBy(moment)
}

// surelyShortens reports whether c's expiry is sooner than any that its node can have
// seen, by more than a node may let pass for no change.
func (x *index) surelyShortens(c *change, changes []*change) bool {
	return c.ttl != 0 && !slices.ContainsFunc(changes, func(other *change) bool {
		return other != c && other.ttl != 0 && other.Start <= c.by && other.soonestExpiry() <= c.by+c.ttl+maxLead+withDrift(x.Lease)
	})
}

// soonestExpiry is the least consensus time at which the change can have its value end.
func (c *change) soonestExpiry() time.Duration { return c.Start - maxTrail + c.ttl }

// calmUntil returns the first moment from this one on at which read leases were at risk.
func (x *index) calmUntil(from time.Duration) time.Duration {
	for _, f := range x.Faults {
		if !f.KeepsLeases && (f.Recovered == 0 || f.Recovered >= from) {
			return f.Start
		}
	}
	return never
}
