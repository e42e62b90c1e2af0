package client

import "time"

// settleTime exceeds the longest read lease that a cluster allows. A node may call
// a session valid for at most one read lease after its revocation entered the feed.
const settleTime = time.Minute

// revocations remembers the most recent revocations, and how far back it has
// had to forget. Its times are on the cluster's clock.
type revocations struct {
	limit int
	byID  map[string]tombstone
	order []string // the keys of byID; a ring once it is full
	next  int      // the oldest in the ring

	forgotten time.Time // no revocation later than this has been evicted
}

// A tombstone's times are in Unix seconds, rounded up.
type tombstone struct {
	endedAt int64 // zero until the feed has told
	until   int64 // the session's mandatory expiry, once the feed has told
}

func newRevocations(limit int) revocations {
	return revocations{limit: limit, byID: map[string]tombstone{}}
}

// add records an event from the feed.
func (r *revocations) add(e Event) {
	old := r.byID[e.ID]
	if t := (tombstone{e.EndedAt.Unix() + 1, e.MandatoryExpiry.Unix() + 1}); t.endedAt >= old.endedAt {
		r.put(e.ID, t)
	}
}

// addEarly records a revocation that the feed may not have delivered yet. Since
// it will, this record need not last.
func (r *revocations) addEarly(id string, clock time.Time) {
	if !r.has(id, clock) {
		r.put(id, tombstone{endedAt: r.byID[id].endedAt, until: clock.Add(time.Hour).Unix()})
	}
}

func (r *revocations) put(id string, t tombstone) {
	_, known := r.byID[id]
	switch {
	case known:
	case len(r.order) < r.limit:
		r.order = append(r.order, id)
	default:
		oldest := r.order[r.next]
		if ended := r.byID[oldest].endedAt; ended > r.forgotten.Unix() && ended != 0 {
			r.forgotten = time.Unix(ended, 0)
		}
		delete(r.byID, oldest)
		r.order[r.next] = id
		r.next = (r.next + 1) % r.limit
	}
	r.byID[id] = t
}

// has reports whether id is known to be revoked. Well past its mandatory expiry
// a session may have been purged, and its id given to another.
func (r *revocations) has(id string, clock time.Time) bool {
	t, ok := r.byID[id]
	return ok && clock.Add(-settleTime).Unix() <= t.until
}

// covers reports whether the list holds every revocation, of those received,
// that a node answering at the given time could have been unaware of.
func (r *revocations) covers(date time.Time) bool {
	return date.After(r.forgotten.Add(settleTime))
}
