package fsm

import (
	"errors"
	"fmt"
)

// ErrResync is returned for a cursor from another epoch: one from before a
// restore or a recovery, or from another cluster.
var ErrResync = errors.New("the cursor is from before a restore or a recovery")

// A Cursor is a place in a realm's feed, good on every node. The zero Cursor is
// the start of the feed in any epoch.
type Cursor struct {
	Epoch    Time
	Position uint64 // how many of the realm's sessions had ended
}

const cursorFormat = "%012x-%016x"

// String returns a form that sorts as cursors do.
func (c Cursor) String() string { return fmt.Sprintf(cursorFormat, uint64(c.Epoch), c.Position) }

// ParseCursor reverses String. The empty string is the zero Cursor.
func ParseCursor(s string) (Cursor, error) {
	var c Cursor
	if s == "" {
		return c, nil
	}
	_, err := fmt.Sscanf(s, cursorFormat, &c.Epoch, &c.Position)
	if err != nil || c.String() != s || c.Position > maxPosition {
		return Cursor{}, errors.New("not a cursor that the feed gave out")
	}
	return c, nil
}

func (e *encoder) cursor(c Cursor) {
	e.time(c.Epoch)
	e.uint(c.Position)
}

func (d *decoder) cursor() Cursor { return Cursor{Epoch: d.time(), Position: d.uint()} }

// A FeedQuery picks ended sessions of one realm.
type FeedQuery struct {
	Realm string
	After Cursor
	// Revoked and Expired say which kinds are wanted.
	Revoked, Expired bool
	// SkipLapsed leaves out revoked sessions that have reached their mandatory
	// expiry, which no cache can still be holding.
	SkipLapsed bool
	Limit      int // at least 1
}

// A FeedItem is one ended session.
type FeedItem struct {
	Cursor          Cursor // just after this item
	ID              string
	State           State
	EndedAt         Time
	MandatoryExpiry Time
	Subject         string
	IssuedBy        string
	Revocation      Attribution
}

// A FeedPage covers the feed from the query's cursor to its own.
type FeedPage struct {
	Items []FeedItem // oldest first
	// Cursor is the end of the feed unless More is set. It is never before the
	// query's, even if this machine has not got that far.
	Cursor Cursor
	More   bool
	// Ahead says that the query's cursor is beyond this machine's feed.
	Ahead bool
	// Missed says that a wanted record after the query's cursor has been
	// purged. It is never set for the zero Cursor.
	Missed bool
}

// Feed returns the next page of a realm's feed. The only error is ErrResync.
func (m *Machine) Feed(q FeedQuery) (page FeedPage, err error) {
	page.Cursor = q.After
	m.inSteps(func() bool {
		if page.Cursor != (Cursor{}) && page.Cursor.Epoch != m.epoch {
			page, err = FeedPage{}, ErrResync
			return true
		}
		return m.readFeed(&q, &page)
	})
	return page, err
}

// readFeed extends page by one step, and reports whether it is complete.
func (s *state) readFeed(q *FeedQuery, page *FeedPage) bool {
	realm := s.realms.named(q.Realm)
	feeds := q.feeds(realm)
	at := position(min(page.Cursor.Position, maxPosition))
	page.Ahead = at > realm.head
	for _, f := range feeds {
		page.Missed = page.Missed || q.After != Cursor{} && f.purged > at
	}
	for work := 0; work < lockBudget; work += lookCost {
		next := nextInFeeds(feeds, at)
		if next.at == 0 {
			page.Cursor = s.cursorAt(max(at, realm.head))
			return true
		}
		r := s.sessions.get(next.at)
		if lapsed := r.state == Revoked && r.mandatory <= s.now; !lapsed || !q.SkipLapsed {
			if len(page.Items) >= max(q.Limit, 1) {
				page.More = true
				break
			}
			page.Items = append(page.Items, s.feedItem(next.at))
			work += changeCost
		}
		at = r.position
	}
	page.Cursor = s.cursorAt(at)
	return page.More
}

func (q *FeedQuery) feeds(r *realm) []*feed {
	var feeds []*feed
	if q.Revoked {
		feeds = append(feeds, &r.revoked)
	}
	if q.Expired {
		feeds = append(feeds, &r.expired)
	}
	return feeds
}

func nextInFeeds(feeds []*feed, after position) (next pair) {
	for _, f := range feeds {
		if p := f.entries.after(lastPair(after)); p.at != 0 && (next.at == 0 || p.less(next)) {
			next = p
		}
	}
	return next
}

func (s *state) feedItem(at slot) FeedItem {
	r := s.sessions.get(at)
	item := FeedItem{
		Cursor: s.cursorAt(r.position), ID: string(s.sessions.text(at)), State: r.state,
		EndedAt: r.due, MandatoryExpiry: r.mandatory,
		Subject: s.symbols.string(r.subject), IssuedBy: string(s.issuerOf(r)),
	}
	if r.state == Revoked {
		item.Revocation, _ = s.revocation(r)
	}
	return item
}

func (s *state) cursorAt(p position) Cursor { return Cursor{s.epoch, uint64(p)} }

func (s *state) feedHead(realm string) Cursor { return s.cursorAt(s.realms.named(realm).head) }

// FeedHead returns the cursor at the end of a realm's feed.
func (m *Machine) FeedHead(realm string) Cursor {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.feedHead(realm)
}

// FeedLag counts the records of the wanted kinds after q's cursor, lapsed ones
// included, without visiting them.
func (m *Machine) FeedLag(q FeedQuery) int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	lag := 0
	for _, f := range q.feeds(m.realms.named(q.Realm)) {
		lag += f.entries.countAfter(lastPair(position(min(q.After.Position, maxPosition))))
	}
	return lag
}
