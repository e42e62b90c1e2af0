package fsm

import (
	"bytes"
	"fmt"
	"slices"
)

// WriteValues applies steps to the store, in order and with no other command between
// them. It gives Conflict if an ExpectValue fails, or QuotaExceeded, and has then
// changed nothing. Otherwise it gives OK, what [ValueResults] reads in Data, and the
// last version that it gave out, if any, in Version.
type WriteValues struct {
	Realm string
	Steps []ValueStep
	// Lifetime is that of a value with no expiry of its own, unless it has links and
	// their sessions may all last longer.
	Lifetime Duration
	// Touch makes using a value activity on the sessions of its links.
	Touch bool
	Quota Quota
}

// A ValueOp is what a step does.
type ValueOp uint8

// The values are stored.
const (
	// ExpectValue demands that, before the command, the value's sealed bytes begin
	// with the step's. If the step has none, it demands a miss. A caller that has
	// read a value thus knows it to be the one that the other steps found.
	ExpectValue ValueOp = iota
	PeekValue           // changes nothing
	UseValue            // is activity, and sets the expiry if one is given
	SetValue
	SetValueIfAbsent
	SetValueIfPresent
	DeleteValue
	endOfValueOps
)

func (op ValueOp) sets() bool { return op >= SetValue && op <= SetValueIfPresent }

// A ValueStep is one operation on one key.
type ValueStep struct {
	Op     ValueOp
	Key    ValueKey
	Sealed []byte
	Links  []Link
	Expiry Expiry
}

// An Expiry says when a value ends. One that has passed deletes it.
type Expiry struct {
	Kind   ExpiryKind
	Millis int64
}

// An ExpiryKind says how to read an Expiry.
type ExpiryKind uint8

// The values are stored.
const (
	KeepExpiry ExpiryKind = iota // for a new value, the same as NoExpiry
	NoExpiry
	ExpireIn // Millis is a Duration
	ExpireAt // Millis is a Time
)

// latestExpiry is millions of years off, and leaves room for sums and differences.
const latestExpiry Time = 1 << 61

// At returns the time that an ExpireIn or an ExpireAt stands for.
func (x Expiry) At(now Time) Time {
	at := max(min(Time(x.Millis), latestExpiry), -latestExpiry)
	if x.Kind == ExpireIn {
		return at + now
	}
	return at
}

// A ValueResult is what one step did.
type ValueResult struct {
	// Done says that the key had a live value or, for a set, that its condition held.
	Done bool
	// Dropped says that a set was not stored, because a link is dead or marked.
	Dropped bool
	// Expires is set by a PeekValue of a value that has its own expiry.
	Expires Time
}

// ValueResults returns the result of each step from the outcome of a WriteValues.
func ValueResults(o Outcome) ([]ValueResult, error) {
	d := &decoder{buf: []byte(o.Data)}
	results := decodeList(d, func(d *decoder) ValueResult {
		return ValueResult{Done: d.bool(), Dropped: d.bool(), Expires: d.time()}
	})
	if err := d.finish(); err != nil {
		return nil, fmt.Errorf("decode the results of a write: %w", err)
	}
	return results, nil
}

func (WriteValues) tag() tag    { return tagWriteValues }
func (WriteValues) format() int { return format2 }

func (c WriteValues) encode(e *encoder) {
	e.string(c.Realm)
	e.duration(c.Lifetime)
	e.bool(c.Touch)
	e.quota(c.Quota)
	e.int(len(c.Steps))
	for i := range c.Steps {
		step := &c.Steps[i]
		e.byte(byte(step.Op))
		e.valueKey(step.Key)
		e.byte(byte(step.Expiry.Kind))
		e.duration(Duration(step.Expiry.Millis))
		e.int(len(step.Links))
		for _, l := range step.Links {
			e.link(l)
		}
		e.bytes(step.Sealed)
	}
}

func decodeWriteValues(d *decoder) WriteValues {
	return WriteValues{Realm: d.string(), Lifetime: d.duration(), Touch: d.bool(), Quota: d.quota(), Steps: decodeList(d, (*decoder).valueStep)}
}

func (d *decoder) valueStep() ValueStep {
	step := ValueStep{
		Op: ValueOp(d.atMost(uint64(endOfValueOps - 1))), Key: d.valueKey(),
		Expiry: Expiry{Kind: ExpiryKind(d.atMost(uint64(ExpireAt))), Millis: d.signed()},
		Links:  decodeList(d, (*decoder).link), Sealed: append([]byte(nil), d.view()...),
	}
	if len(step.Links) > maxLinks {
		d.fail("a value has %d links", len(step.Links))
	}
	return step
}

func (c WriteValues) sets() bool {
	return slices.ContainsFunc(c.Steps, func(step ValueStep) bool { return step.Op.sets() })
}

// threats are all its keys, even if it turns out to change none: a repeat must not
// be answered while the first write's fence is unfinished.
func (c WriteValues) threats() (threats []Selector) {
	for i := range c.Steps {
		if i == 0 || c.Steps[i].Key != c.Steps[i-1].Key {
			threats = append(threats, Selector{Realm: c.Realm, Value: c.Steps[i].Key})
		}
	}
	return threats
}

// apply breathes only at its end, so that no reader sees part of it.
func (c WriteValues) apply(m *Machine) Outcome {
	for i := range c.Steps {
		if step := &c.Steps[i]; step.Op == ExpectValue && !m.meets(step) {
			return Outcome{Code: Conflict}
		}
	}
	if exceeds(m.state, c.Realm, c.Quota, c) {
		return Outcome{Code: QuotaExceeded}
	}
	out, before := Outcome{Code: OK}, m.store.version
	var room [32]byte
	results := encoder{buf: room[:0]}
	results.int(len(c.Steps))
	for i := range c.Steps {
		result := c.applyStep(m.state, &c.Steps[i])
		results.bool(result.Done)
		results.bool(result.Dropped)
		results.time(result.Expires)
	}
	if out.Data = string(results.buf); m.store.version != before {
		out.Version = m.store.version
	}
	m.breathe(changeCost * (len(c.Steps) - 1))
	return out
}

func (s *state) meets(expectation *ValueStep) bool {
	v := s.value(s.store.find(expectation.Key))
	return v.Found() == (len(expectation.Sealed) > 0) && bytes.HasPrefix(v.Sealed, expectation.Sealed)
}

func (c *WriteValues) applyStep(s *state, step *ValueStep) ValueResult {
	at := s.store.find(step.Key)
	if at != 0 && !s.isLive(at) {
		s.removeValue(at)
		at = 0
	}
	switch {
	case step.Op.sets():
		return c.set(s, at, step)
	case at == 0:
		return ValueResult{}
	case step.Op == DeleteValue:
		s.deleteValue(at)
	case step.Op == UseValue:
		c.use(s, at, step.Expiry)
	case step.Op == PeekValue && s.store.values.get(at).ownExpiry:
		return ValueResult{Done: true, Expires: s.store.values.get(at).expires}
	}
	return ValueResult{Done: true}
}

// set is given the key's live value, if it has one.
func (c *WriteValues) set(s *state, at slot, step *ValueStep) ValueResult {
	if !step.allowedIf(at != 0) {
		return ValueResult{}
	}
	if c.drops(s, step) {
		return ValueResult{Done: true, Dropped: true}
	}
	links, expiry := linkListOf(step.Links), step.Expiry
	if at == 0 {
		at = s.insertValue(c.Realm, step.Key)
	}
	s.markRemoved(at, links)
	s.setContents(at, links, step.Sealed)
	s.newVersion(at)
	if expiry.Kind == KeepExpiry && !s.store.values.get(at).ownExpiry {
		expiry.Kind = NoExpiry
	}
	c.use(s, at, expiry)
	return ValueResult{Done: true}
}

func (step *ValueStep) allowedIf(present bool) bool {
	return step.Op == SetValue || present == (step.Op == SetValueIfPresent)
}

// drops reports whether a set has a link that is dead, or marked for its key.
func (c *WriteValues) drops(s *state, step *ValueStep) bool {
	return slices.ContainsFunc(step.Links, func(l Link) bool {
		session := s.findRef(c.Realm, l.Session)
		return s.period(session).State != Active || s.store.isMarked(session, markOf(step.Key, l.Tag))
	})
}

// use is activity on a value's sessions, and then gives it an expiry.
func (c *WriteValues) use(s *state, at slot, expiry Expiry) {
	if c.Touch {
		s.touchLinked(at)
	}
	var expires Time
	switch expiry.Kind {
	case KeepExpiry:
		return
	case NoExpiry:
		expires = max(Expiry{ExpireIn, int64(c.Lifetime)}.At(s.now), s.earliestMandatoryExpiry(at))
	default:
		expires = expiry.At(s.now)
	}
	if expires <= s.now {
		s.deleteValue(at)
		return
	}
	s.store.values.edit(at).ownExpiry = expiry.Kind != NoExpiry
	s.store.setExpires(at, expires)
	s.newVersion(at)
}

func (s *state) newVersion(at slot) {
	s.store.version++
	row := s.store.values.edit(at)
	row.version, row.extended, row.contests = s.store.version, 0, 0
}

func (s *state) deleteValue(at slot) {
	s.markRemoved(at, nil)
	s.removeValue(at)
}

func (s *state) touchLinked(at slot) {
	for session := range s.store.linksOf(at).sessions {
		s.sessions.edit(session).lastActivity = s.now
	}
}

// earliestMandatoryExpiry is zero for a value without a link.
func (s *state) earliestMandatoryExpiry(at slot) (earliest Time) {
	for session := range s.store.linksOf(at).sessions {
		if mandatory := s.sessions.get(session).mandatory; earliest == 0 || mandatory < earliest {
			earliest = mandatory
		}
	}
	return earliest
}
