package client

// noteBinding records what a confirmation of e's session says of its binding.
func (l *ledger) noteBinding(e *entry, s confirmation) {
	e.binding = e.binding.merge(s.binding)
	if s.fromSeal {
		return
	}
	until := s.sent.add(l.staleness)
	switch s.state {
	case untold:
		l.untoldUntil = until
	case bindable:
		e.bindableUntil, l.untoldUntil = until, instant{}
	case settled:
		l.untoldUntil = instant{}
	}
}

func (l *ledger) guaranteeOf(e *entry) guarantee {
	s := e.seen
	s.binding = e.binding
	return s.guarantee(e.id, l.epoch)
}

// sealable returns the guarantee of a cached session, if no call could tell more of its binding.
func (l *ledger) sealable(e *entry) (guarantee, bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.guaranteeOf(e), e.binding.state == settled && !e.binding.fromSeal && e.binding.device != "" && l.sessions.byID[e.id] == e
}

// vouch reports whether the ledger knows that a sealed guarantee is for its id's
// present session, and from its side of the bind. If so it returns what it knows.
// Whether the session is valid is for lookup to say.
func (l *ledger) vouch(sealed guarantee, at instant) (known guarantee, ok bool) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	e := l.sessions.byID[sealed.id]
	if e == nil {
		return guarantee{}, false
	}
	switch {
	case e.binding.state == bindable:
		ok = at.before(e.bindableUntil)
	case at.before(l.untoldUntil):
		ok = true
	case e.binding.fromSeal:
		// The time of the bind is unknown, but in one epoch a session settles only once.
		ok = e.binding.state == settled && sealed.state == settled && sealed.epoch == l.epoch
	default:
		ok = e.binding.state == settled
	}
	known = l.guaranteeOf(e)
	return known, ok && known.honours(sealed)
}

// adopt caches a guarantee from a seal, if it outlasts what is cached and can be relied on.
func (l *ledger) adopt(g guarantee, at instant) {
	l.mu.RLock()
	useful := l.useful(g, at)
	l.mu.RUnlock()
	if !useful {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.useful(g, at) {
		g.ExpiresIn, g.fromSeal = g.Expires.Sub(l.clock.latest(at)), true
		if g.state == bindable {
			g.state = untold // it may have been bound since
		}
		l.store(g.id, confirmation{Period: g.Period, binding: g.binding, sent: at, date: g.date}, false)
	}
}

func (l *ledger) useful(g guarantee, at instant) bool {
	if e := l.sessions.byID[g.id]; e != nil && !g.Expires.After(e.seen.Expires) {
		return false
	}
	return g.epoch == l.epoch && l.epoch != "" && g.Expires.After(l.clock.latest(at)) &&
		(g.state == settled || at.before(l.untoldUntil)) &&
		l.revoked.covers(g.date) && !l.revoked.has(g.id, l.clock.read)
}
