package fsm

// A session is the stored form of a record. Its text is the id.
type session struct {
	created      Time
	mandatory    Time
	lastActivity Time
	window       Duration
	// due is, while the session is recorded as active, its key in the deadline
	// queue: its deadline when it was last filed. Afterwards it is when it ended.
	due      Time
	position position // in the realm's feed, once ended

	realm realmID
	token slot // in state.tokens

	// Symbols.
	subject, era, origin, address, revocation slot

	// state stays Active until the expiry has been recorded in the feed.
	state State
}

func (r *session) symbols() [5]slot {
	return [...]slot{r.subject, r.era, r.origin, r.address, r.revocation}
}

func (s *state) find(k Key) slot {
	realm := s.realms.ids[k.Realm]
	if realm == 0 {
		return 0
	}
	return s.byID.find(s.byID.hashString(uint32(realm), k.ID), func(at slot) bool {
		return s.sessions.get(at).realm == realm && string(s.sessions.text(at)) == k.ID
	})
}

func (s *state) deadline(r *session) Time {
	deadline := r.mandatory
	if r.window > 0 && r.window < deadline.Sub(r.lastActivity) {
		deadline = r.lastActivity.Add(r.window)
	}
	if r.token != 0 {
		deadline = min(deadline, s.tokens.get(r.token).expires)
	}
	return deadline
}

func (s *state) period(at slot) Period {
	if at == 0 {
		return Period{}
	}
	r := s.sessions.get(at)
	p := Period{
		State: r.state, CreatedAt: r.created, MandatoryExpiry: r.mandatory,
		InactivityWindow: r.window, LastActivity: r.lastActivity, Deadline: s.deadline(r),
	}
	if p.State == Active && p.Deadline <= s.now {
		p.State = Expired
	}
	p.Binding, p.BoundAt = s.binding(r)
	return p
}

func (s *state) record(at slot) Record {
	if at == 0 {
		return Record{}
	}
	r := s.sessions.get(at)
	rec := Record{
		Key:     Key{s.realms.get(r.realm).name, string(s.sessions.text(at))},
		Period:  s.period(at),
		Details: s.details(at),
		Token:   s.token(r.token),
	}
	if r.state.Ended() {
		rec.EndedAt = r.due
	} else if rec.State == Expired {
		rec.EndedAt = rec.Deadline
	}
	rec.Revocation, rec.RevocationReceivedAt = s.revocation(r)
	rec.GivenCreatedAt = s.givenCreatedAt(r)
	l := s.lineageOf(r)
	rec.Replaces, rec.ReplacedBy, rec.InheritedLoginAt = l.replaces, l.replacedBy, l.inherited
	return rec
}

// internEncoded interns what write encodes.
func (s *state) internEncoded(write func(*encoder)) slot {
	s.scratch.buf = s.scratch.buf[:0]
	write(&s.scratch)
	return s.symbols.intern(anyScope, s.scratch.buf)
}

// insert adds an active session under a key that is not in use.
func (s *state) insert(k Key, mandatory Time, window Duration, details *Details, token *NewToken) slot {
	realm := s.realms.ensure(k.Realm)
	at := s.sessions.add(session{
		created: s.now, mandatory: mandatory, lastActivity: s.now, window: window,
		realm: realm, state: Active,
		subject: s.symbols.intern(realm, []byte(details.Subject)),
		era:     s.symbols.intern(realm, []byte(details.Era)),
		origin:  s.internEncoded(func(e *encoder) { e.origin(details) }),
		address: s.symbols.intern(anyScope, []byte(details.IPAddress)),
	}, []byte(k.ID))
	r := s.sessions.edit(at)
	if token != nil {
		r.token = s.insertToken(at, token)
	}
	r.due = s.deadline(r)
	s.byID.add(s.byID.hashString(uint32(realm), k.ID), at)
	s.countSession(at, counted)
	s.filings(at, (*ordered).add)
	return at
}

// filings calls f for each ordered set in which a session belongs as it stands.
// A change to a field that is used here goes between a remove and an add.
func (s *state) filings(at slot, f func(*ordered, pair)) {
	r := s.sessions.get(at)
	ended := r.state.Ended()
	if r.subject != 0 {
		f(&s.bySubject, pairOf(groupOf(r.subject, ended, s.policyOf(r)), at))
	}
	if r.era != 0 {
		f(&s.byEra, pairOf(groupOf(r.era, ended, nil), at))
	}
	if !ended {
		f(&s.deadlines, pairOf(r.due, at))
		return
	}
	f(&s.retained, pairOf(r.mandatory, at))
	f(&s.realms.get(r.realm).feedOf(r.state).entries, pairOf(r.position, at))
}

// end records how and when an active session ended, and puts it in the feed.
func (s *state) end(at slot, how State, when Time) {
	s.filings(at, (*ordered).remove)
	r := s.sessions.edit(at)
	realm := s.realms.get(r.realm)
	realm.head++
	r.state, r.due, r.position = how, when, realm.head
	s.filings(at, (*ordered).add)
	if s.store.hasDependents(at) {
		s.store.orphans.add(orphanPair(at))
	}
	s.news = true
}

// removeSession removes every trace of an ended session, which must have no dependents.
func (s *state) removeSession(at slot) {
	s.filings(at, (*ordered).remove)
	s.countSession(at, uncounted)
	r := *s.sessions.get(at)
	feed := s.realms.get(r.realm).feedOf(r.state)
	feed.purged = max(feed.purged, r.position)
	for _, sym := range r.symbols() {
		s.symbols.release(sym)
	}
	if r.token != 0 {
		s.removeToken(r.token)
	}
	s.handouts.close(owner{session: at})
	s.byID.remove(s.byID.hashBytes(uint32(r.realm), s.sessions.text(at)), at)
	s.sessions.remove(at)
}
