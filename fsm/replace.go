package fsm

import "slices"

// ReasonReplaced is the reason recorded on the session that a Replace ends.
const ReasonReplaced = "replaced"

// Replace revokes a session and creates another, in one step or not at all. With
// the same subject and no other era, the new session carries on the old one's
// login: it inherits the era, and a logout of that login ends it too. The old
// session does not count against the cap. In order of precedence it gives:
//
//   - NotFound if the old session has no token of this family;
//   - Ended if that session has ended, or a running bulk revocation covers it;
//   - Pending, WrongClient, StaleToken, TokenReused or WrongDevice, as a Refresh would;
//   - whatever New gives as a create.
//
// The old token is afterwards good only to repeat the command, until the new token
// is refreshed or bound, and only if no answer is known to have been given or the
// idempotency key is the same. That gives Pending, WrongDevice, or Replayed with the
// period of the session that the first command created. Data is then the Sealed of
// the token in force: this command's, if nobody got the one before.
type Replace struct {
	OldID          string // in the realm of New
	Family, Secret Digest // of the token presented
	// ByLink says that the caller presented a link of the store, and no token. The
	// old session then needs none, and Secret stands for the link.
	ByLink bool
	// New has a token, and an id that is not in use. Its client and device are the caller's.
	New Put
	// Sealed and IdempotencyKey are as in Refresh.
	Sealed         string
	IdempotencyKey Digest
}

func (Replace) tag() tag    { return tagReplace }
func (Replace) format() int { return format2 }

func (c Replace) encode(e *encoder) {
	e.string(c.OldID)
	e.digest(c.Family)
	e.digest(c.Secret)
	c.New.encode(e)
	e.string(c.Sealed)
	e.digest(c.IdempotencyKey)
	e.bool(c.ByLink)
}

func decodeReplace(d *decoder) Replace {
	return Replace{
		OldID: d.string(), Family: d.digest(), Secret: d.digest(), New: decodePut(d),
		Sealed: d.string(), IdempotencyKey: d.digest(), ByLink: d.bool(),
	}
}

func (c Replace) oldKey() Key { return Key{c.New.Realm, c.OldID} }

func (c Replace) apply(m *Machine) Outcome {
	old := m.findWithFamily(c.oldKey(), c.Family)
	if c.ByLink {
		old = m.find(c.oldKey())
	}
	if old == 0 {
		return Outcome{Code: NotFound}
	}
	if c.New.Token == nil || m.find(c.New.Key) != 0 {
		return Outcome{Code: Conflict}
	}
	c.New.Scopes = sortedSet(c.New.Scopes)
	m.revokeIfInJob(old)
	rec := m.record(old)
	if rec.State != Active {
		return c.repeat(m, &rec)
	}
	by := Attribution{By: c.New.Client, Via: c.New.Client}
	switch code := c.judge(m, old, rec); code {
	case OK:
	case Pending:
		return m.pending()
	default:
		if by.Reason = ReasonTokenReuse; code == TokenReused && m.attempt == nil {
			m.revoke(old, by)
		}
		return Outcome{Code: code, Period: m.period(old)}
	}

	l := lineage{replaces: c.OldID}
	if c.New.Subject == rec.Subject && (c.New.Era == "" || c.New.Era == rec.Era) {
		c.New.Era, l.inherited = rec.Era, rec.loginAt()
	}
	at, out := c.New.create(m, old)
	if out.Code != Created {
		return out
	}
	by.Reason = ReasonReplaced
	m.revoke(old, by)
	m.handouts.close(owner{session: old})
	if rec.HasToken() {
		m.editLineage(old, func(l *lineage) { l.replacedBy = c.New.ID })
	}
	m.editLineage(at, func(blank *lineage) { *blank = l })
	c.noteToken(m.state, at, c.Sealed)
	m.openHandout(owner{session: at}, handout{kind: tagReplace, spent: c.Secret})
	return out
}

// judge tests the token as a refresh does, except that none is too early. A token
// whose refresh was not answered is the only one that its user has, so it serves.
func (c *Replace) judge(m *Machine, old slot, rec Record) Code {
	if c.ByLink {
		return OK
	}
	refresh := Refresh{Secret: c.Secret, Client: c.New.Client, UserAgent: c.New.UserAgent, IPAddress: c.New.IPAddress}
	rec.Token.RefreshWindow, rec.Token.ReplayInGrace = 0, false
	code := refresh.judge(&rec, m.lastRefresh(m.sessions.get(old).token), m.now, m.waitingSince())
	if earlier := m.handouts.find(owner{session: old}, tagRefresh, c.Secret); earlier != nil && code != WrongClient && code != OK {
		if code, _ = refresh.judgeRetry(&rec, m.standingOf(earlier), code); code == Replayed {
			return OK
		}
	}
	return code
}

// noteToken keeps what a repeat needs where the first refresh or bind overwrites it.
func (c *Replace) noteToken(s *state, at slot, sealed string) {
	var e encoder
	e.lastRefresh(lastRefresh{presented: c.Secret, idempotencyKey: c.IdempotencyKey, sealed: sealed})
	e.time(s.now)
	s.tokens.setText(s.sessions.get(at).token, e.buf)
}

// repeat serves a command whose old session has ended.
func (c *Replace) repeat(m *Machine, old *Record) Outcome {
	ended := Outcome{Code: Ended, Period: old.Period}
	at := m.find(Key{old.Realm, old.ReplacedBy})
	rec := m.record(at)
	if rec.Replaces != old.ID || rec.State != Active || !c.asksFor(&rec) {
		return ended
	}
	d := decoder{buf: m.tokens.text(m.sessions.get(at).token)}
	first, age := d.lastRefresh(), m.now.Sub(d.time())
	if d.err != nil || first.presented != c.Secret {
		return ended
	}
	own := owner{session: at}
	stands := m.standingOf(m.handouts.find(own, tagReplace, c.Secret))
	sameKey := c.IdempotencyKey != Digest{} && c.IdempotencyKey == first.idempotencyKey && age >= 0 && age <= idempotencyWindow
	switch {
	case stands == answered && !sameKey:
		return ended
	case stands == awaited && !sameKey:
		return m.pending()
	case !c.ByLink && (!old.AdmitsDevice(c.New.UserAgent, c.New.IPAddress) || !rec.AdmitsDevice(c.New.UserAgent, c.New.IPAddress)):
		return Outcome{Code: WrongDevice, Period: old.Period}
	}

	sealed, family, secret := first.sealed, rec.Token.Family, rec.Token.Current
	if stands == unanswered {
		if sealed, family, secret = c.Sealed, c.New.Token.Family, c.New.Token.Secret; m.findFamily(family) != 0 {
			return Outcome{Code: Conflict}
		}
		m.openHandout(own, handout{kind: tagReplace, spent: c.Secret})
	} else {
		m.shareHandout(own)
	}
	if stands == unanswered || stands == uncertain {
		m.reissueToken(at, family, secret)
		c.noteToken(m.state, at, sealed)
		m.touch(at)
	}
	return Outcome{Code: Replayed, Period: m.period(at), Data: sealed}
}

// asksFor reports whether rec is the session that c asks for. Lifetimes are left
// out, since a caller may work them out afresh for each try. The subject is what
// keeps whoever planted the old token from being given another user's session.
func (c *Replace) asksFor(rec *Record) bool {
	n := &c.New
	return n.Subject == rec.Subject && n.Client == rec.Client && n.Policy == rec.Policy &&
		(n.Era == "" || n.Era == rec.Era) && slices.Equal(n.Scopes, rec.Scopes)
}

// LastOfLogin follows a session's replacements for as long as they carry on its
// login, and returns the last, which may be the session itself.
func (m *Machine) LastOfLogin(k Key) Record {
	m.mu.RLock()
	defer m.mu.RUnlock()
	rec := m.record(m.find(k))
	for range m.sessions.count {
		next := m.record(m.find(Key{k.Realm, rec.ReplacedBy}))
		if next.InheritedLoginAt == 0 || next.Replaces != rec.ID {
			break
		}
		rec = next
	}
	return rec
}
