package fsm

// Terms are the rules for a session's tokens, fixed when it is created.
type Terms struct {
	// Algorithm names the hash that made the session's digests.
	Algorithm string
	// TokenTTL is the life of each token. Zero means until the mandatory expiry.
	TokenTTL Duration
	// RefreshWindow is how long before the token's expiry a refresh is
	// allowed. Zero means at any time.
	RefreshWindow Duration
	// Rotate says that a refresh replaces the token.
	Rotate bool
	// ReuseGrace is how long the token just replaced is not taken as theft.
	ReuseGrace Duration
	// ReplayInGrace gives that token the same successor again meanwhile.
	ReplayInGrace bool

	BindUserAgent bool
	BindIPAddress bool

	// The machine only keeps the terms of access tokens.
	AccessTTL       Duration
	AccessAudience  string
	AccessAlgorithm string
}

// A NewToken is the first token of a session. A token has two halves: the family
// finds the session and stays the same, and the secret changes with each refresh.
type NewToken struct {
	Family Digest
	Secret Digest
	Terms
}

// Token is the part of a record that describes its current token.
type Token struct {
	Family      Digest
	Current     Digest
	ExpiresAt   Time
	RefreshedAt Time // zero until the first refresh
	Refreshes   int
	Terms
}

// HasToken reports whether the session was created with a token.
func (r *Record) HasToken() bool { return r.Token.ExpiresAt != 0 }

// AdmitsDevice reports whether the session's terms let its token be used from
// this device. Where a field is bound, a missing value is a mismatch.
func (r *Record) AdmitsDevice(userAgent, ipAddress string) bool {
	same := func(given, stored string) bool { return given != "" && given == stored }
	return (!r.Token.BindUserAgent || same(userAgent, r.UserAgent)) &&
		(!r.Token.BindIPAddress || same(ipAddress, r.IPAddress))
}

// RecordByToken returns the record of the session that has a token of this
// family, or the zero Record. The caller compares Token.Current.
func (m *Machine) RecordByToken(realm string, family Digest) Record {
	defer m.mu.Read().RUnlock()
	at := m.findFamily(family)
	if at == 0 {
		return Record{}
	}
	owner := m.tokens.get(at).session
	if m.sessions.get(owner).realm != m.realms.ids[realm] {
		return Record{}
	}
	return m.record(owner)
}

// A token is the stored form of a Token. Once refreshed, its text is an
// encoded lastRefresh.
type token struct {
	family, current    Digest
	expires, refreshed Time
	refreshes          uint32
	session            slot
	terms, lineage     slot // symbols
}

func (s *state) familyHash(family Digest) uint64 { return s.byFamily.hashBytes(0, family[:]) }

func (s *state) findFamily(family Digest) slot {
	return s.byFamily.find(s.familyHash(family), func(at slot) bool { return s.tokens.get(at).family == family })
}

func (s *state) token(at slot) Token {
	if at == 0 {
		return Token{}
	}
	t := s.tokens.get(at)
	return Token{
		Family: t.family, Current: t.current, ExpiresAt: t.expires, RefreshedAt: t.refreshed,
		Refreshes: int(t.refreshes), Terms: s.symbols.decoder(t.terms).terms(),
	}
}

// tokenExpiry returns the expiry of a token that is issued now.
func (s *state) tokenExpiry(ttl Duration, mandatory Time) Time {
	if ttl <= 0 || ttl > mandatory.Sub(s.now) {
		return mandatory
	}
	return s.now.Add(ttl)
}

func (s *state) insertToken(owner slot, t *NewToken) slot {
	at := s.tokens.add(token{
		family: t.Family, current: t.Secret, session: owner,
		expires: s.tokenExpiry(t.TokenTTL, s.sessions.get(owner).mandatory),
		terms:   s.internEncoded(func(e *encoder) { e.terms(&t.Terms) }),
	}, nil)
	s.byFamily.add(s.familyHash(t.Family), at)
	s.countToken(at, counted)
	return at
}

// reissueToken gives a session a token with a whole life ahead, and no past.
func (s *state) reissueToken(at slot, family, secret Digest) {
	r := s.sessions.get(at)
	ttl, t := s.token(r.token).TokenTTL, s.tokens.edit(r.token)
	s.byFamily.remove(s.familyHash(t.family), r.token)
	t.family, t.current, t.expires = family, secret, s.tokenExpiry(ttl, r.mandatory)
	s.byFamily.add(s.familyHash(t.family), r.token)
	s.tokens.setText(r.token, nil)
}

func (s *state) removeToken(at slot) {
	s.countToken(at, uncounted)
	t := s.tokens.get(at)
	s.symbols.release(t.terms)
	s.symbols.release(t.lineage)
	s.byFamily.remove(s.familyHash(t.family), at)
	s.tokens.remove(at)
}

func (e *encoder) terms(t *Terms) {
	e.string(t.Algorithm)
	e.duration(t.TokenTTL)
	e.duration(t.RefreshWindow)
	e.bool(t.Rotate)
	e.duration(t.ReuseGrace)
	e.bool(t.ReplayInGrace)
	e.bool(t.BindUserAgent)
	e.bool(t.BindIPAddress)
	e.duration(t.AccessTTL)
	e.string(t.AccessAudience)
	e.string(t.AccessAlgorithm)
}

func (d *decoder) terms() Terms {
	return Terms{
		Algorithm: d.string(), TokenTTL: d.duration(), RefreshWindow: d.duration(),
		Rotate: d.bool(), ReuseGrace: d.duration(), ReplayInGrace: d.bool(),
		BindUserAgent: d.bool(), BindIPAddress: d.bool(),
		AccessTTL: d.duration(), AccessAudience: d.string(), AccessAlgorithm: d.string(),
	}
}
