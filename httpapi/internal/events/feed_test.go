package events_test

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

type feedNode struct{ *solo.Node }

func (n feedNode) Latest() fsm.Time               { return n.Now() }
func (n feedNode) Sync(ctx context.Context) error { return n.Barrier(ctx) }

// longFeed serves a feed of the returned ids. A caller may have two requests in progress.
func longFeed(length int) (*solo.Node, http.Handler, []string) {
	node, ids := solo.New(), make([]string, length)
	for i := range ids {
		ids[i] = `"é<` + strconv.Itoa(i)
	}
	node.Revoke("default", time.Hour, ids...)
	callers := principalsByToken{"app": {Realm: "default", ClientID: "app", Caller: "app", Scopes: auth.ScopeRead}}
	return node, httpapi.New(httpapi.Config{Auth: callers, MaxInFlight: 2}, httpapi.FeedRoutes(feedNode{node})...), ids
}

type feedList struct {
	Sessions []struct{ ID string }
	Cursor   string
	More     bool
}

func (l feedList) ids() (ids []string) {
	for _, s := range l.Sessions {
		ids = append(ids, s.ID)
	}
	return ids
}

func TestFeedWithNoParametersIsTheWholeList(t *testing.T) {
	t.Parallel()
	for _, length := range []int{1000, 1100, 3000} {
		node, handler, ids := longFeed(length)
		server := httptest.NewServer(handler)
		defer server.Close()
		api := testkit.NewCaller(t, server.URL).With("Authorization: Bearer app")
		for _, path := range []string{"/expiry/", "/expiry/?after="} {
			got := decoded[feedList](api.Must(http.StatusOK, http.MethodGet, path, ""))
			if !slices.Equal(got.ids(), ids) || got.More || got.Cursor != node.State().FeedHead("default").String() {
				t.Errorf("%s lists %d of %d, with more %v and the cursor %s", path, len(got.Sessions), length, got.More, got.Cursor)
			}
		}
		if page := decoded[feedList](api.Must(http.StatusOK, http.MethodGet, "/expiry/?wait=0", "")); len(page.Sessions) != 1000 || page.More != (length > 1000) {
			t.Errorf("a page has %d of %d, with more %v", len(page.Sessions), length, page.More)
		}
	}
}

// A watchedWriter calls a function before each part of an answer is written.
type watchedWriter struct {
	http.ResponseWriter
	beforeWrite func()
}

func (w watchedWriter) Write(p []byte) (int, error) {
	w.beforeWrite()
	return w.ResponseWriter.Write(p)
}

func TestFeedThatCannotBeFinishedDoesNotLookWhole(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*solo.Node){
		"quorum lost": func(n *solo.Node) { n.SetCutOff(true) },
		"restored":    (*solo.Node).NewEpoch,
	} {
		node, handler, _ := longFeed(1100)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Header.Set("Authorization", "Bearer app")
			handler.ServeHTTP(watchedWriter{w, func() { fault(node) }}, r)
		}))
		defer server.Close()
		resp, err := server.Client().Get(server.URL + "/expiry/")
		testkit.NoError(t, err)
		body, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if err == nil || json.Valid(body) {
			t.Errorf("%s: read %d bytes, with the error %v", name, len(body), err)
		}
	}
}

func TestStalledReadersOfTheWholeFeedHoldNoPlaceOrTurn(t *testing.T) {
	t.Parallel()
	_, handler, ids := longFeed(2100)
	release := make(chan struct{})
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(release)
	for range 40 { // more than a caller has of either
		stalled := make(chan struct{})
		stall := sync.OnceFunc(func() { close(stalled) })
		readers.Go(func() {
			defer stall()
			w, r, parts := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/expiry/", nil), 0
			r.Header.Set("Authorization", "Bearer app")
			handler.ServeHTTP(watchedWriter{w, func() {
				if parts++; parts == 3 { // the last, for which it took a place and a turn anew
					stall()
					<-release
				}
			}}, r)
			var got feedList
			if err := json.Unmarshal(w.Body.Bytes(), &got); err != nil || !slices.Equal(got.ids(), ids) || parts != 3 {
				t.Errorf("got %d with %d entries in %d parts: %v", w.Code, len(got.Sessions), parts, err)
			}
		})
		<-stalled
	}
}
