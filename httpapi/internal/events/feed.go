package events

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// maxWait is the longest that a poll waits, whatever it asks for.
const maxWait = 5 * time.Minute

const (
	// smallPage is the most entries that are read without one of the caller's turns.
	smallPage = 100
	// All polls wake at any news. One that finds nothing rests this long for each
	// poll of its caller's, which bounds the work of them all.
	restEachPoll = 50 * time.Microsecond
)

// FeedCluster is what the feed needs of a node.
type FeedCluster interface {
	State() *fsm.Machine
	Latest() fsm.Time
	News() <-chan struct{}
	Sync(ctx context.Context) error
	Barrier(ctx context.Context) error
}

// FeedRoutes serves GET /expiry/.
func FeedRoutes(node FeedCluster) []httpkit.Route {
	return []httpkit.Route{{Method: http.MethodGet, Pattern: "/expiry/", Scopes: auth.ScopeRead, Lane: httpkit.LaneWait, Handler: feed{node}.serve}}
}

type feed struct{ node FeedCluster }

func (f feed) serve(w http.ResponseWriter, r *httpkit.Request) error {
	query, wait, err := parseFeedQuery(r)
	if err != nil {
		return err
	}
	if wait > 0 {
		httpkit.AllowTime(w, wait)
	}
	page, err := f.poll(r, query, wait)
	if err != nil {
		return err
	}
	answer := feedAnswer{
		Sessions: make([]feedEntry, len(page.Items)), Cursor: page.Cursor.String(), More: page.More,
		// A revocation is purged only after its session's mandatory expiry, so a
		// reader of revocations alone has missed nothing that it needed.
		Missed: page.Missed && query.Expired,
		Time:   httpkit.Time(f.node.Latest()), Epoch: strconv.FormatInt(int64(page.Cursor.Epoch), 16),
	}
	for i, item := range page.Items {
		answer.Sessions[i] = feedEntry{item.ID, item.State.String(), httpkit.Time(item.EndedAt), httpkit.Time(item.MandatoryExpiry)}
	}
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}

type feedAnswer struct {
	Sessions []feedEntry  `json:"sessions"`
	Cursor   string       `json:"cursor"`
	More     bool         `json:"more"`
	Missed   bool         `json:"missed,omitzero"`
	Time     httpkit.Time `json:"time"`
	Epoch    string       `json:"epoch"`
}

type feedEntry struct {
	ID              string       `json:"id"`
	State           string       `json:"state"`
	EndedAt         httpkit.Time `json:"ended_at"`
	MandatoryExpiry httpkit.Time `json:"mandatory_expiry"`
}

func parseFeedQuery(r *httpkit.Request) (query fsm.FeedQuery, wait time.Duration, err error) {
	q, err := r.Query("after", "wait", "include", "limit", "cursor")
	if err != nil {
		return query, 0, err
	}
	query = fsm.FeedQuery{Realm: r.Principal.Realm, Revoked: true, SkipLapsed: true, Expired: q["include"] != ""}
	if query.Expired && q["include"] != "expired" {
		return query, 0, httpkit.BadRequest("include can only be expired")
	}
	if query.After, err = fsm.ParseCursor(cmp.Or(q["after"], q["cursor"])); err != nil {
		return query, 0, httpkit.BadRequest("after must be the cursor of an earlier answer; leave it out to start at the beginning")
	}
	if query.Limit, err = q.Limit(); err != nil {
		return query, 0, err
	}
	asked, err := q.Duration("wait")
	return query, min(asked.Std(), maxWait), err
}

// poll reads the feed until it has something to tell or wait has passed.
func (f feed) poll(r *httpkit.Request, query fsm.FeedQuery, wait time.Duration) (fsm.FeedPage, error) {
	timeout := time.NewTimer(wait)
	defer timeout.Stop()
	for last, woken := wait == 0, false; ; woken = true {
		news := f.node.News()
		page, err := f.readPage(r, query)
		if err != nil || last || len(page.Items) > 0 || page.Missed && query.Expired {
			return page, err
		}
		query.After = page.Cursor
		if woken {
			time.Sleep(time.Duration(httpkit.InProgress(r)) * restEachPoll)
		}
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

// readPage is read, in one of the caller's turns if the page is large.
func (f feed) readPage(r *httpkit.Request, query fsm.FeedQuery) (fsm.FeedPage, error) {
	small := query
	small.Limit = min(query.Limit, smallPage)
	page, err := f.read(r.Context(), small)
	if err != nil || !page.More || small.Limit == query.Limit {
		return page, err
	}
	if len(page.Items) > 0 { // or the poll would go on waiting, with the turn
		if err := httpkit.TakeTurn(r); err != nil {
			return fsm.FeedPage{}, err
		}
	}
	return f.read(r.Context(), query)
}

// read returns a page that, if it is the last, has every revocation answered so far.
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
		return page, httpkit.NewProblem(http.StatusConflict, httpkit.CodeResync,
			"the cursor is from before a restore or a recovery, or from another realm; drop what you have cached and start again without after")
	}
	return page, nil
}
