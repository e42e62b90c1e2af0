package check

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// revocationIsFinal checks P2. A check with max-stale is allowed that much longer.
func revocationIsFinal(x *index, r *Result) {
	for _, s := range x.sessions {
		for _, op := range answersAfter(s.revoked, s.ops) {
			if op.Kind != history.Admit && op.Start > s.revoked.End+withDrift(op.MaxStale) {
				r.expect(op.Says != history.Valid, "valid after its revocation was acknowledged", s.revoked, op)
			}
		}
		for _, refresh := range where(s.ops, replacesToken) {
			if !refresh.Got(http.StatusOK) {
				continue
			}
			for _, op := range answersAfter(refresh, ofKind(s.ops, history.Validate)) {
				if op.Token == refresh.Token {
					r.expect(op.Says != history.Valid, "a token is valid after its replacement was acknowledged", refresh, op)
				}
			}
		}
	}
}

// creationIsSeen checks P3. Nothing is purged during a run.
func creationIsSeen(x *index, r *Result) {
	for _, s := range x.sessions {
		for _, op := range where(answersAfter(s.created, s.ops), strict) {
			r.expect(op.Says != history.Absent || s.mayBeUnbound(op), "not found after its creation was acknowledged", s.created, op)
		}
	}
}

// expiryIsFinal checks P4, and that no session ends in both ways.
func expiryIsFinal(x *index, r *Result) {
	for _, s := range x.sessions {
		var promised *history.Op // the answer with the latest Expires
		for _, op := range s.ops {
			if op.Expires != 0 && (promised == nil || op.Expires > promised.Expires) {
				promised = op
			}
		}
		if promised != nil && s.record != nil && s.record.State == history.Expired {
			r.expectf(s.record.ExpiredAt >= promised.Expires, promised,
				"the record expired %v before this answer's Expires", promised.Expires.Sub(s.record.ExpiredAt))
		}
		if s.expired == nil {
			continue
		}
		if promised != nil {
			r.expect(x.Wall(s.expired.End+maxLead) >= promised.Expires, "expired before an Expires that was given", promised, s.expired)
		}
		r.expect(s.revoked == nil, "both revoked and expired", s.revoked, s.expired)
		if s.record != nil {
			r.expectf(s.record.State == history.Expired, s.expired, "an expired session ended up %s", s.record.State)
		}
		for _, op := range where(answersAfter(s.expired, s.ops), strict) {
			r.expect(op.Says != history.Valid, "valid after a node said expired", s.expired, op)
		}
	}
}

// timeIsRight checks P8 against the harness's clock. It holds throughout,
// because a majority's clocks are only ever wrong for a moment, and none is set
// back while another node is down.
func timeIsRight(x *index, r *Result) {
	const rounding = time.Second // of HTTP dates
	for _, s := range x.sessions {
		if s.expired != nil && s.attempt != nil {
			r.expect(s.expired.End >= s.attempt.Start+s.attempt.Life-maxTrail, "expired before its time", s.attempt, s.expired)
		}
		for _, op := range where(s.ops, strict) {
			if op.Says != history.Valid || op.Expires == 0 {
				continue
			}
			earliest := x.Wall(op.Start - maxTrail - rounding)
			r.expect(op.Expires >= earliest, "valid after its time", op)
			// A node may date an answer by its upper bound on consensus time.
			if latest := x.Wall(op.End + withDrift(x.Lease) + maxLead); op.Date != 0 {
				r.expectf(op.Date >= earliest && op.Date <= latest, op,
					"the answer's Date is %v from true time", op.Date.Sub(x.Wall(op.End)))
			}
		}
	}
}
