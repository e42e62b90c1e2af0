package fsm

// Touch reports activity. It gives OK, Ended or NotFound.
type Touch struct{ Key }

func (Touch) tag() tag                   { return tagTouch }
func (c Touch) encode(e *encoder)        { e.key(c.Key) }
func (c Touch) apply(m *Machine) Outcome { return m.touch(m.find(c.Key)) }

// TouchMany reports activity on several sessions. It gives OK, with the number
// that were active in Count.
type TouchMany struct {
	Realm string
	IDs   []string
	// Report asks for each session's period in Outcome.Periods.
	Report bool
}

func (TouchMany) tag() tag { return tagTouchMany }

func (c TouchMany) encode(e *encoder) {
	e.string(c.Realm)
	e.strings(c.IDs)
	e.bool(c.Report)
}

func (c TouchMany) apply(m *Machine) Outcome {
	all := Outcome{Code: OK}
	for _, id := range c.IDs {
		one := m.touch(m.find(Key{c.Realm, id}))
		if one.Code == OK {
			all.Count++
		}
		if c.Report {
			all.Periods = append(all.Periods, one.Period)
		}
		m.breathe(changeCost)
	}
	return all
}

// touch leaves the deadline queue alone: expire finds out that the deadline
// has moved when the old one comes up.
func (s *state) touch(at slot) Outcome {
	if refusal, ok := s.requireActive(at); !ok {
		return refusal
	}
	s.sessions.edit(at).lastActivity = s.now
	return Outcome{Code: OK, Period: s.period(at)}
}

// requireActive returns the outcome for a write to a session that is not active.
func (s *state) requireActive(at slot) (refusal Outcome, ok bool) {
	switch p := s.period(at); p.State {
	case Active:
		return Outcome{}, true
	case Unknown:
		return Outcome{Code: NotFound}, false
	default:
		return Outcome{Code: Ended, Period: p}, false
	}
}
