package fsm

import "slices"

// A Rank is a position in a listing by time of creation, good on every node.
// The zero Rank is the start when passed in, and the end when returned.
type Rank struct {
	CreatedAt Time
	Place     Place // orders the sessions of one millisecond
}

// NewestRecords is Records with the newest first. There is no index by creation,
// so each page looks at every candidate, but keeps no more than a page of them.
func (m *Machine) NewestRecords(q Query, after Rank, limit int) (records []Record, next Rank) {
	limit = max(limit, 1)
	shown := pairOf(after.CreatedAt, slot(after.Place))
	var newest ordered
	more := false
	m.list(q, 0, -1, func(at slot) {
		candidate := pairOf(m.sessions.get(at).created, at)
		if after != (Rank{}) && !candidate.less(shown) {
			return
		}
		if newest.add(candidate); newest.count > limit {
			newest.remove(newest.first())
			more = true
		}
	})
	if oldest := newest.first(); more {
		next = Rank{Time(oldest.key()), Place(oldest.at)}
	}

	// The lock has been let go since, so a slot may be free or have another session.
	var page []pair
	for _, run := range newest.runs {
		page = append(page, run.pairs...)
	}
	slices.Reverse(page)
	m.inSteps(func() bool {
		scan := m.newScan(q)
		for work := 0; work < lockBudget && len(page) > 0; work += changeCost {
			p := page[0]
			if page = page[1:]; scan.next(p.at-1) == p.at && scan.matches(p.at) && pairOf(m.sessions.get(p.at).created, p.at) == p {
				records = append(records, m.record(p.at))
			}
		}
		return len(page) == 0
	})
	return records, next
}
