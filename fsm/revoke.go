package fsm

// Revoke ends a session. It gives OK, Ended (the first attribution stands),
// NotFound, or Created if it left a tombstone.
type Revoke struct {
	Key
	Attribution
	// Tombstone, if set and the id is unknown, leaves a revoked record with
	// this lifetime, so that a create that comes late fails.
	Tombstone Duration
	// ReceivedAt is set, in format 2, on a revocation that awaited a quorum. It
	// is recorded even if the session has ended since: see Record.RevocationReceivedAt.
	ReceivedAt Time
}

func (Revoke) tag() tag      { return tagRevoke }
func (c Revoke) format() int { return formatIf(c.ReceivedAt != 0) }

func (c Revoke) encode(e *encoder) {
	e.key(c.Key)
	e.attribution(c.Attribution)
	e.duration(c.Tombstone)
	if e.format >= format2 {
		e.time(c.ReceivedAt)
	}
}

func decodeRevoke(d *decoder) Revoke {
	c := Revoke{Key: d.key(), Attribution: d.attribution(), Tombstone: d.duration()}
	if d.format >= format2 {
		c.ReceivedAt = d.time()
	}
	return c
}

func (c Revoke) apply(m *Machine) Outcome {
	at, code := m.find(c.Key), OK
	if at == 0 && c.Tombstone > 0 {
		at, code = m.insert(c.Key, m.now.Add(c.Tombstone), 0, &Details{Client: c.Via}, nil), Created
	}
	if at == 0 {
		return Outcome{Code: NotFound}
	}
	if !m.revokeReceived(at, c.Attribution, c.ReceivedAt) {
		code = Ended
	}
	return Outcome{Code: code, Period: m.period(at)}
}

// revoke ends an active session.
func (s *state) revoke(at slot, why Attribution) { s.revokeReceived(at, why, 0) }

// revokeReceived ends a session if it is active, and reports whether it was.
//
// Unless received is zero, a node has refused the session since then. That time
// is recorded if the session was valid at it, even if it has ended since. A time
// before the session's creation or in the future, as a wrong clock may give, says
// nothing of this session and counts as now.
func (s *state) revokeReceived(at slot, why Attribution, received Time) (revoked bool) {
	r, p := s.sessions.get(at), s.period(at)
	if received != 0 && (received < p.CreatedAt || received > s.now) {
		received = s.now
	}
	if p.State == Active {
		s.setRevocation(at, why, received)
		s.end(at, Revoked, s.now)
		return true
	}
	first, firstReceived := s.revocation(r)
	switch until := s.validUntil(r); {
	case received == 0:
	case received < until && r.revocation == 0:
		s.setRevocation(at, why, received)
	case received < until:
		s.setRevocation(at, first, received)
	case p.State == Revoked && first == why && firstReceived == 0:
		// The attempt that timed out before this one was journalled has committed after all.
		s.setRevocation(at, first, until)
	}
	return false
}

// A session's revocation is a symbol: the attribution, and then the time at which
// it was received, if there is one.

func (s *state) setRevocation(at slot, why Attribution, received Time) {
	s.countSession(at, uncounted)
	defer s.countSession(at, counted)
	r := s.sessions.edit(at)
	s.symbols.release(r.revocation)
	r.revocation = s.internEncoded(func(e *encoder) {
		if e.attribution(why); received != 0 {
			e.time(received)
		}
	})
}

func (s *state) revocation(r *session) (why Attribution, received Time) {
	if r.revocation == 0 {
		return Attribution{}, 0
	}
	return s.symbols.decoder(r.revocation).attribution(), s.revocationReceivedAt(r)
}

// revocationReceivedAt does not allocate, since scans call it for every session.
func (s *state) revocationReceivedAt(r *session) Time {
	if r.revocation == 0 {
		return 0
	}
	d := s.symbols.decoder(r.revocation)
	_, _, _ = d.view(), d.view(), d.view()
	if len(d.buf) == 0 {
		return 0
	}
	return d.time()
}

// RevokeAll revokes every active session of every realm, and returns how many
// there were. It uses up every ticket too, since any may have been redeemed after
// the backup. It bypasses the log, so it is only for a machine that is being
// prepared for a restore.
func (m *Machine) RevokeAll(why Attribution) int {
	m.lock()
	defer m.unlock()
	n := 0
	for at := m.sessions.next(0); at != 0; at = m.sessions.next(at) {
		if m.period(at).State == Active {
			m.revoke(at, why)
			n++
		}
	}
	for at := m.tickets.next(0); at != 0; at = m.tickets.next(at) {
		if m.ticket(at).State == Active {
			m.tickets.edit(at).redeemed = true
		}
	}
	m.handouts = newHandouts()
	return n
}
