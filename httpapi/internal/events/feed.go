package events

import (
	"cmp"
	"context"
	"net/http"
	"slices"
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
	q, err := r.Query("after", "wait", "include", "limit", "cursor")
	if err != nil {
		return err
	}
	query, wait, err := parseFeedQuery(q, r.Principal.Realm)
	if err != nil {
		return err
	}
	if wait > 0 {
		httpkit.AllowTime(w, wait)
	}
	page, err := f.poll(r, query, wait)
	if err == nil && wait > 0 {
		err = httpkit.Reauthenticate(r)
	}
	if err != nil {
		return err
	}
	if page.More && asksForAll(q) {
		return f.stream(w, r, query, page)
	}
	// A revocation is purged only after its session's mandatory expiry, so a
	// reader of revocations alone has missed nothing that it needed.
	page.Missed = page.Missed && query.Expired
	body := appendEntries([]byte(answerStart), page.Items)
	httpkit.WriteBody(w, http.StatusOK, httpkit.JSONType, f.appendEnd(body, page))
	return nil
}

// asksForAll reports whether the caller gave no parameter, and so may know nothing of paging.
func asksForAll(q httpkit.Query) bool {
	for _, value := range q {
		if value != "" {
			return false
		}
	}
	return true
}

// stream answers with page and all that follow it, as one list. It holds one page at
// a time, and no lock, place or turn while the caller reads. An error breaks the
// connection, so that part of the list cannot pass for the whole.
func (f feed) stream(w http.ResponseWriter, r *httpkit.Request, query fsm.FeedQuery, page fsm.FeedPage) (err error) {
	w.Header().Set("Content-Type", httpkit.JSONType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	part := appendEntries([]byte(answerStart), page.Items)
	for page.More && r.Method != http.MethodHead {
		query.After = page.Cursor
		httpkit.AllowTime(w, 0)
		if _, err := w.Write(part); err != nil {
			return err
		}
		if err := httpkit.Resume(r); err != nil {
			return err
		}
		if page, err = f.read(r.Context(), query); err != nil {
			return err
		}
		if part = part[:0]; len(page.Items) > 0 {
			part = appendEntries(append(part, ','), page.Items)
		}
	}
	page.Missed = false
	_, err = w.Write(append(f.appendEnd(part, page), '\n'))
	return err
}

// An answer is answerStart, the entries and appendEnd.
const answerStart = `{"sessions":[`

func appendEntries(b []byte, items []fsm.FeedItem) []byte {
	const typicalEntry = 136
	b = slices.Grow(b, typicalEntry*(len(items)+1))
	for i, item := range items {
		if i > 0 {
			b = append(b, ',')
		}
		b = httpkit.AppendString(append(b, `{"id":`...), item.ID)
		b = httpkit.AppendString(append(b, `,"state":`...), item.State.String())
		b = httpkit.AppendTime(append(b, `,"ended_at":`...), item.EndedAt)
		b = append(httpkit.AppendTime(append(b, `,"mandatory_expiry":`...), item.MandatoryExpiry), '}')
	}
	return b
}

// appendEnd closes an answer after the entries of its last page.
func (f feed) appendEnd(b []byte, last fsm.FeedPage) []byte {
	b = httpkit.AppendString(append(b, `],"cursor":`...), last.Cursor.String())
	b = strconv.AppendBool(append(b, `,"more":`...), last.More)
	if last.Missed {
		b = append(b, `,"missed":true`...)
	}
	b = httpkit.AppendTime(append(b, `,"time":`...), f.node.Latest())
	b = httpkit.AppendString(append(b, `,"epoch":`...), strconv.FormatInt(int64(last.Cursor.Epoch), 16))
	return append(b, '}')
}

func parseFeedQuery(q httpkit.Query, realm string) (query fsm.FeedQuery, wait time.Duration, err error) {
	query = fsm.FeedQuery{Realm: realm, Revoked: true, SkipLapsed: true, Expired: q["include"] != ""}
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
