package fsm

import "cmp"

// ReasonTokenReuse is the reason recorded when a replaced token comes back.
const ReasonTokenReuse = "token_reuse"

// idempotencyWindow is how long a refresh can be repeated under its key.
const idempotencyWindow Duration = 5 * 60 * 1000

// Refresh swaps a session's current token for its successor, and counts as
// activity. In order of precedence it gives:
//
//   - NotFound if the session has no token of this family, or Ended;
//   - WrongClient;
//   - while the handout of a refresh of this token is open: Pending until its node
//     has reported, and then WrongDevice, OK if nobody got the successor, or
//     Replayed if somebody may have;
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
	last, own := m.lastRefresh(tokenAt), owner{session: at}
	earlier := m.handouts.find(own, tagRefresh, c.Secret)
	if earlier == nil && c.Secret == rec.Token.Current {
		m.handouts.close(own) // whatever handed this token out was answered
	}
	code, retry := c.judge(&rec, last, m.now, m.waitingSince()), false
	if earlier != nil && code != WrongClient && code != OK {
		code, retry = c.judgeRetry(&rec, m.standingOf(earlier), code)
	}
	out := Outcome{Code: code}
	switch code {
	case Pending:
		out = m.pending()
	case Replayed:
		if out.Data = last.sealed; retry {
			c.Next, c.Sealed = rec.Token.Current, last.sealed
			c.commit(m.state, at, &rec)
		}
		m.shareHandout(own)
	case TokenReused:
		if m.attempt == nil {
			m.revoke(at, Attribution{By: c.Client, Via: c.Client, Reason: ReasonTokenReuse})
		}
	case OK:
		if c.commit(m.state, at, &rec); !retry {
			m.tokens.edit(tokenAt).refreshes++
		}
		m.openHandout(own, handout{kind: tagRefresh, spent: c.Secret})
	}
	out.Period = m.period(at)
	return out
}

// judgeRetry revises the code of a refresh whose token an open handout has spent.
// A retry that succeeds starts the token's life and the grace afresh, since nobody
// has had the use of either.
func (c *Refresh) judgeRetry(rec *Record, earlier standing, code Code) (revised Code, retry bool) {
	switch {
	case earlier == awaited && code == Replayed:
		return Replayed, false
	case earlier == awaited:
		return Pending, false
	case !rec.AdmitsDevice(c.UserAgent, c.IPAddress):
		return WrongDevice, false
	case earlier == uncertain:
		return Replayed, true
	}
	return OK, true
}

// judge takes the time at which the command first had to wait, or zero. Waiting
// does not turn the loser of a race into a thief, however the token has moved on.
func (c *Refresh) judge(rec *Record, last *lastRefresh, now, waitingSince Time) Code {
	t := &rec.Token
	since := cmp.Or(waitingSince, now).Sub(t.RefreshedAt)
	overtaken := waitingSince != 0 && since < 0
	repeat := last != nil && c.Secret == last.presented
	inGrace := repeat && since < t.ReuseGrace
	sameKey := repeat && c.IdempotencyKey != Digest{} && c.IdempotencyKey == last.idempotencyKey
	replay := inGrace && t.ReplayInGrace || sameKey && since <= idempotencyWindow
	stale := c.Secret != t.Current && !replay
	switch {
	case c.Client != rec.Client:
		return WrongClient
	case stale && (inGrace || overtaken):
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

func (c *Refresh) commit(s *state, session slot, rec *Record) {
	at := s.sessions.get(session).token
	t := s.tokens.edit(at)
	t.expires = s.tokenExpiry(rec.Token.TokenTTL, rec.MandatoryExpiry)
	t.refreshed = s.now
	sealed := ""
	if rec.Token.Rotate {
		t.current, sealed = c.Next, c.Sealed
	}
	var e encoder
	e.lastRefresh(lastRefresh{presented: c.Secret, idempotencyKey: c.IdempotencyKey, sealed: sealed})
	s.tokens.setText(at, e.buf)
	s.touch(session)
}

// lastRefresh returns nil if the token's family has not been refreshed. For the first
// token of a replacement it describes the Replace, which presented one of another family.
func (s *state) lastRefresh(at slot) *lastRefresh {
	d := decoder{buf: s.tokens.text(at)}
	if len(d.buf) == 0 {
		return nil
	}
	return new(d.lastRefresh())
}

func (e *encoder) lastRefresh(v lastRefresh) {
	e.digest(v.presented)
	e.digest(v.idempotencyKey)
	e.string(v.sealed)
}

func (d *decoder) lastRefresh() lastRefresh {
	return lastRefresh{presented: d.digest(), idempotencyKey: d.digest(), sealed: d.string()}
}
