package fsm

import "cmp"

// Bind gives a subject to a session that was created before login, and a token
// of a new family, so that the old token is unknown from then on. It counts as
// activity. In order of precedence it gives NotFound if the session has no token
// of this family, Ended, StaleToken, Conflict if it has a subject already,
// WrongClient, QuotaExceeded, LimitReached, or OK with the number of evictions in Count.
//
// While the handout of a bind is open, the old token is good for that bind alone:
// with the same subject and era it gives Pending, or Replayed with the new command's token
// in force.
type Bind struct {
	Key
	Family, Secret       Digest // of the token presented
	NewFamily, NewSecret Digest
	Subject              string
	// Era, unless empty, replaces the session's, and needs format 2. One that has
	// been closed is refused as in Put.
	Era string
	// Scopes replace the session's if SetScopes is true.
	Scopes    []string
	SetScopes bool
	// Client, unless empty, must be the client that created the session.
	Client string
	Cap    Cap
	Quota  Quota
}

func (Bind) tag() tag      { return tagBind }
func (c Bind) format() int { return formatIf(c.Quota != Quota{} || c.Era != "") }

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
	e.quota(c.Quota)
	if e.format >= format2 {
		e.string(c.Era)
	}
}

func decodeBind(d *decoder) Bind {
	c := Bind{
		Key: d.key(), Family: d.digest(), Secret: d.digest(), NewFamily: d.digest(), NewSecret: d.digest(),
		Subject: d.string(), Scopes: d.strings(), SetScopes: d.bool(), Client: d.string(), Cap: d.cap(), Quota: d.quota(),
	}
	if d.format >= format2 {
		c.Era = d.string()
	}
	return c
}

func (c Bind) apply(m *Machine) Outcome {
	at := m.findWithFamily(c.Key, c.Family)
	if at == 0 {
		return c.retry(m)
	}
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
	case m.eraClosed(c.Realm, c.Era):
		return closedEraOutcome()
	case exceeds(m.state, c.Realm, c.Quota, c):
		return Outcome{Code: QuotaExceeded, Period: rec.Period}
	}
	rec.Subject = c.Subject
	out := m.makeRoom(c.Realm, &rec.Details, c.Cap, 0)
	if out.Code == OK {
		if m.format >= format2 {
			m.editLineage(at, func(l *lineage) { l.bound, l.eraByBind = m.now, c.Era != "" && c.Era != rec.Era })
		}
		c.commit(m, at)
	}
	out.Period = m.period(at)
	return out
}

// retry serves a bind whose token is of no session's family.
func (c *Bind) retry(m *Machine) Outcome {
	at := m.find(c.Key)
	rec, earlier := m.record(at), m.handouts.find(owner{session: at}, tagBind, c.Secret)
	if earlier == nil || c.Subject != rec.Subject || c.Era != "" && c.Era != rec.Era || c.Client != "" && c.Client != rec.Client {
		return Outcome{Code: NotFound}
	}
	switch {
	case m.standingOf(earlier) == awaited:
		return m.pending()
	case rec.State != Active:
		return Outcome{Code: Ended, Period: rec.Period}
	case m.findFamily(c.NewFamily) != 0:
		return Outcome{Code: Conflict, Period: rec.Period}
	}
	c.commit(m, at)
	return Outcome{Code: Replayed, Period: m.period(at)}
}

func (c *Bind) commit(m *Machine, at slot) {
	m.editDetails(at, func(v *Details) {
		if v.Subject, v.Era = c.Subject, cmp.Or(c.Era, v.Era); c.SetScopes {
			v.Scopes = sortedSet(c.Scopes)
		}
	})
	m.reissueToken(at, c.NewFamily, c.NewSecret)
	m.touch(at)
	m.openHandout(owner{session: at}, handout{kind: tagBind, spent: c.Secret})
}
