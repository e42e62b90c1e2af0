package fsm

// Revoke ends a session. It gives OK, Ended (the first attribution stands),
// NotFound, or Created if it left a tombstone.
type Revoke struct {
	Key
	Attribution
	// Tombstone, if set and the id is unknown, leaves a revoked record with
	// this lifetime, so that a create that comes late fails.
	Tombstone Duration
}

func (Revoke) tag() tag { return tagRevoke }

func (c Revoke) encode(e *encoder) {
	e.key(c.Key)
	e.attribution(c.Attribution)
	e.duration(c.Tombstone)
}

func (c Revoke) apply(m *Machine) Outcome {
	at, code := m.find(c.Key), OK
	if at == 0 && c.Tombstone > 0 {
		at, code = m.insert(c.Key, m.now.Add(c.Tombstone), 0, &Details{Client: c.Via}, nil), Created
	}
	if refusal, ok := m.requireActive(at); !ok {
		return refusal
	}
	m.revoke(at, c.Attribution)
	return Outcome{Code: code, Period: m.period(at)}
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
	return n
}
