package fsm

// ReasonTokenReuse is the reason recorded when a replaced token comes back.
const ReasonTokenReuse = "token_reuse"

// idempotencyWindow is how long a refresh can be repeated under its key.
const idempotencyWindow Duration = 5 * 60 * 1000

// Refresh swaps a session's current token for its successor, and counts as
// activity. In order of precedence it gives:
//
//   - NotFound if the session has no token of this family, or Ended;
//   - WrongClient;
//   - for a repeat of the last refresh, under its idempotency key or within a
//     grace that replays: WrongDevice, or Replayed with that refresh's Sealed in Data;
//   - StaleToken for the token just replaced, within the grace;
//   - TokenReused for any other token that is not current, revoking the session;
//   - WrongDevice, TooEarly, or OK.
//
// If the session's terms do not rotate, Next and Sealed are ignored.
type Refresh struct {
	Key
	Family Digest
	Secret Digest // of the token presented
	Next   Digest // of its successor
	// Sealed is the successor, encrypted so that only the holder of the
	// presented token can open it.
	Sealed string
	// IdempotencyKey is a hash of the caller's key, or zero.
	IdempotencyKey Digest
	Client         string
	UserAgent      string
	IPAddress      string
}

// lastRefresh is what is needed to know a repeat of a session's last refresh.
// Any other secret of the family is older, or made up by a holder of one.
type lastRefresh struct {
	presented      Digest
	idempotencyKey Digest
	sealed         string
}

func (Refresh) tag() tag { return tagRefresh }

func (c Refresh) encode(e *encoder) {
	e.key(c.Key)
	e.digest(c.Family)
	e.digest(c.Secret)
	e.digest(c.Next)
	e.string(c.Sealed)
	e.digest(c.IdempotencyKey)
	e.string(c.Client)
	e.string(c.UserAgent)
	e.string(c.IPAddress)
}

func decodeRefresh(d *decoder) Refresh {
	return Refresh{
		Key: d.key(), Family: d.digest(), Secret: d.digest(), Next: d.digest(), Sealed: d.string(),
		IdempotencyKey: d.digest(), Client: d.string(), UserAgent: d.string(), IPAddress: d.string(),
	}
}

// findWithFamily finds a session only if it has a token of this family.
func (s *state) findWithFamily(k Key, family Digest) slot {
	at, t := s.find(k), s.findFamily(family)
	if t == 0 || s.tokens.get(t).session != at {
		return 0
	}
	return at
}

func (c Refresh) apply(m *Machine) Outcome {
	at := m.findWithFamily(c.Key, c.Family)
	if refusal, ok := m.requireActive(at); !ok {
		return refusal
	}
	rec, tokenAt := m.record(at), m.sessions.get(at).token
	last := m.lastRefresh(tokenAt)
	out := Outcome{Code: c.judge(&rec, last, m.now)}
	switch out.Code {
	case Replayed:
		out.Data = last.sealed
	case TokenReused:
		m.revoke(at, Attribution{By: c.Client, Via: c.Client, Reason: ReasonTokenReuse})
	case OK:
		c.commit(m.state, tokenAt, &rec)
		m.touch(at)
	}
	out.Period = m.period(at)
	return out
}

func (c *Refresh) judge(rec *Record, last *lastRefresh, now Time) Code {
	t := &rec.Token
	since := now.Sub(t.RefreshedAt)
	repeat := last != nil && c.Secret == last.presented
	inGrace := repeat && since < t.ReuseGrace
	sameKey := repeat && c.IdempotencyKey != Digest{} && c.IdempotencyKey == last.idempotencyKey
	replay := inGrace && t.ReplayInGrace || sameKey && since <= idempotencyWindow
	stale := c.Secret != t.Current && !replay
	switch {
	case c.Client != rec.Client:
		return WrongClient
	case stale && inGrace:
		return StaleToken
	case stale:
		return TokenReused
	case !rec.AdmitsDevice(c.UserAgent, c.IPAddress):
		return WrongDevice
	case replay:
		return Replayed
	case t.RefreshWindow > 0 && t.ExpiresAt.Sub(now) > t.RefreshWindow:
		return TooEarly
	}
	return OK
}

func (c *Refresh) commit(s *state, at slot, rec *Record) {
	t := s.tokens.edit(at)
	t.expires = s.tokenExpiry(rec.Token.TokenTTL, rec.MandatoryExpiry)
	t.refreshed = s.now
	t.refreshes++
	sealed := ""
	if rec.Token.Rotate {
		t.current, sealed = c.Next, c.Sealed
	}
	var e encoder
	e.digest(c.Secret)
	e.digest(c.IdempotencyKey)
	e.string(sealed)
	s.tokens.setText(at, e.buf)
}

// lastRefresh returns nil if the token's family has not been refreshed.
func (s *state) lastRefresh(at slot) *lastRefresh {
	d := decoder{buf: s.tokens.text(at)}
	if len(d.buf) == 0 {
		return nil
	}
	return &lastRefresh{presented: d.digest(), idempotencyKey: d.digest(), sealed: d.string()}
}
