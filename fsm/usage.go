package fsm

import "cmp"

// This file is the one place that says what each thing counts for in its realm.
// A new kind of record needs a size here, a case in growth, a call of count
// wherever it is added, changed, removed or restored, and a sweep in PurgeRealm.

// Usage is what a realm holds, or what a command would add to it.
type Usage struct {
	// Records are sessions and tickets, ended ones included until they are purged.
	// The store's values and marks count only for their bytes.
	Records int64
	// Bytes are a fixed amount for each record, and its texts as if it shared none.
	// So no realm's usage depends on what another holds.
	Bytes int64
}

// A Quota limits a realm's Usage. A field that is zero sets no limit. The commands
// that carry one need format 2, and give QuotaExceeded if they would pass it.
type Quota Usage

// These sizes decide outcomes, so they are part of format 2.
const (
	sessionBytes  = 200
	tokenBytes    = 256 // with its lineage, and what a refresh adds, since none is ever refused
	ticketBytes   = 100
	valueBytes    = 100
	markListBytes = 40
)

// Usage returns what a realm holds.
func (m *Machine) Usage(realm string) Usage {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.realms.named(realm).usage
}

// Usages returns the usage of every realm that holds anything.
func (m *Machine) Usages() map[string]Usage {
	m.mu.RLock()
	defer m.mu.RUnlock()
	all := make(map[string]Usage)
	for _, r := range m.realms.list {
		if r.usage != (Usage{}) {
			all[r.name] = r.usage
		}
	}
	return all
}

// Growth returns what c would add to its realm if it succeeded now. It is zero for
// the commands that are never refused for want of room: activity, refreshes and
// every kind of revocation, even one that leaves a tombstone.
func (m *Machine) Growth(c Command) Usage {
	if a, ok := c.(Attempt); ok {
		c = a.Command
	}
	g, ok := c.(growingCommand)
	if !ok {
		return Usage{}
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	return g.growth(m.state)
}

// A growingCommand is one that a quota, or a lack of memory, may refuse.
type growingCommand interface{ growth(*state) Usage }

func (c Put) growth(s *state) Usage {
	if !c.MayCreate || s.find(c.Key) != 0 {
		return Usage{}
	}
	added := Usage{Records: 1, Bytes: sessionBytes + int64(len(c.ID)) + detailsBytes(&c.Details)}
	if c.Token != nil {
		added.Bytes += tokenBytes
	}
	return added
}

func (c Bind) growth(s *state) Usage {
	at := s.find(c.Key)
	if at == 0 || s.sessions.get(at).subject != 0 {
		return Usage{}
	}
	details := s.details(at)
	before := detailsBytes(&details)
	if details.Subject, details.Era = c.Subject, cmp.Or(c.Era, details.Era); c.SetScopes {
		details.Scopes = c.Scopes
	}
	return Usage{Bytes: max(0, detailsBytes(&details)-before)}
}

// growth is none for a repeat, which creates nothing.
func (c Replace) growth(s *state) Usage {
	if s.period(s.find(c.oldKey())).State.Ended() {
		return Usage{}
	}
	return c.New.growth(s)
}

func (c CreateTicket) growth(*state) Usage {
	return Usage{Records: 1, Bytes: ticketBytes + int64(len(c.text()))}
}

// growth is none for a write that will not be stored, that makes its value no
// longer, or that removes a link: that may be a logout.
func (c WriteValues) growth(s *state) (added Usage) {
	for i := range c.Steps {
		step := &c.Steps[i]
		if !step.Op.sets() {
			continue
		}
		links, at := linkListOf(step.Links), s.store.find(step.Key)
		size, live := int64(valueBytes+len(links)+len(step.Sealed)), s.isLive(at)
		switch {
		case len(c.Steps) == 1 && !step.allowedIf(live), c.drops(s, step):
		case !live:
			added.Bytes += size
		case len(step.Sealed) > len(s.store.sealedOf(at)) && links.hasAll(s.store.linksOf(at)):
			added.Bytes += size - s.store.sizeOf(at)
		}
	}
	return added
}

func (s *store) sizeOf(at slot) int64 {
	return int64(valueBytes + len(s.linksOf(at)) + len(s.sealedOf(at)))
}

// detailsBytes is the length of the symbols that hold v.
func detailsBytes(v *Details) int64 {
	var room [256]byte
	origin := encoder{buf: room[:0]}
	origin.origin(v)
	return int64(len(origin.buf) + len(v.Subject) + len(v.Era) + len(v.IPAddress))
}

// Admits reports whether a realm that holds used may grow by added. One that is
// beyond a limit already may still do what adds nothing to that.
func (q Quota) Admits(used, added Usage) bool {
	within := func(limit, used, added int64) bool { return limit == 0 || added == 0 || used+added <= limit }
	return within(q.Records, used.Records, added.Records) && within(q.Bytes, used.Bytes, added.Bytes)
}

func exceeds[C growingCommand](s *state, realm string, q Quota, c C) bool {
	return q != Quota{} && !q.Admits(s.realms.named(realm).usage, c.growth(s))
}

// The signs of a count. A change to a record goes between the two.
const (
	uncounted int64 = -1
	counted   int64 = 1
)

func (s *state) count(realm realmID, sign int64, u Usage) {
	total := &s.realms.get(realm).usage
	total.Records += sign * u.Records
	total.Bytes += sign * u.Bytes
}

// countSession leaves out the session's token: see countToken.
func (s *state) countSession(at slot, sign int64) {
	r, size := s.sessions.get(at), sessionBytes+len(s.sessions.text(at))
	for _, sym := range r.symbols() {
		size += len(s.symbols.text(sym))
	}
	s.count(r.realm, sign, Usage{Records: 1, Bytes: int64(size)})
}

func (s *state) countToken(at slot, sign int64) {
	s.count(s.sessions.get(s.tokens.get(at).session).realm, sign, Usage{Bytes: tokenBytes})
}

func (s *state) countTicket(at slot, sign int64) {
	s.count(s.tickets.get(at).realm, sign, Usage{Records: 1, Bytes: ticketBytes + int64(len(s.tickets.text(at)))})
}

func (s *state) countValue(at slot, sign int64) {
	s.count(s.store.values.get(at).realm, sign, Usage{Bytes: s.store.sizeOf(at)})
}

func (s *state) countMarks(at slot, sign int64) {
	session := s.sessions.get(s.store.marks.get(at).session)
	s.count(session.realm, sign, Usage{Bytes: markListBytes + int64(len(s.store.marks.text(at)))})
}

// quota writes nothing in format 1, where a command has none.
func (e *encoder) quota(q Quota) {
	if e.format >= format2 {
		e.int(int(max(q.Records, 0)))
		e.int(int(max(q.Bytes, 0)))
	}
}

func (d *decoder) quota() Quota {
	if d.format < format2 {
		return Quota{}
	}
	return Quota{Records: int64(d.int()), Bytes: int64(d.int())}
}
