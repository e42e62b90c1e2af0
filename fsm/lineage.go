package fsm

// A Binding says whether a session has a subject, or may yet get one.
type Binding uint8

// The values are stored.
const (
	BindingUnknown Binding = iota // format 1 does not tell
	NeverBound                    // it has no subject, and no token by which to get one
	Bindable                      // it has a token and no subject
	Bound                         // it has a subject
)

// A lineage is how a session came by its subject, and which sessions came before
// and after it. Only a session with a token can have one, and only from format 2.
// It is stored as a symbol, so the many sessions that have none pay nothing.
type lineage struct {
	bound      Time // see Period.BoundAt
	inherited  Time // see Record.InheritedLoginAt
	eraByBind  bool // the bind gave the era too
	erased     bool // it had a subject until an Erase
	replaces   string
	replacedBy string
}

func (s *state) lineageDecoder(r *session) decoder {
	if r.token == 0 {
		return decoder{}
	}
	return decoder{buf: s.symbols.text(s.tokens.get(r.token).lineage)}
}

// loginTimes is lineageOf without the ids. It does not allocate, since checks and scans call it.
func (s *state) loginTimes(r *session) lineage {
	d := s.lineageDecoder(r)
	return d.loginTimes()
}

func (d *decoder) loginTimes() lineage {
	if len(d.buf) == 0 {
		return lineage{}
	}
	return lineage{bound: d.time(), inherited: d.time(), eraByBind: d.bool(), erased: d.bool()}
}

func (s *state) lineageOf(r *session) lineage {
	d := s.lineageDecoder(r)
	l := d.loginTimes()
	if len(d.buf) > 0 {
		l.replaces, l.replacedBy = d.string(), d.string()
	}
	return l
}

// editLineage is for a session that has a token.
func (s *state) editLineage(at slot, change func(*lineage)) {
	r := s.sessions.get(at)
	l := s.lineageOf(r)
	change(&l)
	t := s.tokens.edit(r.token)
	s.symbols.release(t.lineage)
	t.lineage = s.internEncoded(func(e *encoder) {
		e.time(l.bound)
		e.time(l.inherited)
		e.bool(l.eraByBind)
		e.bool(l.erased)
		e.string(l.replaces)
		e.string(l.replacedBy)
	})
}

func (s *state) binding(r *session) (_ Binding, boundAt Time) {
	switch {
	case s.format < format2:
		return BindingUnknown, 0
	case r.subject != 0:
		return Bound, s.loginTimes(r).bound
	case r.token != 0:
		return Bindable, s.loginTimes(r).bound
	}
	return NeverBound, 0
}

// loginAt returns when the login began that a session created at this time stands for.
func (l lineage) loginAt(created Time) Time {
	if l.inherited != 0 {
		created = l.inherited
	}
	return max(created, l.bound)
}
