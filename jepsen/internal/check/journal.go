package check

import (
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// journalGrace is how long a node with a quorum is given to commit its journal.
const journalGrace = 5 * time.Second

// journalHolds checks P9.
func journalHolds(x *index, r *Result) { x.expectCommitted(r, (*history.Op).Journalled) }

// logoutsHold checks a provider's logouts. The answer does not say whether one was
// journalled, so P9 applies to all of them, and P2 to those that were not.
// Providers seldom retry, so want of a quorum is no reason to turn one away.
func logoutsHold(x *index, r *Result) {
	x.expectCommitted(r, (*history.Op).LoggedOut)
	for _, s := range x.sessions {
		for _, logout := range where(answersAfter(s.created, s.ops), (*history.Op).LoggedOut) {
			if x.leasesAtRisk(logout.Start, logout.End) || s.record != nil && s.record.Journalled {
				continue
			}
			for _, op := range where(answersAfter(logout, s.ops), strict) {
				r.expect(op.Says != history.Valid, "valid after a logout that had a quorum", logout, op)
			}
		}
	}
	for _, f := range x.Faults {
		for i := range x.Ops {
			op := &x.Ops[i]
			if op.Kind == history.Logout && op.Node == f.Alone && op.Status != 0 && op.Start >= f.Start && op.End <= f.Healed {
				r.expect(op.LoggedOut(), "a node without a quorum turned a logout away", op)
			}
		}
	}
}

// expectCommitted checks the revocations that a node took upon itself to
// commit, for sessions that were known to exist. A node's journal is lost with
// its disk, so a wipe soon after excuses it.
func (x *index) expectCommitted(r *Result, undertaken func(*history.Op) bool) {
	for _, s := range x.sessions {
		for _, accepted := range where(answersAfter(s.created, s.ops), undertaken) {
			due, kept := x.journalDue(accepted)
			for _, op := range answersAfter(accepted, s.ops) {
				switch {
				case !strict(op) || op.Start > due && !kept:
				case op.Node == accepted.Node:
					r.expect(op.Says != history.Valid, "valid on the node that had accepted its revocation", accepted, op)
				case op.Start > due:
					r.expect(op.Says != history.Valid, "still valid long after the node that accepted its revocation had a quorum", accepted, op)
				}
			}
			if kept && s.record != nil {
				r.expect(s.record.State != history.Valid, "an accepted revocation was never committed", accepted)
			}
		}
	}
}

// journalDue returns the moment by which a journalled revocation must have been
// committed. If its disk was thrown away first, it returns that moment and false.
func (x *index) journalDue(accepted *history.Op) (due time.Duration, kept bool) {
	due = accepted.End + journalGrace
	for _, fault := range x.Faults {
		switch {
		case fault.Start > due:
			return due, true
		case fault.Recovered != 0 && fault.Recovered < accepted.Start:
		case fault.Recovered == 0 || slices.Contains(fault.Discarded, accepted.Node):
			return fault.Start, false
		default:
			due = max(due, fault.Recovered+journalGrace)
		}
	}
	return due, true
}
