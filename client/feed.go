package client

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"
)

const defaultFeedLimit = 1000

// An Event reports that a session ended.
type Event struct {
	ID              string    `json:"id"`
	State           State     `json:"state"`
	EndedAt         time.Time `json:"ended_at"`
	MandatoryExpiry time.Time `json:"mandatory_expiry"`
}

// A FeedQuery picks a page of the feed of ended sessions.
type FeedQuery struct {
	After          string        // the Cursor of the previous page; empty starts at the oldest event
	Wait           time.Duration // how long to wait for news if there is none
	Limit          int           // zero means 1,000; at most 10,000
	IncludeExpired bool          // report timeouts as well as revocations
}

// A FeedPage is a run of events, oldest first.
type FeedPage struct {
	Events []Event `json:"sessions"`
	// Cursor is good on every node. Later cursors sort after earlier ones.
	Cursor string `json:"cursor"`
	// More is false once the reader has seen every revocation that was
	// acknowledged before it asked.
	More bool `json:"more"`
	// Missed is set, under IncludeExpired, if events after the query's cursor
	// were purged before they were read.
	Missed bool `json:"missed"`
}

// feedAnswer is a page with what a cache needs to know of its circumstances.
type feedAnswer struct {
	FeedPage
	Epoch string    `json:"epoch"`
	Time  time.Time `json:"time"`
	sent  instant
}

// Feed reads a page of the sessions that ended before their mandatory expiry
// and have not reached it yet. It returns [ErrResync] for a cursor from before
// a restore. A [Cache] follows the feed by itself.
func (c *Client) Feed(ctx context.Context, q FeedQuery) (FeedPage, error) {
	page, err := c.feed(ctx, q)
	return page.FeedPage, err
}

func (c *Client) feed(ctx context.Context, q FeedQuery) (feedAnswer, error) {
	values := query("after", q.After)
	if q.Wait != 0 {
		values.Set("wait", strconv.FormatFloat(q.Wait.Seconds(), 'f', 3, 64))
	}
	// Without any parameter a node would send the whole list.
	values.Set("limit", strconv.Itoa(cmp.Or(q.Limit, defaultFeedLimit)))
	if q.IncludeExpired {
		values.Set("include", "expired")
	}
	var page feedAnswer
	wait := max(q.Wait, 0)
	r := request{method: http.MethodGet, path: withQuery("/expiry/", values), slack: wait, silence: wait}
	a, err := c.call(ctx, r, nil, &page)
	if err != nil {
		return feedAnswer{}, err
	}
	page.sent = a.sent
	return page, nil
}
