package fsm

import (
	"cmp"
	"slices"
)

// A Cap limits the active sessions that one subject has under one policy.
type Cap struct {
	Max  int  // zero means no limit
	Deny bool // refuse the new session, rather than evict the oldest
}

// ReasonSessionLimit is the reason recorded on a session that a Cap evicts.
const ReasonSessionLimit = "session_limit"

func (e *encoder) cap(c Cap) {
	e.int(max(c.Max, 0))
	e.bool(c.Deny)
}

func (d *decoder) cap() Cap { return Cap{Max: d.int(), Deny: d.bool()} }

// makeRoom enforces limit ahead of a new session with the given details, which takes
// the place of the session leaving, if any. It gives OK with the number of evictions
// in Count, LimitReached or Pending.
//
// A login that ended in a 503 may have left an orphan: a session whose token
// nobody got. In an Attempt orphans go first, even under a cap that denies, so
// that the retry neither is refused nor ends a second session.
func (m *Machine) makeRoom(realm string, details *Details, limit Cap, leaving slot) Outcome {
	if limit.Max <= 0 || details.Subject == "" {
		return Outcome{Code: OK}
	}
	rivals := slices.DeleteFunc(m.activeUnderPolicy(realm, details.Subject, details.Policy), func(at slot) bool { return at == leaving })
	excess := len(rivals) + 1 - limit.Max
	if excess <= 0 {
		return Outcome{Code: OK}
	}
	slices.SortStableFunc(rivals, func(a, b slot) int {
		return cmp.Compare(m.sessions.get(a).created, m.sessions.get(b).created)
	})
	orphans, others, known := m.findOrphans(rivals)
	switch {
	case !known:
		return m.pending()
	case limit.Deny && len(orphans) < excess:
		return Outcome{Code: LimitReached}
	case limit.Deny && m.waitingSince() == 0:
		return Outcome{Code: Pending} // only an attempt that has waited is fenced under such a cap
	}
	for i, at := range append(orphans, others...)[:excess] {
		if i < len(orphans) {
			m.handouts.close(owner{session: at})
		}
		m.revoke(at, Attribution{By: details.Client, Via: details.Client, Reason: ReasonSessionLimit})
		m.breathe(changeCost)
	}
	return Outcome{Code: OK, Count: excess}
}

// findOrphans splits sessions in two, unless a report must be waited for. Logins
// that came after the waiting began are not waited for, or a crowd would starve.
func (m *Machine) findOrphans(sessions []slot) (orphans, others []slot, known bool) {
	if m.attempt == nil {
		return nil, sessions, true
	}
	known = true
	for _, at := range sessions {
		h := m.handouts.open[owner{session: at}]
		if h != nil && h.kind == tagRefresh {
			h = nil // its user has the token before, and can retry
		}
		stands := m.standingOf(h)
		if stands == unanswered {
			orphans = append(orphans, at)
			continue
		}
		others = append(others, at)
		if stands == awaited && h.opened <= cmp.Or(m.waitingSince(), m.now) {
			known = false
		}
	}
	return orphans, others, known
}

// activeUnderPolicy lists, in slot order, a subject's valid sessions under one
// policy. It does not visit the subject's other sessions.
func (m *Machine) activeUnderPolicy(realm, subject, policy string) (found []slot) {
	id := m.realms.ids[realm]
	name := m.symbols.find(id, []byte(subject))
	if id == 0 || name == 0 {
		return nil
	}
	g := groupOf(name, false, []byte(policy))
	for p := m.bySubject.after(pairOf(g, 0)); p.at != 0 && group(p.key()) == g; p = m.bySubject.after(p) {
		m.breathe(lookCost)
		// Two policies share a group if their hashes collide.
		if m.period(p.at).State == Active && string(m.policyOf(m.sessions.get(p.at))) == policy {
			found = append(found, p.at)
		}
	}
	return found
}
