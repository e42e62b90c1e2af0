package fsm

// A Ticket is a token that can be redeemed once. It is kept for the retention
// after it expires, as a session is.
type Ticket struct {
	State          State // Revoked once it has been redeemed or voided
	Purpose        string
	Subject        string
	RevokeSessions bool
	ExpiresAt      Time
}

// A ticket is the stored form of a Ticket. Its text is the encoded purpose and subject.
type ticket struct {
	digest   Digest
	expires  Time
	realm    realmID
	revokes  bool
	redeemed bool
}

// Ticket returns the ticket whose token has this digest, or the zero Ticket.
func (m *Machine) Ticket(realm string, digest Digest) Ticket {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.ticket(m.findTicket(m.realms.ids[realm], digest))
}

func (s *state) ticketHash(realm realmID, digest Digest) uint64 {
	return s.byTicket.hashBytes(uint32(realm), digest[:])
}

func (s *state) findTicket(realm realmID, digest Digest) slot {
	return s.byTicket.find(s.ticketHash(realm, digest), func(at slot) bool {
		t := s.tickets.get(at)
		return t.realm == realm && t.digest == digest
	})
}

func (s *state) ticket(at slot) Ticket {
	if at == 0 {
		return Ticket{}
	}
	t, d := s.tickets.get(at), decoder{buf: s.tickets.text(at)}
	v := Ticket{State: Active, Purpose: d.string(), Subject: d.string(), RevokeSessions: t.revokes, ExpiresAt: t.expires}
	if t.redeemed {
		v.State = Revoked
	} else if t.expires <= s.now {
		v.State = Expired
	}
	return v
}

func (s *state) removeTicket(at slot) {
	s.countTicket(at, uncounted)
	t := s.tickets.get(at)
	s.ticketExpiries.remove(pairOf(t.expires, at))
	s.ticketFiling(at, (*ordered).remove)
	s.byTicket.remove(s.ticketHash(t.realm, t.digest), at)
	s.handouts.close(owner{ticket: at})
	s.tickets.remove(at)
}

// CreateTicket stores a ticket that expires TTL after Outcome.Now. It gives
// Created, Conflict if the digest is taken, or QuotaExceeded.
type CreateTicket struct {
	Realm          string
	Digest         Digest
	Purpose        string
	Subject        string
	TTL            Duration
	RevokeSessions bool
	Quota          Quota
}

func (CreateTicket) tag() tag      { return tagCreateTicket }
func (c CreateTicket) format() int { return formatIf(c.Quota != Quota{}) }

func (c CreateTicket) encode(e *encoder) {
	e.string(c.Realm)
	e.digest(c.Digest)
	e.string(c.Purpose)
	e.string(c.Subject)
	e.duration(c.TTL)
	e.bool(c.RevokeSessions)
	e.quota(c.Quota)
}

func decodeCreateTicket(d *decoder) CreateTicket {
	return CreateTicket{
		Realm: d.string(), Digest: d.digest(), Purpose: d.string(), Subject: d.string(),
		TTL: d.duration(), RevokeSessions: d.bool(), Quota: d.quota(),
	}
}

func (c CreateTicket) apply(m *Machine) Outcome {
	t := ticket{digest: c.Digest, expires: m.now.Add(c.TTL), realm: m.realms.ensure(c.Realm), revokes: c.RevokeSessions}
	if m.findTicket(t.realm, t.digest) != 0 {
		return Outcome{Code: Conflict}
	}
	if exceeds(m.state, c.Realm, c.Quota, c) {
		return Outcome{Code: QuotaExceeded}
	}
	at := m.tickets.add(t, c.text())
	m.countTicket(at, counted)
	m.byTicket.add(m.ticketHash(t.realm, t.digest), at)
	m.ticketExpiries.add(pairOf(t.expires, at))
	m.ticketFiling(at, (*ordered).add)
	return Outcome{Code: Created}
}

// text is what the ticket's row stores.
func (c CreateTicket) text() []byte {
	var e encoder
	e.string(c.Purpose)
	e.string(c.Subject)
	return e.buf
}

// RedeemTicket uses a ticket up and, if the ticket says so, revokes its subject's
// sessions in the same step. It gives NotFound (also for another purpose), Ended
// with the ticket's state in Period.State, Conflict if RevokeSubject is wrong, or
// OK with the subject in Data and the number of sessions revoked in Count.
//
// From format 2, a ticket that revokes also voids its subject's others of the same
// purpose, and Version tells an Erase which realm the outcome is of.
//
// A redemption that nobody was told of can be repeated until the ticket expires,
// and Count then covers both. The repeat gives Pending until that is known.
type RedeemTicket struct {
	Realm   string
	Digest  Digest
	Purpose string
	// RevokeSubject must be the ticket's subject if it revokes sessions, and
	// otherwise empty. It tells the cluster what to fence.
	RevokeSubject string
	Attribution
}

func (RedeemTicket) tag() tag { return tagRedeemTicket }

func (c RedeemTicket) encode(e *encoder) {
	e.string(c.Realm)
	e.digest(c.Digest)
	e.string(c.Purpose)
	e.string(c.RevokeSubject)
	e.attribution(c.Attribution)
}

func decodeRedeemTicket(d *decoder) RedeemTicket {
	return RedeemTicket{
		Realm: d.string(), Digest: d.digest(), Purpose: d.string(),
		RevokeSubject: d.string(), Attribution: d.attribution(),
	}
}

func (c RedeemTicket) apply(m *Machine) Outcome {
	at := m.findTicket(m.realms.ids[c.Realm], c.Digest)
	t := m.ticket(at)
	revokeSubject := ""
	if t.RevokeSessions {
		revokeSubject = t.Subject
	}
	if at == 0 || t.Purpose != c.Purpose {
		return Outcome{Code: NotFound}
	}
	out := Outcome{Code: OK, Data: t.Subject}
	switch earlier := m.handouts.open[owner{ticket: at}]; m.standingOf(earlier) {
	case awaited:
		return m.pending()
	case unanswered:
		if t.State, out.Count = Active, earlier.count; t.ExpiresAt <= m.now {
			t.State = Expired
		}
	case answered, uncertain:
	}
	switch {
	case t.State.Ended():
		return Outcome{Code: Ended, Period: Period{State: t.State}}
	case c.RevokeSubject != revokeSubject:
		return Outcome{Code: Conflict}
	}
	if revokeSubject != "" {
		j := job{started: m.now}
		j.Selector, j.Attribution = Selector{Realm: c.Realm, Subject: revokeSubject}, c.Attribution
		for j.finished == 0 {
			m.advance(&j, upkeepBudget)
		}
		out.Count += j.revoked
	}
	if m.format >= format2 {
		if out.Version = uint64(m.tickets.get(at).realm); t.RevokeSessions {
			m.voidOtherTickets(at)
		}
	}
	m.tickets.edit(at).redeemed = true
	m.openHandout(owner{ticket: at}, handout{kind: tagRedeemTicket, count: out.Count})
	return out
}
