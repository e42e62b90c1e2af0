package fsm

// Bind gives a subject to a session that was created before login, and a token
// of a new family, so that the old token is unknown from then on. It counts as
// activity. In order of precedence it gives NotFound if the session has no token
// of this family, Ended, StaleToken, Conflict if it has a subject already,
// WrongClient, LimitReached, or OK with the number of evictions in Count.
type Bind struct {
	Key
	Family, Secret       Digest // of the token presented
	NewFamily, NewSecret Digest
	Subject              string
	// Scopes replace the session's if SetScopes is true.
	Scopes    []string
	SetScopes bool
	// Client, unless empty, must be the client that created the session.
	Client string
	Cap    Cap
}

func (Bind) tag() tag { return tagBind }

func (c Bind) encode(e *encoder) {
	e.key(c.Key)
	e.digest(c.Family)
	e.digest(c.Secret)
	e.digest(c.NewFamily)
	e.digest(c.NewSecret)
	e.string(c.Subject)
	e.strings(c.Scopes)
	e.bool(c.SetScopes)
	e.string(c.Client)
	e.cap(c.Cap)
}

func decodeBind(d *decoder) Bind {
	return Bind{
		Key: d.key(), Family: d.digest(), Secret: d.digest(), NewFamily: d.digest(), NewSecret: d.digest(),
		Subject: d.string(), Scopes: d.strings(), SetScopes: d.bool(), Client: d.string(), Cap: d.cap(),
	}
}

func (c Bind) apply(m *Machine) Outcome {
	at := m.findWithFamily(c.Key, c.Family)
	if refusal, ok := m.requireActive(at); !ok {
		return refusal
	}
	rec := m.record(at)
	switch {
	case c.Secret != rec.Token.Current:
		return Outcome{Code: StaleToken, Period: rec.Period}
	case rec.Subject != "" || m.findFamily(c.NewFamily) != 0:
		return Outcome{Code: Conflict, Period: rec.Period}
	case c.Client != "" && c.Client != rec.Client:
		return Outcome{Code: WrongClient, Period: rec.Period}
	}
	rec.Subject = c.Subject
	if c.SetScopes {
		rec.Scopes = sortedSet(c.Scopes)
	}
	evicted, ok := m.makeRoom(c.Realm, &rec.Details, c.Cap)
	if !ok {
		return Outcome{Code: LimitReached, Period: rec.Period}
	}
	c.commit(m.state, at, &rec)
	out := m.touch(at)
	out.Count = evicted
	return out
}

func (c *Bind) commit(s *state, at slot, rec *Record) {
	s.filings(at, (*ordered).remove)
	r := s.sessions.edit(at)
	s.symbols.release(r.origin)
	r.origin = s.internEncoded(func(e *encoder) { e.origin(&rec.Details) })
	r.subject = s.symbols.intern(r.realm, []byte(c.Subject))
	s.filings(at, (*ordered).add)

	t := s.tokens.edit(r.token)
	s.byFamily.remove(s.familyHash(t.family), r.token)
	t.family, t.current = c.NewFamily, c.NewSecret
	t.expires = s.tokenExpiry(rec.Token.TokenTTL, r.mandatory)
	s.byFamily.add(s.familyHash(t.family), r.token)
	s.tokens.setText(r.token, nil)
}
