package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// maxWait is the longest that a poll is held, whatever it asks for.
const maxWait = 5 * time.Minute

// FeedCluster is what the feed needs of a node.
type FeedCluster interface {
	State() *fsm.Machine
	Latest() fsm.Time
	News() <-chan struct{}
	Sync(ctx context.Context) error
	Barrier(ctx context.Context) error
}

// FeedRoutes serves GET /expiry/.
func FeedRoutes(node FeedCluster) []Route {
	return []Route{{Method: http.MethodGet, Pattern: "/expiry/", Scopes: auth.ScopeRead, Lane: LaneWait, Handler: feed{node}.serve}}
}

type feed struct{ node FeedCluster }

func (f feed) serve(w http.ResponseWriter, r *Request) error {
	query, wait, err := parseFeedQuery(r)
	if err != nil {
		return err
	}
	if wait > 0 {
		AllowTime(w, wait)
	}
	page, err := f.poll(r, query, wait)
	if err != nil {
		return err
	}
	answer := feedAnswer{
		Sessions: make([]feedEntry, len(page.Items)), Cursor: page.Cursor.String(), More: page.More,
		// Purged revocations had reached mandatory expiry, so they were not owed.
		Missed: page.Missed && query.Expired,
		Time:   Time(f.node.Latest()), Epoch: strconv.FormatInt(int64(page.Cursor.Epoch), 16),
	}
	for i, item := range page.Items {
		answer.Sessions[i] = feedEntry{item.ID, item.State.String(), Time(item.EndedAt), Time(item.MandatoryExpiry)}
	}
	return WriteJSON(w, http.StatusOK, answer)
}

type feedAnswer struct {
	Sessions []feedEntry `json:"sessions"`
	Cursor   string      `json:"cursor"`
	More     bool        `json:"more"`
	Missed   bool        `json:"missed,omitzero"`
	Time     Time        `json:"time"`
	Epoch    string      `json:"epoch"`
}

type feedEntry struct {
	ID              string `json:"id"`
	State           string `json:"state"`
	EndedAt         Time   `json:"ended_at"`
	MandatoryExpiry Time   `json:"mandatory_expiry"`
}

func parseFeedQuery(r *Request) (query fsm.FeedQuery, wait time.Duration, err error) {
	q, err := r.Query("after", "wait", "include", "limit", "cursor")
	if err != nil {
		return query, 0, err
	}
	query = fsm.FeedQuery{Realm: r.Principal.Realm, Revoked: true, SkipLapsed: true, Expired: q["include"] != ""}
	if query.Expired && q["include"] != "expired" {
		return query, 0, BadRequest("include can only be expired")
	}
	if query.After, err = fsm.ParseCursor(cmp.Or(q["after"], q["cursor"])); err != nil {
		return query, 0, BadRequest("after must be the cursor of an earlier answer; leave it out to start at the beginning")
	}
	if query.Limit, err = q.Limit(); err != nil {
		return query, 0, err
	}
	asked, err := q.Duration("wait")
	return query, min(asked.Std(), maxWait), err
}

// poll reads the feed until it has something to tell or wait has passed.
func (f feed) poll(r *Request, query fsm.FeedQuery, wait time.Duration) (fsm.FeedPage, error) {
	timeout := time.NewTimer(wait)
	defer timeout.Stop()
	for last := wait == 0; ; {
		news := f.node.News()
		page, err := f.read(r.Context(), query)
		if err != nil || last || len(page.Items) > 0 || page.Missed && query.Expired {
			return page, err
		}
		query.After = page.Cursor
		select {
		case <-news:
		case <-timeout.C:
			last = true
		case <-r.Closing():
			return page, nil
		case <-r.Context().Done():
			return page, nil
		}
	}
}

// read returns a page that, at its end, holds every revocation answered so far.
func (f feed) read(ctx context.Context, query fsm.FeedQuery) (fsm.FeedPage, error) {
	if err := f.node.Sync(ctx); err != nil {
		return fsm.FeedPage{}, err
	}
	page, err := f.node.State().Feed(query)
	if err == nil && !page.Ahead {
		return page, nil
	}
	// The cursor may be from a node that has got further than this one.
	if err := f.node.Barrier(ctx); err != nil {
		return fsm.FeedPage{}, err
	}
	if page, err = f.node.State().Feed(query); err != nil || page.Ahead {
		return page, NewProblem(http.StatusConflict, CodeResync,
			"the cursor is from before a restore or a recovery, or from another realm; drop what you have cached and start again without after")
	}
	return page, nil
}
