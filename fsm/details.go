package fsm

// A session's origin is a symbol: what encoder.origin writes and then, if its
// creator gave another created_at, how far off that was. Clocks that are nearly
// right give few such offsets, so their sessions still share symbols.

func (s *state) details(at slot) Details {
	r := s.sessions.get(at)
	v := s.symbols.decoder(r.origin).origin()
	v.Subject, v.Era, v.IPAddress = s.symbols.string(r.subject), s.symbols.string(r.era), s.symbols.string(r.address)
	return v
}

func (s *state) issuerOf(r *session) []byte { return s.symbols.decoder(r.origin).view() }

func (s *state) policyOf(r *session) []byte {
	d := s.symbols.decoder(r.origin)
	d.view()
	return d.view()
}

func (s *state) givenCreatedAt(r *session) Time {
	d := s.symbols.decoder(r.origin)
	if d.skipOrigin(); len(d.buf) == 0 {
		return 0
	}
	return r.created.Add(d.duration())
}

func (s *state) editDetails(at slot, change func(*Details)) {
	v := s.details(at)
	change(&v)
	s.setDetails(at, &v, s.givenCreatedAt(s.sessions.get(at)))
}

// setDetails replaces the origin first, and leaves the symbols that stay the same
// alone. The slots that a bind takes in format 1 depend on that.
func (s *state) setDetails(at slot, v *Details, givenCreatedAt Time) {
	s.filings(at, (*ordered).remove)
	s.countSession(at, uncounted)
	r := s.sessions.edit(at)
	s.symbols.release(r.origin)
	r.origin = s.internEncoded(func(e *encoder) {
		if e.origin(v); givenCreatedAt != 0 && givenCreatedAt != r.created {
			e.duration(givenCreatedAt.Sub(r.created))
		}
	})
	s.symbols.replace(&r.subject, r.realm, v.Subject)
	s.symbols.replace(&r.era, r.realm, v.Era)
	s.symbols.replace(&r.address, anyScope, v.IPAddress)
	s.countSession(at, counted)
	s.filings(at, (*ordered).add)
}
