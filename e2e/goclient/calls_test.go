package goclient

import (
	"crypto/rand"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func ok[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errOf[T any](_ T, err error) error { return err }

func want(t *testing.T, want, err error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got error %v, want %v", err, want)
	}
}

func all[T any](seq iter.Seq2[T, error]) (items []T) {
	for item, err := range seq {
		items = append(items, ok(item, err))
	}
	return items
}

func sessionLife(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm := t.Context(), connect(c, testcluster.RootClient)
	id := "a/b;method=DELETE %41+=|é?#" + rand.Text()
	spec := client.Spec{MaxLifetime: time.Hour, InactivityWindow: 90500 * time.Millisecond, Subject: id, Era: "e", Scopes: []string{"b", "a"}}
	want(t, client.ErrNotFound, errOf(dsm.Check(ctx, id)))
	want(t, client.ErrNotFound, errOf(dsm.Revoke(ctx, id, client.Attribution{})))

	p := ok(dsm.Create(ctx, id, spec))
	if p.MandatoryExpiry.Sub(p.CreatedAt) != time.Hour || p.InactivityWindow != spec.InactivityWindow || p.ExpiresIn <= 0 || p.ExpiresIn > p.InactivityWindow {
		t.Errorf("created %+v", p)
	}
	want(t, client.ErrConflict, errOf(dsm.Create(ctx, id, spec)))
	want(t, nil, errOf(dsm.Put(ctx, id, spec)))
	want(t, client.ErrInvalidRequest, errOf(dsm.Put(ctx, id, client.Spec{Subject: "another"})))
	want(t, nil, errOf(dsm.Touch(ctx, id)))
	if !slices.Contains(all(dsm.Sessions(ctx)), id) {
		t.Error("not listed")
	}

	why := client.Attribution{By: "help desk", Reason: "lost & found"}
	if first, second := ok(dsm.Revoke(ctx, id, why)), ok(dsm.Revoke(ctx, id, why)); first != (client.Revocation{}) || !second.Repeat {
		t.Errorf("revoked with %+v, then %+v", first, second)
	}
	want(t, client.ErrRevoked, errOf(dsm.Touch(ctx, id)))
	r := ok(dsm.Record(ctx, id))
	if r.State != client.Revoked || r.RevokedBy != why.By || r.Reason != why.Reason || r.InactivityWindow != spec.InactivityWindow || !slices.Equal(r.Scopes, []string{"a", "b"}) {
		t.Errorf("recorded %+v", r)
	}
}

func expiryReachesChecksAndTheFeed(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, id := t.Context(), connect(c, testcluster.RootClient), rand.Text()
	ok(dsm.Create(ctx, id, client.Spec{MaxLifetime: time.Hour, InactivityWindow: 100 * time.Millisecond}))
	for q := (client.FeedQuery{IncludeExpired: true, Wait: time.Second}); ; {
		page := ok(dsm.Feed(ctx, q))
		if slices.ContainsFunc(page.Events, func(e client.Event) bool { return e.ID == id && e.State == client.Expired }) {
			break
		}
		q.After = page.Cursor
	}
	want(t, client.ErrExpired, errOf(dsm.Check(ctx, id)))
	want(t, client.ErrExpired, errOf(dsm.Revoke(ctx, id, client.Attribution{})))
}

func impossibleIDsAddressNothing(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm := t.Context(), connect(c, testcluster.RootClient)
	for _, id := range []string{"", ".", "..", " ", "a\n", "\xff", strings.Repeat("x", 257)} {
		want(t, client.ErrNotFound, errOf(dsm.Touch(ctx, id)))
		want(t, client.ErrInvalidRequest, errOf(dsm.Put(ctx, id, client.Spec{})))
	}
}

func credentialFaultsAreNotLogouts(t *testing.T, c *testcluster.Cluster) {
	ctx := t.Context()
	source := clientcredentials.Config{ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret, TokenURL: c.PublicURL + "/oauth/token", Scopes: []string{"session/list"}}
	narrow := ok(client.New(client.Config{Endpoints: c.URLs(), TokenSource: source.TokenSource(ctx)}))
	for dsm, wanted := range map[*client.Client]error{connect(c, "nobody"): client.ErrUnauthorized, narrow: client.ErrForbidden} {
		_, err := dsm.Check(ctx, "s")
		if !errors.Is(err, wanted) || client.LoggedOut(err) {
			t.Errorf("got %v, want %v", err, wanted)
		}
		cache := ok(client.NewCache(dsm, client.CacheConfig{Logger: slog.New(slog.DiscardHandler)}))
		want(t, wanted, cache.WaitFresh(ctx))
		cache.Close()
	}
}

func manySessionsSpanCallsAndPages(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, era := t.Context(), connect(c, testcluster.RootClient), rand.Text()
	ids := make([]string, 1100)
	var creating errgroup.Group
	creating.SetLimit(32)
	for i := range ids {
		ids[i] = fmt.Sprint(era, strings.Repeat("<", 50), i)
		creating.Go(func() error { return errOf(dsm.Put(ctx, ids[i], client.Spec{Era: era})) })
	}
	testkit.NoError(t, creating.Wait())

	selector := client.Selector{Era: era, CreatedFrom: time.Now().Add(-time.Hour)}
	if n := len(all(dsm.Records(ctx, client.RecordQuery{Selector: selector, State: client.Active}))); n != len(ids) {
		t.Errorf("%d records", n)
	}
	bulk := client.BulkRevocation{Selector: selector, Attribution: client.Attribution{Reason: "test"}, Except: ids[:1], DryRun: true}
	counted := ok(dsm.RevokeAll(ctx, bulk))
	bulk.DryRun = false
	if revoked := ok(dsm.RevokeAll(ctx, bulk)); revoked != len(ids)-1 || counted != revoked {
		t.Errorf("counted %d and revoked %d", counted, revoked)
	}
	states := slices.Concat([]client.State{client.NotFound, client.NotFound, client.Active}, slices.Repeat([]client.State{client.Revoked}, len(ids)-1))
	asked := append([]string{"unknown", ""}, ids...)
	if !slices.Equal(ok(dsm.CheckMany(ctx, asked)), states) || !slices.Equal(ok(dsm.TouchMany(ctx, asked)), states) {
		t.Error("the states are wrong, or out of order")
	}
}

func tokenLife(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm := t.Context(), connect(c, testcluster.RootClient)
	validate := func(token string, opts client.ValidateOptions) error { return errOf(dsm.Validate(ctx, token, opts)) }
	anonymous := ok(dsm.Issue(ctx, client.Spec{}, client.Device{}))
	bound := ok(dsm.Bind(ctx, anonymous.Token, "ada", "mail"))
	want(t, client.ErrConflict, errOf(dsm.Bind(ctx, bound.Token, "eve")))
	want(t, client.ErrNotFound, validate(anonymous.Token, client.ValidateOptions{}))
	want(t, client.ErrInvalidToken, validate("junk", client.ValidateOptions{}))
	want(t, client.ErrMissingScope, validate(bound.Token, client.ValidateOptions{Scope: "admin"}))
	if who := ok(dsm.Validate(ctx, bound.Token, client.ValidateOptions{Scope: "mail", Touch: true})); who.ID != anonymous.ID || who.Subject != "ada" {
		t.Errorf("validated as %+v", who)
	}
	ok(dsm.RevokeToken(ctx, bound.Token, client.Attribution{By: "ada", Reason: "logout"}))
	want(t, client.ErrRevoked, validate(bound.Token, client.ValidateOptions{}))

	spec, phone := client.Spec{Policy: "single", Subject: rand.Text()}, client.Device{UserAgent: "phone", IPAddress: "192.0.2.1"}
	only := ok(dsm.Issue(ctx, spec, phone))
	want(t, client.ErrConflict, errOf(dsm.Issue(ctx, spec, phone)))
	want(t, nil, validate(only.Token, client.ValidateOptions{Device: phone}))
	want(t, client.ErrInvalidToken, validate(only.Token, client.ValidateOptions{}))
}

func refreshOutcomes(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm := t.Context(), connect(c, testcluster.RootClient)
	rolling := ok(dsm.Issue(ctx, client.Spec{Policy: "rolling", Subject: "ada"}, client.Device{}))
	want(t, client.ErrTooEarly, errOf(dsm.Refresh(ctx, rolling.Token, client.RefreshOptions{})))

	first := ok(dsm.Issue(ctx, client.Spec{Policy: "oauth", Subject: "ada"}, client.Device{}))
	again := client.RefreshOptions{IdempotencyKey: rand.Text()}
	second := ok(dsm.Refresh(ctx, first.Token, again))
	if repeat := ok(dsm.Refresh(ctx, first.Token, again)); repeat.Token != second.Token || second.AccessExpiresIn < 14*time.Minute {
		t.Error("the repeat got another successor, or the access token has the wrong life")
	}
	want(t, client.ErrInvalidToken, errOf(dsm.Refresh(ctx, first.Token, client.RefreshOptions{})))
}

func ticketIsRedeemedOnce(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, subject := t.Context(), connect(c, testcluster.RootClient), rand.Text()
	session := ok(dsm.Issue(ctx, client.Spec{Subject: subject}, client.Device{}))
	ticket := ok(dsm.IssueTicket(ctx, client.Ticket{Purpose: "reset", Subject: subject, TTL: time.Hour, RevokeSessions: true}))
	want(t, client.ErrNotFound, errOf(dsm.RedeemTicket(ctx, ticket, "verify")))
	if got := ok(dsm.RedeemTicket(ctx, ticket, "reset")); got != subject {
		t.Errorf("redeemed for %q", got)
	}
	want(t, client.ErrRevoked, errOf(dsm.RedeemTicket(ctx, ticket, "reset")))
	want(t, client.ErrRevoked, errOf(dsm.Check(ctx, session.ID)))
}

func webhookCacheKeepsItsSubscriptionInAnotherRealm(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, id := t.Context(), connect(c, "north-app"), rand.Text()
	mux := http.NewServeMux()
	app := httptest.NewServer(mux)
	defer app.Close()
	// With an hour's bound the cache does not read the feed again during the test.
	hook := client.WebhookConfig{Name: "shop 1/a", URL: app.URL, Issuer: c.PublicURL + "/realms/north", Heartbeat: 1500 * time.Millisecond}
	cache := ok(client.NewCache(dsm, client.CacheConfig{MaxStaleness: time.Hour, Webhook: &hook}))
	defer cache.Close()
	mux.Handle("/", cache)
	testkit.NoError(t, cache.WaitFresh(ctx))
	if list := all(dsm.Subscriptions(ctx)); len(list) != 1 || list[0].Name != hook.Name || list[0].Heartbeat != hook.Heartbeat || list[0].URL != app.URL {
		t.Errorf("subscriptions: %+v", list)
	}

	ok(dsm.Create(ctx, id, client.Spec{}))
	testkit.NoError(t, cache.Check(ctx, id))
	ok(dsm.Revoke(ctx, id, client.Attribution{}))
	testkit.Eventually(t, func() error {
		if status := ok(dsm.Subscription(ctx, hook.Name)); cache.Check(ctx, id) == nil || status.State != "active" {
			return fmt.Errorf("not delivered: %+v", status)
		}
		return nil
	})
	cache.Close()
	want(t, client.ErrNotFound, errOf(dsm.Subscription(ctx, hook.Name)))
}

func backgroundActivityReachesTheRecord(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, id := t.Context(), connect(c, testcluster.RootClient), rand.Text()
	cache := ok(client.NewCache(dsm, client.CacheConfig{MaxStaleness: time.Minute}))
	defer cache.Close()
	testkit.NoError(t, cache.WaitFresh(ctx))
	created := ok(dsm.Create(ctx, id, client.Spec{InactivityWindow: time.Hour})).CreatedAt
	testkit.NoError(t, cache.Check(ctx, id))
	testkit.NoError(t, cache.Touch(ctx, id))
	testkit.Eventually(t, func() error {
		if !ok(dsm.Record(ctx, id)).LastActivity.After(created) {
			return errors.New("no activity yet")
		}
		return nil
	})
}

func endpointWithAWrongPathLogsNobodyOut(t *testing.T, c *testcluster.Cluster) {
	issuer := []string{c.PublicURL + "/realms/north"}
	for _, cfg := range []client.Config{
		{Endpoints: issuer, ClientID: "north-app", ClientSecret: testcluster.ClientSecret},
		{Endpoints: issuer, TokenSource: oauth2.StaticTokenSource(ok(connect(c, "north-app").Token(t.Context())))},
	} {
		_, err := ok(client.New(cfg)).Check(t.Context(), "s")
		if !errors.Is(err, client.ErrInvalidRequest) || client.LoggedOut(err) {
			t.Errorf("got %v", err)
		}
	}
}

func TestFeedTellsOfEventsPurgedBeforeTheyWereRead(t *testing.T) {
	t.Parallel()
	own := testcluster.Start(t, testcluster.Options{Voters: 1, Config: "cluster: {retention: 1s}"})
	ctx := t.Context()
	dsm := connect(own, testcluster.RootClient)
	start := ok(dsm.Feed(ctx, client.FeedQuery{})).Cursor
	ok(dsm.Create(ctx, "s", client.Spec{MaxLifetime: 100 * time.Millisecond}))
	testkit.Eventually(t, func() error {
		if page := ok(dsm.Feed(ctx, client.FeedQuery{After: start, IncludeExpired: true})); !page.Missed {
			return fmt.Errorf("got %+v", page)
		}
		return nil
	})
}
