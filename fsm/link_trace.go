package fsm

// maxTraced bounds the values that TraceLink reads.
const maxTraced = 256

// A LinkTrace is what the state shows of one link. It is zero unless the link's session is active.
type LinkTrace struct {
	Active bool
	// Held says that a value holds the link. If it is Crowded, the session has too many values to tell.
	Held, Crowded bool
	// Marks counts those of all the session's links, since a mark does not say which one it is for.
	Marks int
}

// TraceLink looks for a link in its session's values.
func (m *Machine) TraceLink(realm string, link Link) LinkTrace {
	m.mu.RLock()
	defer m.mu.RUnlock()
	session := m.findRef(realm, link.Session)
	if m.period(session).State != Active {
		return LinkTrace{}
	}
	trace, wanted := LinkTrace{Active: true}, linkListOf([]Link{link})
	if at := m.store.markListOf(session); at != 0 {
		trace.Marks = len(m.store.marks.text(at)) / markBytes
	}
	p := pairOf(valuesOf(session), 0)
	for range maxTraced {
		if p = m.store.dependents.after(p); p.at == 0 || dependency(p.key()) != valuesOf(session) {
			return trace
		}
		if trace.Held = m.store.linksOf(p.at).has(wanted); trace.Held {
			return trace
		}
	}
	trace.Crowded = true
	return trace
}
