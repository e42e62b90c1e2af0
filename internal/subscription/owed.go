package subscription

import "github.com/dsm-cluster/dsm/fsm"

// Owed is a stretch of the feed as one subscriber sees it.
type Owed struct {
	Events []fsm.FeedItem // oldest first
	End    fsm.Cursor
	More   bool
	// PurgedThrough is zero unless wanted events past the start have been purged.
	// It is then the feed position of the last of them, which may be past End.
	PurgedThrough uint64
}

// Missed reports whether the subscriber has fallen behind retention.
func (o Owed) Missed() bool { return o.PurgedThrough != 0 }

// Owed returns up to limit events after a cursor. Unlike GET /expiry/ it keeps
// sessions past their mandatory expiry: a receiver's own login may outlast it.
func (s *Subscription) Owed(m *fsm.Machine, after fsm.Cursor, limit int) Owed {
	query := s.query(after, limit)
	page, err := m.Feed(query)
	if err != nil {
		return Owed{End: after} // a restore came between, and replaced s too
	}
	owed := Owed{Events: page.Items, End: page.Cursor, More: page.More}
	if page.Missed {
		owed.PurgedThrough = m.FeedPurged(query).Position
	}
	return owed
}

func (s *Subscription) query(after fsm.Cursor, limit int) fsm.FeedQuery {
	wanted := s.Spec.Wanted()
	return fsm.FeedQuery{Realm: s.Realm, After: after, Revoked: wanted.Revoked, Expired: wanted.Expired, Limit: limit}
}
