package goclient

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// A replica is one process of an application. Its long polls never return, so it
// learns of a revocation only by its own doing.
type replica struct {
	client.Middleware
	checks atomic.Int64 // calls about a session or a token
}

func (p *replica) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Query().Has("wait") {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	if strings.HasPrefix(r.URL.Path, "/session/") || strings.HasPrefix(r.URL.Path, "/token/") {
		p.checks.Add(1)
	}
	return http.DefaultTransport.RoundTrip(r)
}

func startReplica(t *testing.T, c *testcluster.Cluster) *replica {
	p := &replica{}
	dsm := ok(client.New(client.Config{
		Endpoints: c.URLs(), ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret,
		HTTPClient: &http.Client{Transport: p}, FailoverAfter: time.Hour, MaxAttempts: 1, Timeout: time.Hour,
	}))
	p.Cache = ok(client.NewCache(dsm, client.CacheConfig{MaxStaleness: time.Hour, SealKeys: [][]byte{[]byte(testcluster.ClusterSecret)}}))
	t.Cleanup(p.Cache.Close)
	testkit.NoError(t, p.Cache.WaitFresh(t.Context()))
	return p
}

// A browser holds one cookie. A copy of it is a copy of the cookie.
type browser struct {
	t                      *testing.T
	cookie, agent, address string
	earlier                []string // cookies of the same name under other paths, which are sent first
}

func newBrowser(t *testing.T) browser {
	return browser{t: t, agent: "Browser/1", address: "192.0.2.1:1000"}
}

func (b *browser) request() *http.Request {
	r := httptest.NewRequestWithContext(b.t.Context(), http.MethodGet, "/", nil)
	r.RemoteAddr = b.address
	r.Header.Set("User-Agent", b.agent)
	for _, value := range b.earlier {
		r.AddCookie(&http.Cookie{Name: "__Host-session", Value: value})
	}
	if b.cookie != "" {
		r.AddCookie(&http.Cookie{Name: "__Host-session", Value: b.cookie})
	}
	return r
}

func (b *browser) send(handler http.HandlerFunc) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	handler(w, b.request())
	for _, line := range w.Header().Values("Set-Cookie") {
		if b.cookie = ok(http.ParseSetCookie(line)).Value; len(line) > 4000 {
			b.t.Errorf("a cookie has %d bytes", len(line))
		}
	}
	return w
}

func (b *browser) start(how func(http.ResponseWriter, *http.Request, client.Spec) (client.Identity, error), spec client.Spec) (who client.Identity, err error) {
	b.send(func(w http.ResponseWriter, r *http.Request) { who, err = how(w, r, spec) })
	return who, err
}

func (b *browser) take(p *replica, grant client.Grant) (err error) {
	b.send(func(w http.ResponseWriter, r *http.Request) { err = p.SetGrant(w, r, grant) })
	return err
}

func (b *browser) takeID(p *replica, id string) (err error) {
	b.send(func(w http.ResponseWriter, r *http.Request) { err = p.SetCookie(r.Context(), w, id) })
	return err
}

func (b *browser) logOut(p *replica) (err error) {
	b.send(func(w http.ResponseWriter, r *http.Request) { err = p.LogOut(w, r, client.Attribution{}) })
	return err
}

// gets checks the statuses of a page for any session, for a user, and for the scopes
// cart and pay. Each page must also be told the right identity.
func (b *browser) gets(p *replica, statuses, identity string) {
	b.t.Helper()
	page := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if got := fmt.Sprint(client.SessionSubject(r.Context()), client.SessionScopes(r.Context())); got != identity {
			b.t.Errorf("the page is told %q, want %q", got, identity)
		}
	})
	var got []int
	for _, guarded := range []http.Handler{p.Wrap(page), p.RequireUser(page), p.RequireScope("cart", page), p.RequireScope("cart pay", page)} {
		got = append(got, b.send(guarded.ServeHTTP).Code)
	}
	if fmt.Sprint(got) != "["+statuses+"]" {
		b.t.Errorf("got %v, want [%s]", got, statuses)
	}
}

func (b *browser) isOut(p *replica) {
	b.t.Helper()
	b.gets(p, "401 401 401 401", "")
}

func aBrowserFromVisitToLogout(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, user := t.Context(), connect(c, testcluster.RootClient), rand.Text()
	p, other, b := startReplica(t, c), startReplica(t, c), newBrowser(t)
	b.isOut(p)
	visit := ok(b.start(p.StartVisit, client.Spec{Policy: "shop", Scopes: []string{"cart"}}))
	b.gets(p, "200 401 200 401", "[cart]")
	want(t, client.ErrInvalidRequest, errOf(b.start(p.LogIn, client.Spec{})))
	want(t, client.ErrInvalidRequest, errOf(b.start(p.StartVisit, client.Spec{Subject: user})))

	planted := b
	login := ok(b.start(p.LogIn, client.Spec{Policy: "shop", Subject: user, Era: user, Scopes: []string{"cart"}}))
	planted.isOut(p)
	b.gets(other, "200 200 200 403", user+"[cart]")
	if calls := other.checks.Load(); calls != 0 {
		t.Errorf("a replica made %d calls to learn who the user is", calls)
	}

	weaker := b
	stronger := ok(b.start(p.StepUp, client.Spec{Scopes: []string{"pay", "cart"}}))
	weaker.isOut(p)
	b.gets(other, "200 200 200 200", user+"[cart pay]")
	if first, second := ok(dsm.Record(ctx, login.ID)), ok(dsm.Record(ctx, stronger.ID)); first.Replaces != visit.ID ||
		second.Replaces != login.ID || second.Era != user || second.Device != (client.Device{UserAgent: b.agent, IPAddress: "192.0.2.1"}) {
		t.Errorf("recorded %+v and %+v", first, second)
	}
	if own := ok(p.OwnSessions(b.request())); len(own) != 1 || own[0].ID != stronger.ID {
		t.Errorf("the user's sessions are %+v", own)
	}

	stolen := b
	for range 2 {
		want(t, nil, b.logOut(p))
	}
	stolen.isOut(p)
	if b.cookie != "" {
		t.Error("the cookie is still set")
	}
}

func aStepUpNeedsALiveLogin(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p, b := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c), newBrowser(t)
	spec := client.Spec{Subject: rand.Text()}
	want(t, client.ErrNotFound, errOf(b.start(p.StepUp, spec)))
	ok(b.start(p.StartVisit, client.Spec{}))
	want(t, client.ErrNoUser, errOf(b.start(p.StepUp, spec)))
	login := ok(b.start(p.LogIn, spec))
	want(t, client.ErrInvalidRequest, errOf(b.start(p.StepUp, client.Spec{Subject: "another"})))
	ok(dsm.Revoke(ctx, login.ID, client.Attribution{}))
	want(t, client.ErrRevoked, errOf(b.start(p.StepUp, spec)))
	if records := all(dsm.RecordsOf(ctx, spec.Subject, client.RecordQuery{})); len(records) != 1 {
		t.Errorf("a refused step-up left %+v", records)
	}
	for _, cookie := range []string{b.cookie, "junk"} {
		b.cookie = cookie
		ok(b.start(p.LogIn, spec))
		b.gets(p, "200 200 403 403", spec.Subject+"[]")
	}
}

func aCookieFromBeforeABindIsRefused(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c)
	visit := ok(dsm.Issue(ctx, client.Spec{}, client.Device{}))
	byID, byGrant, user, userByID := newBrowser(t), newBrowser(t), newBrowser(t), newBrowser(t)
	want(t, nil, byID.takeID(p, visit.ID))
	want(t, nil, byGrant.take(p, visit))
	byID.gets(p, "200 401 401 401", "[]")
	byGrant.gets(p, "200 401 401 401", "[]")

	bound := ok(dsm.Bind(ctx, visit.Token, "ada", "cart"))
	want(t, nil, userByID.takeID(p, bound.ID))
	want(t, nil, user.take(p, bound))
	want(t, client.ErrNotFound, byGrant.take(p, visit))
	for _, planted := range []browser{byID, byGrant} {
		planted.isOut(p)
		planted.isOut(startReplica(t, c))
		want(t, nil, planted.logOut(p))
	}
	user.gets(startReplica(t, c), "200 200 200 403", "ada[cart]")
	userByID.gets(startReplica(t, c), "200 401 401 401", "[]")
	want(t, nil, errOf(dsm.Check(ctx, bound.ID)))
}

func aCookieIsHeldToItsDevice(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c)
	spec, own := client.Spec{Policy: "pinned", Subject: "ada"}, client.Device{UserAgent: "Browser/1", IPAddress: "192.0.2.1"}
	loggedIn, granted, grant := newBrowser(t), newBrowser(t), ok(dsm.Issue(ctx, spec, own))
	login := ok(loggedIn.start(p.LogIn, spec))
	want(t, nil, granted.take(p, grant))
	for _, b := range []browser{loggedIn, granted} {
		b.address = "[::ffff:192.0.2.1]:2000"
		b.gets(p, "200 200 403 403", "ada[]")
		otherAgent, otherAddress := b, b
		otherAgent.agent, otherAddress.address = "Browser/2", "192.0.2.2:1000"
		for _, thief := range []browser{otherAgent, otherAddress} {
			thief.isOut(p)
			want(t, client.ErrInvalidToken, thief.take(p, grant))
		}
		want(t, client.ErrInvalidToken, errOf(p.Cache.Open(ctx, b.cookie)))
		want(t, nil, errOf(p.Cache.OpenIdentity(ctx, b.cookie, own)))
	}
	for _, id := range []string{login.ID, grant.ID} {
		want(t, client.ErrInvalidRequest, errOf(p.Cache.Seal(ctx, id)))
	}
}

func aLogoutHoldsFromAnotherNetwork(t *testing.T, c *testcluster.Cluster) {
	p, b := startReplica(t, c), newBrowser(t)
	login := ok(b.start(p.LogIn, client.Spec{Policy: "pinned", Subject: "ada"}))
	b.address = "192.0.2.2:1000"
	want(t, nil, b.logOut(p))
	want(t, client.ErrRevoked, errOf(connect(c, testcluster.RootClient).Check(t.Context(), login.ID)))
}

func aDeadCookieDoesNotHideALiveOne(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p, user := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c), rand.Text()
	dead, visitor, stranger, b := newBrowser(t), newBrowser(t), newBrowser(t), newBrowser(t)
	ok(p.Cache.Revoke(ctx, ok(dead.start(p.LogIn, client.Spec{Subject: "former"})).ID, client.Attribution{}))
	ok(visitor.start(p.StartVisit, client.Spec{}))
	planted := ok(stranger.start(p.LogIn, client.Spec{Subject: "stranger"}))

	b.earlier = []string{"junk", dead.cookie}
	b.isOut(p)
	ok(b.start(p.LogIn, client.Spec{Subject: user}))
	b.earlier = append(b.earlier, visitor.cookie)
	b.gets(p, "200 200 403 403", user+"[]")
	stronger := ok(b.start(p.StepUp, client.Spec{Scopes: []string{"cart"}}))
	b.gets(p, "200 200 200 403", user+"[cart]")

	b.earlier = append(b.earlier, stranger.cookie)
	b.isOut(p)
	want(t, nil, b.logOut(p))
	for _, id := range []string{stronger.ID, planted.ID} {
		want(t, client.ErrRevoked, errOf(dsm.Check(ctx, id)))
	}
}

func anIDGivesNoIdentity(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p, b := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c), newBrowser(t)
	grant := ok(dsm.Issue(ctx, client.Spec{Policy: "oauth", Subject: "ada", Scopes: []string{"cart", "pay"}}, client.Device{}))
	if who := ok(p.Cache.OpenIdentity(ctx, ok(p.Cache.SealGrant(ctx, grant, client.Device{})), client.Device{})); who.Subject != "ada" || len(who.Scopes) != 2 {
		t.Errorf("the grant opens as %+v", who)
	}
	for _, partial := range []client.Grant{{ID: grant.ID}, {Token: grant.ID}, {Token: grant.AccessToken}, {AccessToken: grant.AccessToken}} {
		want(t, client.ErrInvalidToken, b.take(p, partial))
	}
	want(t, nil, b.takeID(p, grant.ID))
	b.gets(p, "200 401 401 401", "[]")
	want(t, nil, b.logOut(p))
	want(t, client.ErrRevoked, errOf(dsm.Check(ctx, grant.ID)))
}

func aCookieTooLargeChangesNothing(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, p, b := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c), newBrowser(t)
	spec := client.Spec{Subject: rand.Text()}
	ok(b.start(p.LogIn, spec))
	var err error
	for err == nil {
		spec.Scopes = append(spec.Scopes, fmt.Sprintf("%064d", len(spec.Scopes)))
		_, err = b.start(p.StepUp, spec)
	}
	if want(t, client.ErrInvalidRequest, err); !strings.Contains(err.Error(), "may have 4000") || len(b.cookie) < 3700 {
		t.Errorf("after a cookie of %d bytes: %v", len(b.cookie), err)
	}
	b.gets(p, "200 200 403 403", fmt.Sprint(spec.Subject, spec.Scopes[:len(spec.Scopes)-1]))

	spec.Scopes = append(spec.Scopes, strings.Repeat("x", 200))
	want(t, client.ErrInvalidRequest, errOf(p.Cache.SealGrant(ctx, ok(dsm.Issue(ctx, spec, client.Device{})), client.Device{})))
}
