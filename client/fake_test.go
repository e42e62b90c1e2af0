package client

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// A fakeCluster stands in for the network and the nodes under testing/synctest,
// where sockets would keep time from moving. Its clock is years off the client's.
type fakeCluster struct {
	t   testing.TB
	mux *http.ServeMux

	mu       sync.Mutex
	epoch    int
	format1  bool // it neither records nor tells a binding
	sessions map[string]*fakeSession
	feed     []Event
	news     chan struct{}
	keys     map[string]*ecdsa.PrivateKey
	calls    map[string]int           // by route
	down     map[string]bool          // routes that cannot be reached
	slow     map[string]time.Duration // routes whose answers are delayed
}

type fakeSession struct {
	created, mandatory, active time.Time
	window                     time.Duration
	revoked                    bool
	bindingFields
}

const (
	routeCheck     = "GET /session/{id}"
	routeTouch     = "POST /session/{id}"
	routeRevoke    = "DELETE /session/{id}"
	routeChecks    = "POST /session-checks"
	routeFeed      = "GET /expiry/"
	routeKeys      = "GET /.well-known/jwks.json"
	routeSubscribe = "PUT /subscriptions/{name}"
	routeLeave     = "DELETE /subscriptions/{name}"
)

func newFakeCluster(t testing.TB) *fakeCluster {
	f := &fakeCluster{
		t: t, mux: http.NewServeMux(), news: make(chan struct{}),
		sessions: map[string]*fakeSession{}, keys: map[string]*ecdsa.PrivateKey{},
		calls: map[string]int{}, down: map[string]bool{}, slow: map[string]time.Duration{},
	}
	for route, handler := range map[string]func(http.ResponseWriter, *http.Request) any{
		routeCheck: f.serveSession, routeTouch: f.serveSession, routeRevoke: f.serveSession,
		routeChecks: f.serveChecks, routeFeed: f.serveFeed, routeKeys: f.serveKeys,
		routeSubscribe: func(http.ResponseWriter, *http.Request) any { return nil },
		routeLeave:     func(http.ResponseWriter, *http.Request) any { return nil },
		"POST /oauth/token": func(http.ResponseWriter, *http.Request) any {
			return map[string]any{"access_token": "token", "expires_in": 3600}
		},
	} {
		f.mux.HandleFunc(route, func(w http.ResponseWriter, r *http.Request) {
			f.mu.Lock()
			defer f.mu.Unlock()
			_ = json.NewEncoder(w).Encode(handler(w, r))
		})
	}
	return f
}

func (f *fakeCluster) now() time.Time { return time.Now().AddDate(7, 0, 0) }

func (f *fakeCluster) RoundTrip(r *http.Request) (*http.Response, error) {
	_, route := f.mux.Handler(r)
	f.mu.Lock()
	f.calls[route]++
	f.mu.Unlock()
	w := httptest.NewRecorder()
	f.mux.ServeHTTP(w, r.WithContext(r.Context()))
	f.mu.Lock()
	down, delay := f.down[route], f.slow[route]
	f.mu.Unlock()
	if down {
		return nil, errors.New("cut off")
	}
	if delay > 0 {
		wait.Sleep(r.Context(), delay)
	}
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	return w.Result(), nil
}

func (f *fakeCluster) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fakeCluster) cut(route string, down bool)         { f.change(func() { f.down[route] = down }) }
func (f *fakeCluster) delay(route string, d time.Duration) { f.change(func() { f.slow[route] = d }) }
func (f *fakeCluster) revoke(id string)                    { f.change(func() { f.end(id) }) }

func (f *fakeCluster) count(route string) (n int) {
	f.change(func() { n = f.calls[route] })
	return n
}

func (f *fakeCluster) create(id string, lifetime, window time.Duration) {
	f.change(func() {
		f.sessions[id] = &fakeSession{bindingFields: bindingFields{Binding: "none"}, created: f.now(), mandatory: f.now().Add(lifetime), active: f.now(), window: window}
	})
}

// visit creates a session that can be bound.
func (f *fakeCluster) visit(id string) {
	f.create(id, time.Hour, 0)
	f.change(func() { f.sessions[id].Bindable = true })
}

func (f *fakeCluster) bind(id string) {
	f.change(func() {
		if f.sessions[id].bindingFields = (bindingFields{Binding: "bound"}); !f.format1 {
			f.sessions[id].BoundAt = f.now()
		}
	})
}

func (f *fakeCluster) binding(id string) bindingFields {
	if f.format1 {
		return bindingFields{}
	}
	return f.sessions[id].bindingFields
}

// restore starts a new history in which no session exists.
func (f *fakeCluster) restore() {
	f.change(func() {
		f.epoch++
		f.sessions, f.feed = map[string]*fakeSession{}, nil
		f.announce()
	})
}

func (f *fakeCluster) end(id string) {
	f.sessions[id].revoked = true
	f.feed = append(f.feed, Event{id, Revoked, f.now(), f.sessions[id].mandatory})
	f.announce()
}

func (f *fakeCluster) announce() {
	close(f.news)
	f.news = make(chan struct{})
}

func (f *fakeCluster) cursor(position int) string { return fmt.Sprintf("%d-%08d", f.epoch, position) }

func (s *fakeSession) deadline() time.Time {
	if idle := s.active.Add(s.window); s.window > 0 && idle.Before(s.mandatory) {
		return idle
	}
	return s.mandatory
}

func (f *fakeCluster) state(id string, touch bool) State {
	s := f.sessions[id]
	switch {
	case s == nil:
		return NotFound
	case s.revoked:
		return Revoked
	case !f.now().Before(s.deadline()):
		return Expired
	case touch:
		s.active = f.now()
	}
	return Active
}

func problem(w http.ResponseWriter, status int, code State) any {
	w.WriteHeader(status)
	return map[string]any{"code": code, "detail": "refused"}
}

func (f *fakeCluster) serveSession(w http.ResponseWriter, r *http.Request) any {
	id := r.PathValue("id")
	switch state := f.state(id, r.Method == http.MethodPost); state {
	case NotFound:
		return problem(w, http.StatusNotFound, state)
	case Revoked, Expired:
		return problem(w, http.StatusGone, state)
	}
	s := f.sessions[id]
	if r.Method == http.MethodDelete {
		f.end(id)
	}
	w.Header().Set("Date", f.now().UTC().Format(http.TimeFormat))
	w.Header().Set("Expires", s.deadline().UTC().Format(http.TimeFormat))
	w.Header().Set("DSM-Expires-In", fmt.Sprint(s.deadline().Sub(f.now()).Milliseconds()))
	b := f.binding(id)
	w.Header().Set("DSM-Binding", b.Binding)
	if b.Bindable {
		w.Header().Set("DSM-Bindable", "true")
	}
	w.Header().Set("DSM-Bound-At", formatTime(b.BoundAt))
	if r.Header.Get("Prefer") == "bind-device" {
		w.Header().Set("DSM-Bind-Device", bindNothing)
	}
	return map[string]any{"created_at": s.created, "mandatory_expiry": s.mandatory, "inactivity_window": s.window.Seconds()}
}

func (f *fakeCluster) serveChecks(_ http.ResponseWriter, r *http.Request) any {
	var body struct {
		IDs   []string
		Touch bool
	}
	if err := json.NewDecoder(r.Body).Decode(&body); err != nil {
		f.t.Error(err)
	}
	var results []checkResult
	for _, id := range body.IDs {
		result := checkResult{State: f.state(id, body.Touch && !f.down[routeChecks])}
		if result.State == Active {
			result.ExpiresAt, result.bindingFields = f.sessions[id].deadline(), f.binding(id)
		}
		results = append(results, result)
	}
	return map[string]any{"time": f.now(), "sessions": results}
}

func (f *fakeCluster) serveFeed(w http.ResponseWriter, r *http.Request) any {
	epoch, position, resumed := strings.Cut(r.FormValue("after"), "-")
	from, _ := strconv.Atoi(position)
	patience, _ := time.ParseDuration(r.FormValue("wait") + "s")
	if news := f.news; patience > 0 && from == len(f.feed) {
		f.mu.Unlock()
		select {
		case <-news:
		case <-time.After(patience):
		case <-r.Context().Done():
		}
		f.mu.Lock()
	}
	if resumed && epoch != strconv.Itoa(f.epoch) {
		return problem(w, http.StatusConflict, "resync")
	}
	return feedAnswer{FeedPage: FeedPage{Events: f.feed[from:], Cursor: f.cursor(len(f.feed))}, Epoch: strconv.Itoa(f.epoch), Time: f.now()}
}

func (f *fakeCluster) serveKeys(http.ResponseWriter, *http.Request) any {
	keys := []any{map[string]string{"kty": "OKP", "crv": "Ed448", "kid": "unusable"}}
	for id, key := range f.keys {
		keys = append(keys, jose.JSONWebKey{KeyID: id, Key: key.Public()})
	}
	return map[string]any{"keys": keys}
}

func newKey(t testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testkit.NoError(t, err)
	return key
}

// cache returns a fresh cache that the test's clean-up closes.
func (f *fakeCluster) cache(cfg CacheConfig) *Cache {
	f.t.Helper()
	c, err := New(Config{Endpoints: []string{"http://dsm.test"}, ClientID: "app", ClientSecret: "s", HTTPClient: &http.Client{Transport: f}})
	testkit.NoError(f.t, err)
	cfg.Logger = slog.New(slog.DiscardHandler)
	cache, err := NewCache(c, cfg)
	testkit.NoError(f.t, err)
	f.t.Cleanup(cache.Close)
	testkit.NoError(f.t, cache.WaitFresh(f.t.Context()))
	return cache
}

func wantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func (f *fakeCluster) wantCalls(route string, want int) {
	f.t.Helper()
	if got := f.count(route); got != want {
		f.t.Fatalf("%d calls of %s, want %d", got, route, want)
	}
}
