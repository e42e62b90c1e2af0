package fsm

import "math"

// ReasonClockReset is the reason recorded for a session that ResetClock revokes.
const ReasonClockReset = "clock_reset"

// A ClockReset says how to set back a machine whose clock has run ahead.
type ClockReset struct {
	To Time
	// By and Via attribute the revocations.
	By, Via string
	// RewindKeyRing, if set, returns a KeyRing's Data as it should be afterwards.
	// It must not call the machine.
	RewindKeyRing func(data string, from, to Time) string
}

// ResetClock sets the clock back, begins a new epoch, and returns the number of
// sessions that it revoked. It does nothing unless the clock is past c.To.
//
// Whatever has ended by the old clock stays ended, and sessions created after
// c.To are revoked. Every other time that the old clock gave is brought back, so
// that nothing lasts longer for having been written in the future.
//
// It bypasses the log, so it is only for a machine that is being prepared for a
// restore or a recovery. The result is sound in the machine's format, whichever that is.
func (m *Machine) ResetClock(c ClockReset) (revoked int) {
	m.lock()
	defer m.unlock()
	from := m.now
	if from <= c.To {
		return 0
	}
	for firstDue(&m.deadlines, from) != 0 {
		m.expire()
	}
	// A running job tells the sessions that it covers from later ones by the old clock.
	for _, j := range m.jobs {
		if j.finished == 0 {
			m.advance(j, math.MaxInt)
		}
		j.started, j.finished = min(j.started, c.To), min(j.finished, c.To)
	}

	for m.store.hasBacklog(from) {
		m.freeValues()
	}

	m.now = c.To
	// Like a ticket, a value keeps the time that it had left.
	for at := m.store.values.next(0); at != 0; at = m.store.values.next(at) {
		m.store.setExpires(at, c.To.Add(m.store.values.get(at).expires.Sub(from)))
		m.store.values.edit(at).extended = 0
	}
	for at := m.sessions.next(0); at != 0; at = m.sessions.next(at) {
		if l := m.loginTimes(m.sessions.get(at)); max(l.bound, l.inherited) > c.To {
			m.editLineage(at, func(l *lineage) { l.bound, l.inherited = min(l.bound, c.To), min(l.inherited, c.To) })
		}
		switch r := m.sessions.get(at); {
		case r.state.Ended():
			m.rewindEnded(at)
		case r.created > c.To:
			m.revoke(at, Attribution{By: c.By, Via: c.Via, Reason: ReasonClockReset})
			revoked++
		default:
			m.rewindActive(at, from)
		}
	}
	for at := m.tickets.next(0); at != 0; at = m.tickets.next(at) {
		m.rewindTicket(at, from)
	}
	for _, s := range m.senders {
		s.LastStamp = min(s.LastStamp, c.To)
	}
	m.handouts.rewind(c.To)
	if c.RewindKeyRing != nil {
		for realm, ring := range m.keyRings.byRealm {
			if data := c.RewindKeyRing(ring.Data, from, c.To); data != ring.Data {
				m.keyRings.put(realm, KeyRing{Version: ring.Version + 1, Data: data})
			}
		}
	}
	m.setEpoch(max(m.now, m.epoch+1)) // which also restarts the subscription leases
	return revoked
}

// rewindEnded dates an end no later than now, so that no query calls the session
// valid at a time when it is refused.
func (s *state) rewindEnded(at slot) {
	if why, received := s.revocation(s.sessions.get(at)); received > s.now {
		s.setRevocation(at, why, s.now)
	}
	if s.sessions.get(at).due > s.now {
		s.sessions.edit(at).due = s.now
	}
}

// rewindActive keeps the age of a session's last activity and last refresh, where
// those lie in the future. The session was valid at from, so it is valid now.
func (s *state) rewindActive(at slot, from Time) {
	s.filings(at, (*ordered).remove)
	r := s.sessions.edit(at)
	back := func(t Time) Time {
		if t <= s.now {
			return t
		}
		return max(s.now.Add(t.Sub(from)), r.created)
	}
	r.lastActivity = back(r.lastActivity)
	if r.token != 0 {
		ttl, t := s.token(r.token).TokenTTL, s.tokens.edit(r.token)
		t.refreshed, t.expires = back(t.refreshed), min(t.expires, s.tokenExpiry(ttl, r.mandatory))
	}
	r.due = s.deadline(r)
	s.filings(at, (*ordered).add)
}

// rewindTicket leaves a ticket the time that it had left at from. A ticket does
// not record its creation, so those from before the clock ran ahead are treated alike.
func (s *state) rewindTicket(at slot, from Time) {
	old := s.tickets.get(at).expires
	if old <= s.now {
		return
	}
	expires := s.now.Add(max(old.Sub(from), 0))
	s.ticketExpiries.remove(pairOf(old, at))
	s.tickets.edit(at).expires = expires
	s.ticketExpiries.add(pairOf(expires, at))
}
