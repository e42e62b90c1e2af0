package check

import (
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// subscribersHearAll checks P6 for webhook receivers and followers of the feed.
// A message in a one-event format has no cursors, and so shows no gap.
func subscribersHearAll(x *index, r *Result) {
	for _, name := range x.Subscribers {
		in := x.inboxOf(name, r)
		for _, s := range x.sessions {
			if s.record == nil {
				continue
			}
			position, heard := in.first[s.id]
			if heard && in.messages[position].At < x.Audit.Start {
				r.expectf(s.record.State == history.Revoked, nil, "%s was told that %s is revoked, but it is %s", name, s.id, s.record.State)
			}
			// Past its mandatory expiry, a revocation no longer matters.
			matters := func(m history.Delivery) bool { return s.record.MandatoryExpiry > x.Wall(m.At+x.Lease+maxLead) }
			if !heard {
				position = len(in.messages)
				if s.record.State == history.Revoked && (position == 0 || matters(in.messages[position-1])) {
					r.expectf(false, s.revoked, "%s never heard that %s was revoked", name, s.id)
				}
			}
			if s.revoked != nil && position > 0 && matters(in.messages[position-1]) {
				r.expectf(in.complete[position-1] <= x.Wall(s.revoked.End+maxLead), s.revoked,
					"%s was told that it had heard everything, without %s", name, s.id)
			}
		}
	}
}

// inbox is what one subscriber received, in order.
type inbox struct {
	messages []history.Delivery
	first    map[string]int  // the first message that names each session
	complete []history.Stamp // the latest complete_as_of up to each message
}

// inboxOf gathers a subscriber's messages, checking that each starts no later
// than those before it ended. Only a new epoch may show as a gap.
func (x *index) inboxOf(name string, r *Result) inbox {
	in := inbox{first: map[string]int{}}
	var cursor string
	var complete history.Stamp
	for _, m := range x.Deliveries {
		if m.Subscriber != name {
			continue
		}
		if len(in.messages) > 0 && !x.epochChanged(in.messages[len(in.messages)-1].At, m.At) {
			r.expectf(m.After <= cursor, nil, "at %v, %s had reached %s and was sent what follows %s", m.At, name, cursor, m.After)
		}
		cursor, complete = max(cursor, m.Cursor), max(complete, m.CompleteAsOf)
		for _, id := range m.Sessions {
			if _, repeat := in.first[id]; !repeat {
				in.first[id] = len(in.messages)
			}
		}
		in.messages, in.complete = append(in.messages, m), append(in.complete, complete)
	}
	return in
}

// epochChanged reports whether a restore or a recovery was under way between two moments.
func (x *index) epochChanged(from, to time.Duration) bool {
	return slices.ContainsFunc(x.Faults, func(f history.Fault) bool { return f.NewEpoch && f.Start <= to && f.Healed >= from })
}

// cachesKeepTheirBound checks P7. The bound runs from the acknowledgement of a
// revocation. From its commit, which a delivery proves, it is one read lease longer.
func cachesKeepTheirBound(x *index, r *Result) {
	delivered := map[string]time.Duration{}
	for _, m := range slices.Backward(x.Deliveries) {
		for _, id := range m.Sessions {
			delivered[id] = m.At
		}
	}
	for _, s := range x.sessions {
		for _, op := range ofKind(s.ops, history.Admit) {
			// A refusal for want of fresh news keeps the promise too.
			refused := op.Says != history.Valid
			overdue := op.Start - withDrift(op.MaxStale)
			switch committed, known := delivered[s.id]; {
			case s.revoked != nil && overdue > s.revoked.End:
				r.expect(refused, "admitted beyond the bound after its revocation", s.revoked, op)
			case s.expired != nil && overdue > s.expired.End:
				r.expect(refused, "admitted beyond the bound after its expiry", s.expired, op)
			case known && overdue > committed+withDrift(x.Lease):
				r.expectf(refused, op, "admitted beyond the bound after its revocation was announced at %v", committed)
			}
		}
	}
}
