package check

import (
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// oneSuccessor checks that refreshes of one token have one winner, whose token
// works everywhere until it is refreshed in turn.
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
				r.expect(first.Mark == op.Mark && first.Issued == op.Issued, "one token has two successors", first, op)
				continue
			}
			winners[op.Token] = op
			expectHonoured(r, s, op)
		}
	}
}

// expectHonoured checks that no node calls a token replaced before a refresh of it began.
func expectHonoured(r *Result, s *session, issue *history.Op) {
	uses := where(s.ops, func(op *history.Op) bool { return op.Token == issue.Issued })
	refreshes := where(ofKind(uses, history.Refresh), func(op *history.Op) bool { return mayHave(op, http.StatusOK) })
	for _, op := range answersAfter(issue, uses) {
		if len(refreshes) == 0 || op.End < refreshes[0].Start {
			r.expect(op.Says != history.Replaced, "the current token was refused", issue, op)
		}
	}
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
// revocation. What that answer promises of each session is part of P2.
func bulkCounts(x *index, r *Result) {
	if x.Audit == nil {
		return
	}
	for _, user := range x.subjects {
		sweeps := where(user.sweeps, mayRevoke)
		if len(sweeps) != 1 || sweeps[0].Kind != history.Bulk || sweeps[0].Open() {
			continue
		}
		bulk, revoked := sweeps[0], 0
		for _, s := range user.sessions {
			if s.record != nil && s.record.State == history.Revoked && s.record.Reason == bulk.Mark {
				revoked++
			}
		}
		r.expectf(bulk.Count == revoked, bulk, "it reported %d sessions, and %d records name it", bulk.Count, revoked)
	}
}
