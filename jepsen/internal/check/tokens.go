package check

import (
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// oneSuccessor checks that the refreshes or binds of one token have one winner,
// whose token works everywhere until it is replaced in turn.
func oneSuccessor(x *index, r *Result) {
	for _, s := range x.sessions {
		winners := map[string]*history.Op{}
		for _, op := range s.ops {
			if op.Kind == history.Reuse && op.Outcome == history.OK {
				r.expect(op.Says != history.Valid, "an old token was refreshed", op)
			}
			if op.Issued == "" {
				continue
			}
			if first := winners[op.Token]; first != nil {
				r.expect(first.Issued == op.Issued, "one token has two successors", first, op)
				r.expect(x.mayShareSuccessor(s, first, op), "two requests won one token", first, op)
				continue
			}
			winners[op.Token] = op
			expectHonoured(r, s, op)
		}
	}
}

// mayShareSuccessor reports whether two requests may both be given a token's
// successor: one repeats the other's Idempotency-Key, or the cluster may have
// had reason to think that the successor had reached nobody.
func (x *index) mayShareSuccessor(s *session, a, b *history.Op) bool {
	from, to := min(a.Start, b.Start), max(a.End, b.End)
	unanswered := func(op *history.Op) bool { return op.Token == a.Token && op.Open() && op.Start <= to }
	// A node may lose its read lease before it has told the others that it answered.
	return a.Mark != "" && a.Mark == b.Mark || slices.ContainsFunc(s.ops, unanswered) || x.leasesAtRisk(from, to)
}

// expectHonoured checks that no node refuses a token before a request to
// replace it, or to revoke its session, has begun.
func expectHonoured(r *Result, s *session, issue *history.Op) {
	uses := where(s.ops, func(op *history.Op) bool { return op.Token == issue.Issued })
	swaps := where(uses, func(op *history.Op) bool { return replacesToken(op) && mayHave(op, http.StatusOK) })
	for _, op := range answersAfter(issue, uses) {
		if len(swaps) == 0 || op.End < swaps[0].Start {
			refused := op.Says == history.Replaced || op.Says == history.Refused && !s.mayBeRevokedBy(op.End)
			r.expect(!refused, "the current token was refused", issue, op)
		}
	}
}

// retriesSucceed checks the first definite answer for a token whose earlier
// refreshes, binds or replacements, made one after another, got 503 or were never
// sent. An attempt whose connection broke may have been answered, so it promises nothing.
func retriesSucceed(x *index, r *Result) {
	for _, s := range x.sessions {
		attempts := map[string][]*history.Op{}
		for _, op := range where(s.ops, spendsToken) {
			attempts[op.Token] = append(attempts[op.Token], op)
		}
		for _, op := range where(s.ops, spendsToken) {
			if refusal := refusedBefore(op, attempts[op.Token]); refusal != nil && !s.mayEndDespite(op) {
				r.expect(op.Got(http.StatusOK) || op.Got(http.StatusCreated), "the retry after a 503 was refused", refusal, op)
			}
		}
	}
}

// refusedBefore returns the 503 that op is the first answered retry of, or nil.
func refusedBefore(op *history.Op, attempts []*history.Op) (refusal *history.Op) {
	for _, other := range attempts {
		switch {
		case other == op || other.Start > op.End:
		case other.End > op.Start:
			return nil // a race has losers
		case other.Status == http.StatusServiceUnavailable:
			refusal = other
		case other.Outcome != history.Failed:
			return nil
		}
	}
	if op.Outcome != history.OK {
		return nil
	}
	return refusal
}

// mayEndDespite reports whether anything but a use of retry's own token can
// have ended the session before retry was answered.
func (s *session) mayEndDespite(retry *history.Op) bool {
	return retry.Says == history.Expired || slices.ContainsFunc(slices.Concat(s.ops, s.sweeps()), func(op *history.Op) bool {
		return mayRevoke(op) && op.Start <= retry.End && (!spendsToken(op) || op.Token != retry.Token)
	})
}

// redeemedOnce checks tickets, none of which expires during a run.
func redeemedOnce(x *index, r *Result) {
	var tickets []string
	redeems := map[string][]*history.Op{}
	for i := range x.Ops {
		if op := &x.Ops[i]; op.Kind == history.Redeem {
			if redeems[op.Token] == nil {
				tickets = append(tickets, op.Token)
			}
			redeems[op.Token] = append(redeems[op.Token], op)
		}
	}
	for _, ticket := range tickets {
		tries := redeems[ticket]
		expectOneWinner(r, tries, http.StatusOK, "one ticket was redeemed twice")
		for _, op := range tries {
			if op.Outcome != history.OK || op.Got(http.StatusOK) {
				continue
			}
			spent := slices.ContainsFunc(tries, func(other *history.Op) bool {
				return mayHave(other, http.StatusOK) && other.Start <= op.End
			})
			r.expect(spent && op.Got(http.StatusGone), "a ticket was refused that nobody had redeemed", tries...)
		}
	}
}

// capsAreExact checks subjects under max_sessions, whose sessions nothing else ends.
func capsAreExact(x *index, r *Result) {
	for _, user := range x.subjects {
		if len(user.sessions) == 0 || user.sessions[0].attempt == nil || user.sessions[0].attempt.Cap == 0 {
			continue
		}
		limit := user.sessions[0].attempt.Cap
		var creates []*history.Op
		var exist, live int
		for _, s := range user.sessions {
			creates = append(creates, ofKind(s.ops, history.Create)...)
			if s.created != nil {
				proof := user.validTogether(s.created)
				r.expect(len(proof) <= 2*limit, "more sessions were valid at once than the cap allows", proof...)
			}
			if s.record != nil {
				exist++
			}
			if s.record != nil && s.record.State == history.Valid {
				live++
			}
		}
		for _, op := range creates {
			if op.Got(http.StatusConflict) {
				rivals := where(creates, func(other *history.Op) bool { return mayHave(other, http.StatusCreated) && other.Start <= op.End })
				r.expect(!op.Evicts && len(rivals) >= limit, "a create was denied below the cap", append(rivals, op)...)
			}
		}
		if x.Audit != nil {
			r.expectf(live == min(exist, limit), nil, "%s has %d of %d sessions left, under a cap of %d", user.name, live, exist, limit)
		}
	}
}

// validTogether finds the sessions that must have been valid when moment ended:
// created by then, and found valid later. It returns both answers for each.
func (u *subject) validTogether(moment *history.Op) []*history.Op {
	var proof []*history.Op
	for _, s := range u.sessions {
		if s.created == nil || s.created.End > moment.End {
			continue
		}
		valid := firstAnswer(answersAfter(moment, s.ops), func(op *history.Op) bool { return strict(op) && op.Says == history.Valid })
		if valid != nil {
			proof = append(proof, s.created, valid)
		}
	}
	return proof
}

// bulkCounts checks the number in the answer to a subject's only bulk
// revocation or erasure. What that answer promises of each session is part of P2.
func bulkCounts(x *index, r *Result) {
	if x.Audit == nil {
		return
	}
	for _, user := range x.subjects {
		sweeps := where(user.sweeps, mayRevoke)
		if len(sweeps) != 1 || sweeps[0].Kind == history.Redeem || sweeps[0].Open() {
			continue
		}
		bulk, revoked := sweeps[0], 0
		for _, s := range user.sessions {
			// A successor whose answer was lost is in the audit, but not among the sessions.
			for id := s.id; id == s.id || id != "" && x.byID[id] == nil; id = x.Audit.Records[id].ReplacedBy {
				if record := x.Audit.Records[id]; record.State == history.Revoked && record.Reason == bulk.Mark {
					revoked++
				}
			}
		}
		r.expectf(bulk.Count == revoked, bulk, "it reported %d sessions, and %d records name it", bulk.Count, revoked)
	}
}
