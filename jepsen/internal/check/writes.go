package check

import (
	"net/http"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// durable checks P1: the audit, taken after every crash and power loss, shows
// each write that was answered 200 or 201.
func durable(x *index, r *Result) {
	if x.Audit == nil {
		return
	}
	for _, s := range x.sessions {
		if s.created != nil {
			r.expect(s.record != nil, "a created session is gone", s.created)
		}
		if s.record == nil {
			continue
		}
		if s.revoked != nil {
			r.expectf(s.record.State == history.Revoked, s.revoked, "revoked session %s ended up %s", s.id, s.record.State)
		}
		for _, op := range s.ops {
			if op.Kind.Reads() || !op.Got(http.StatusOK) {
				continue
			}
			if op.Kind == history.Revoke {
				// A journalled revocation's attribution stands, whoever carries it to the log.
				named := func(other *history.Op) bool {
					return other.Mark == s.record.Reason && (other == op || other.Journalled())
				}
				r.expectf(slices.ContainsFunc(s.ops, named), op, "the record's reason is %q, not this revocation's", s.record.Reason)
			} else if op.LastActivity != 0 {
				r.expectf(s.record.LastActivity >= op.LastActivity, op,
					"the record's last activity is %v before this one", op.LastActivity.Sub(s.record.LastActivity))
			}
		}
	}
}

// atMostOnce checks P5. A command that is applied twice answers from its second
// try, so it denies the very change that it made.
func atMostOnce(x *index, r *Result) {
	for _, s := range x.sessions {
		creates := where(s.ops, func(op *history.Op) bool { return op.Kind.Creates() })
		revokes := ofKind(s.ops, history.Revoke)
		expectOneWinner(r, creates, http.StatusCreated, "one session was created twice")
		expectOneWinner(r, revokes, http.StatusOK, "one session was revoked twice")
		if s.record == nil {
			continue
		}
		r.expect(slices.ContainsFunc(creates, func(op *history.Op) bool { return mayHave(op, http.StatusCreated) }),
			"the session exists, yet every create was told that it had not made it", creates...)
		for _, op := range revokes {
			if op.Mark == s.record.Reason {
				r.expect(mayHave(op, http.StatusOK), "the record names this revocation, which was told that it changed nothing", op)
			}
		}
	}
	leaderChangesCostOnlyTime(x, r)
}

func expectOneWinner(r *Result, ops []*history.Op, status int, text string) {
	if winners := where(ops, func(op *history.Op) bool { return op.Got(status) }); len(winners) > 0 {
		r.expect(len(winners) == 1, text, winners...)
	}
}

// earlyRefusal is well inside the 5 s that a node must wait for a new leader.
const earlyRefusal = 4 * time.Second

// leaderChangesCostOnlyTime checks that, while only the leader was lost, no
// other node gave up on a request before its limit.
func leaderChangesCostOnlyTime(x *index, r *Result) {
	for _, fault := range x.Faults {
		if fault.Deposed == "" {
			continue
		}
		for i := range x.Ops {
			op := &x.Ops[i]
			if op.Start < fault.Start || op.End > fault.Healed || op.Node == fault.Deposed || op.Status == 0 {
				continue
			}
			if op.Kind == history.RevokeToken && op.Route == history.OAuth && !x.cameToNothing(op) {
				continue // OAuth has no 202, so a revocation that is journalled at once gets 503
			}
			r.expect(op.Status != http.StatusServiceUnavailable || op.End-op.Start >= earlyRefusal,
				"a node gave up early during a leader change", op)
		}
	}
}

// cameToNothing reports whether the audit finds valid the session of a revocation
// that, if its node had journalled it, would have been committed.
func (x *index) cameToNothing(revocation *history.Op) bool {
	_, kept := x.journalDue(revocation)
	return kept && x.Audit != nil && x.Audit.Records[revocation.Session].State == history.Valid
}

// effectsHaveCauses checks that a request which was refused, or not yet made,
// has no effect on what nodes say.
func effectsHaveCauses(x *index, r *Result) {
	for _, s := range x.sessions {
		births := where(s.ops, func(op *history.Op) bool { return op.Kind.Creates() && mayHave(op, http.StatusCreated) })
		deaths := where(slices.Concat(s.ops, s.sweeps()), mayRevoke)
		for _, op := range s.ops {
			begun := func(cause *history.Op) bool { return cause.Start <= op.End }
			switch {
			case op.Says == history.Valid:
				r.expect(slices.ContainsFunc(births, begun), "valid, though no create can have taken effect", s.attempt, op)
			case op.Says == history.Revoked && !s.evictable():
				r.expect(slices.ContainsFunc(deaths, begun), "revoked, though no revocation can have taken effect", op)
			}
		}
		if s.record != nil && s.record.State == history.Revoked && !s.evictable() {
			r.expectf(len(deaths) > 0, s.attempt, "revoked for %q, though no revocation can have taken effect", s.record.Reason)
		}
	}
}

// mayRevoke reports whether op did or may yet revoke. A refresh whose answer
// was lost can arrive after its token has become an old one.
func mayRevoke(op *history.Op) bool {
	switch op.Kind {
	case history.Revoke, history.RevokeToken, history.Logout, history.Bulk, history.Redeem, history.Erase:
		return mayHave(op, http.StatusOK)
	case history.Replace:
		return mayHave(op, http.StatusCreated)
	case history.Reuse:
		return mayHave(op, http.StatusUnauthorized)
	case history.Refresh:
		return op.Open()
	}
	return false
}
