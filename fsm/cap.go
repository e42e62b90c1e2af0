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

// makeRoom enforces limit ahead of a new session with the given details.
func (m *Machine) makeRoom(realm string, details *Details, limit Cap) (evicted int, ok bool) {
	if limit.Max <= 0 || details.Subject == "" {
		return 0, true
	}
	rivals := m.activeUnderPolicy(realm, details.Subject, details.Policy)
	excess := len(rivals) + 1 - limit.Max
	if excess <= 0 {
		return 0, true
	}
	if limit.Deny {
		return 0, false
	}
	slices.SortStableFunc(rivals, func(a, b slot) int {
		return cmp.Compare(m.sessions.get(a).created, m.sessions.get(b).created)
	})
	for _, at := range rivals[:excess] {
		m.revoke(at, Attribution{By: details.Client, Via: details.Client, Reason: ReasonSessionLimit})
		m.breathe(changeCost)
	}
	return excess, true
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
