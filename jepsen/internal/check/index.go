package check

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// index arranges a run for the checkers. Every list of operations in it is
// sorted by start.
type index struct {
	*history.Run
	sessions []*session // in order of first mention
	subjects []*subject // likewise
	keys     []*key     // likewise
	byID     map[string]*session
}

// session is all that is known of one session id.
type session struct {
	id      string
	ops     []*history.Op
	subject *subject        // nil if it has none
	record  *history.Record // nil if the audit did not find it

	replaces *session // the one whose replacement was answered with this one

	attempt *history.Op // the first request to create it
	created *history.Op // the first answer 201
	owned   *history.Op // the first answer after which a sweep of its subject ends it
	revoked *history.Op // the first answer that promises it revoked everywhere
	expired *history.Op // the first answer that says expired
}

// subject gathers one user's sessions.
type subject struct {
	name     string
	sessions []*session
	sweeps   []*history.Op // requests to revoke all of them
	arrivals []*history.Op // requests that may give it a session, other than in place of one of its own
}

func newIndex(run *history.Run) *index {
	ops := make([]*history.Op, len(run.Ops))
	for i := range run.Ops {
		ops[i] = &run.Ops[i]
	}
	ops = append(ops, birthsOfSuccessors(ops)...)
	slices.SortStableFunc(ops, func(a, b *history.Op) int { return cmp.Compare(a.Start, b.Start) })

	sessions, subjects := map[string]*session{}, map[string]*subject{}
	x := &index{Run: run, byID: sessions, keys: keysOf(ops)}
	for _, op := range ops {
		if op.Subject != "" && subjects[op.Subject] == nil {
			subjects[op.Subject] = &subject{name: op.Subject}
			x.subjects = append(x.subjects, subjects[op.Subject])
		}
		owner := subjects[op.Subject]
		if owner != nil && op.Kind.Sweeps() {
			owner.sweeps = append(owner.sweeps, op)
		}
		if owner != nil && op.Outcome != history.Failed && arrives(op, sessions[op.Session], owner) {
			owner.arrivals = append(owner.arrivals, op)
		}
		if op.Session == "" {
			continue
		}
		s := sessions[op.Session]
		if s == nil {
			s = &session{id: op.Session}
			sessions[op.Session] = s
			x.sessions = append(x.sessions, s)
		}
		s.ops = append(s.ops, op)
		if op.Route == byReplacement {
			s.replaces = sessions[op.Mark]
		}
		// A replacement's subject is that of the new session.
		if owner != nil && s.subject == nil && op.Kind != history.Replace {
			s.subject = owner
			owner.sessions = append(owner.sessions, s)
		}
	}
	for _, s := range x.sessions {
		s.findMilestones(run.Audit)
	}
	return x
}

// arrives reports whether op is one of its subject's arrivals. s is op's session, if that is known.
func arrives(op *history.Op, s *session, owner *subject) bool {
	if op.Kind == history.Replace {
		return s == nil || s.subject != owner
	}
	return op.Kind == history.Bind || op.Kind.Creates() && op.Route != byReplacement
}

func (s *session) findMilestones(audit *history.Audit) {
	if i := slices.IndexFunc(s.ops, func(op *history.Op) bool { return op.Kind.Creates() }); i >= 0 {
		s.attempt = s.ops[i]
	}
	s.created = firstAnswer(s.ops, func(op *history.Op) bool { return op.Kind.Creates() && op.Got(http.StatusCreated) })
	switch binds := ofKind(s.ops, history.Bind); {
	case len(binds) > 0:
		s.owned = firstAnswer(binds, func(op *history.Op) bool { return op.Got(http.StatusOK) })
	case s.replaces != nil && s.replaces.subject == s.subject:
		s.owned = s.replaces.owned // a sweep meets one of the two
	default:
		s.owned = s.created
	}
	s.expired = firstAnswer(s.ops, func(op *history.Op) bool { return strict(op) && op.Says == history.Expired })
	s.revoked = firstAnswer(slices.Concat(s.ops, s.sweeps()), s.confirmsRevocation)
	if audit != nil {
		if record, ok := audit.Records[s.id]; ok {
			s.record = &record
		}
	}
}

// confirmsRevocation reports whether op's answer starts P2 for the session. A
// check that says revoked does not: nodes may differ while the call is under way.
func (s *session) confirmsRevocation(op *history.Op) bool {
	switch op.Kind {
	case history.Revoke, history.RevokeToken:
		return op.Says == history.Revoked
	case history.Reuse:
		return op.Says == history.Replaced
	case history.Replace:
		return op.Got(http.StatusCreated)
	case history.Bulk, history.Redeem, history.Erase:
		return op.Got(http.StatusOK) && s.owned != nil && s.owned.End < op.Start
	}
	return false
}

// sweeps returns the requests to revoke the session along with its subject's others.
func (s *session) sweeps() []*history.Op {
	if s.subject == nil {
		return nil
	}
	return where(s.subject.sweeps, func(op *history.Op) bool { return op.Except != s.id })
}

// mayBeRevokedBy reports whether a request that can revoke the session had begun by a moment.
func (s *session) mayBeRevokedBy(moment time.Duration) bool {
	return slices.ContainsFunc(slices.Concat(s.ops, s.sweeps()), func(op *history.Op) bool { return mayRevoke(op) && op.Start <= moment })
}

// mayBeUnbound reports whether op's token may have been taken from the session
// by a bind, after which no node knows it.
func (s *session) mayBeUnbound(op *history.Op) bool {
	return op.Token != "" && slices.ContainsFunc(ofKind(s.ops, history.Bind), func(bind *history.Op) bool {
		return bind.Token == op.Token && mayHave(bind, http.StatusOK) && bind.Start <= op.End
	})
}

// evictable reports whether another create may revoke the session.
func (s *session) evictable() bool { return s.attempt != nil && s.attempt.Evicts }

// leasesAtRisk reports whether a fault may have cost some node its read lease between two moments.
func (x *index) leasesAtRisk(from, to time.Duration) bool {
	return slices.ContainsFunc(x.Faults, func(f history.Fault) bool {
		return !f.KeepsLeases && f.Start <= to && (f.Recovered == 0 || f.Recovered >= from)
	})
}

// strict reports whether op is a node's answer with no allowance for staleness.
func strict(op *history.Op) bool {
	return op.Outcome == history.OK && op.Kind != history.Admit && op.MaxStale == 0
}

// replacesToken reports whether op is of a kind that swaps its token for a successor.
func replacesToken(op *history.Op) bool { return op.Kind == history.Refresh || op.Kind == history.Bind }

// spendsToken reports whether op is of a kind that a caller repeats, with the same token, after a 503.
func spendsToken(op *history.Op) bool { return replacesToken(op) || op.Kind == history.Replace }

// mayHave reports whether op, whose success is the given status, did or may yet take effect.
func mayHave(op *history.Op, success int) bool { return op.Open() || op.Got(success) }

// firstAnswer returns the matching operation that ended first, or nil.
func firstAnswer(ops []*history.Op, match func(*history.Op) bool) *history.Op {
	var first *history.Op
	for _, op := range ops {
		if match(op) && (first == nil || op.End < first.End) {
			first = op
		}
	}
	return first
}

// answersAfter returns the definite answers to requests that began after
// milestone had ended. There are none after a nil milestone.
func answersAfter(milestone *history.Op, ops []*history.Op) []*history.Op {
	return where(ops, func(op *history.Op) bool {
		return milestone != nil && op.Outcome == history.OK && op.Start > milestone.End
	})
}

func where(ops []*history.Op, match func(*history.Op) bool) []*history.Op {
	var matched []*history.Op
	for _, op := range ops {
		if match(op) {
			matched = append(matched, op)
		}
	}
	return matched
}

func ofKind(ops []*history.Op, kinds ...history.Kind) []*history.Op {
	return where(ops, func(op *history.Op) bool { return slices.Contains(kinds, op.Kind) })
}
