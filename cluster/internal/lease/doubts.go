package lease

import (
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
)

// maxWideDoubts bounds the selectors that every check is compared with. Beyond
// it, all sessions are doubted.
const maxWideDoubts = 64

// doubts is a multiset of selectors, arranged so that a check stays cheap.
type doubts struct {
	sessions map[fsm.Key]int
	subjects map[fsm.Key]int // by realm and subject
	wide     []fsm.Selector
	values   map[fsm.ValueKey]int
	// unbound counts the doubts that also cover every session which can still be bound.
	unbound int
}

// changedByBind reports whether a bind can bring a session under s.
func changedByBind(s fsm.Selector) bool { return s.ID == "" && (s.Subject != "" || s.Era != "") }

func newDoubts() doubts {
	return doubts{sessions: make(map[fsm.Key]int), subjects: make(map[fsm.Key]int), values: make(map[fsm.ValueKey]int)}
}

func (d *doubts) add(s fsm.Selector) {
	if s.PicksValue() {
		d.values[s.Value]++
		return
	}
	if counts, key := d.index(s); counts != nil {
		counts[key]++
		return
	}
	d.wide = append(d.wide, s)
}

func (d *doubts) remove(s fsm.Selector) {
	if s.PicksValue() {
		if d.values[s.Value]--; d.values[s.Value] == 0 {
			delete(d.values, s.Value)
		}
		return
	}
	counts, key := d.index(s)
	if counts == nil {
		i := slices.Index(d.wide, s)
		d.wide = slices.Delete(d.wide, i, i+1)
	} else if counts[key]--; counts[key] == 0 {
		delete(counts, key)
	}
}

// index widens s to its id or subject, if it has one.
func (d *doubts) index(s fsm.Selector) (map[fsm.Key]int, fsm.Key) {
	switch {
	case s.ID != "":
		return d.sessions, fsm.Key{Realm: s.Realm, ID: s.ID}
	case s.Subject != "":
		return d.subjects, fsm.Key{Realm: s.Realm, ID: s.Subject}
	}
	return nil, fsm.Key{}
}

// len leaves out the doubts of values.
func (d *doubts) len() int { return len(d.sessions) + len(d.subjects) + len(d.wide) }

// needRecord reports whether a session's key is not enough to clear it.
func (d *doubts) needRecord() bool { return len(d.subjects)+len(d.wide) > 0 }

func (d *doubts) cover(r *fsm.Record) bool {
	if d.sessions[r.Key] > 0 || d.subjects[fsm.Key{Realm: r.Realm, ID: r.Subject}] > 0 || len(d.wide) > maxWideDoubts {
		return true
	}
	if d.unbound > 0 && r.HasToken() && r.Subject == "" {
		return true
	}
	for _, s := range d.wide {
		if s.Matches(r) {
			return true
		}
	}
	return false
}
