package check

import (
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// key is all that is known of one key of the store.
type key struct {
	ops   []*history.Op     // sorted by start
	links map[string]string // the session of each value that has a link
}

func keysOf(ops []*history.Op) (keys []*key) {
	byName := map[string]*key{}
	for _, op := range ops {
		if op.Key == "" || op.Outcome == history.Failed {
			continue
		}
		k := byName[op.Key]
		if k == nil {
			k = &key{links: map[string]string{}}
			byName[op.Key], keys = k, append(keys, k)
		}
		k.ops = append(k.ops, op)
		for _, step := range op.Steps {
			if step.Link != "" {
				k.links[step.Value] = step.Link
			}
		}
	}
	return keys
}

// mayExpire reports whether any value of the key was given a life that a run can outlast.
func (k *key) mayExpire() bool {
	return slices.ContainsFunc(k.ops, func(op *history.Op) bool {
		return slices.ContainsFunc(op.Steps, func(step history.Step) bool { return step.TTL != 0 && step.TTL < time.Hour })
	})
}

// keysAreLinearizable gives Porcupine each key's writes, with the requests that end
// its values' sessions. A repeat that a node answers from memory counts as a write too:
// it fits wherever its value was current. GETs outside a MULTI are left out, as checks
// are. So are keys whose values expire, since the model has no clock. P10 judges both.
func keysAreLinearizable(x *index, r *Result) {
	for _, k := range x.keys {
		if k.mayExpire() {
			continue
		}
		writes := where(k.ops, func(op *history.Op) bool { return op.Kind != history.Get && op.Kind != history.Expire })
		model := slotModel{links: k.links, bits: map[string]linkSet{}, ends: map[*history.Op]linkSet{}}
		for _, op := range writes {
			for _, step := range op.Steps {
				if step.Link != "" && model.bits[step.Link] == 0 {
					writes = append(writes, model.addLink(step.Link, x.byID[step.Link])...)
				}
			}
		}
		r.expectOrder(searchFrom(slot{}, model.step, writes), writes)
	}
}

// A linkSet has one bit for each of a key's links.
type linkSet uint64

// slot is the state of one key.
type slot struct {
	value string
	// barred are the links whose writes are dropped: dead, or marked for this key.
	barred linkSet
}

// slotModel says how requests change a slot.
type slotModel struct {
	links map[string]string  // as in key
	bits  map[string]linkSet // by session
	ends  map[*history.Op]linkSet
}

// addLink gives a session its bit, and returns the requests that end it and are not yet known.
func (m slotModel) addLink(id string, s *session) (added []*history.Op) {
	m.bits[id] = 1 << len(m.bits)
	if s == nil {
		return nil
	}
	for _, op := range where(slices.Concat(s.ops, s.sweeps()), mayRevoke) {
		if m.ends[op] == 0 {
			added = append(added, op)
		}
		m.ends[op] |= m.bits[id]
	}
	return added
}

func (m slotModel) linkOf(value string) linkSet { return m.bits[m.links[value]] }

// step returns the slot after op, and whether op's answer is possible.
func (m slotModel) step(s slot, op *history.Op) (slot, bool) {
	if s.barred |= m.ends[op]; s.barred&m.linkOf(s.value) != 0 {
		s.value = ""
	}
	for _, step := range op.Steps {
		done := s.value != ""
		switch step.Verb {
		case history.Write:
			done = true
		case history.WriteIfAbsent:
			done = !done
		}
		if !op.Open() && (step.Done != done || step.Verb == history.Fetch && step.Value != s.value) {
			return s, false
		}
		switch {
		case step.Verb == history.Remove:
			s = m.put(s, "")
		case step.Verb.Writes() && done && s.barred&m.linkOf(step.Value) == 0:
			s = m.put(s, step.Value)
		}
	}
	return s, true
}

// put marks the link that it removes.
func (m slotModel) put(s slot, value string) slot {
	return slot{value: value, barred: s.barred | m.linkOf(s.value)&^m.linkOf(value)}
}
