package e2e

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

// The graces are long so that a slow machine cannot turn a race into a theft.
const tokenPolicies = `
realms:
  default:
    policies:
      patient: {token_ttl: 1h, reuse_grace: 5m}
      strict: {token_ttl: 1h, reuse_grace: 0s}
      replay: {token_ttl: 1h, reuse_grace: 5m, replay_in_grace: true}
      evict: {max_sessions: 3}
      deny: {max_sessions: 3, on_limit: deny}
      device: {bind_device: user_agent}
      rsa: {access_ttl: 5m, access_alg: RS256, access_audience: https://api.example}
`

func tokenBody(token string) string { return fmt.Sprintf(`{"token": %q}`, token) }

func issueUnder(n *testcluster.Node, policy string) testkit.Response {
	return n.Root().Must(201, "POST", "/session/", fmt.Sprintf(`{"policy": %q, "subject": "user", "scopes": ["a", "b"]}`, policy))
}

func refreshOn(n *testcluster.Node, status int, token string, headers ...string) (successor string) {
	return n.Root().Must(status, "POST", "/token/refresh", tokenBody(token), headers...).Field("token")
}

func expectOutcome(t *testing.T, c *testcluster.Cluster, token, want string) {
	t.Helper()
	for _, n := range c.Running() {
		if got := n.Root().Must(200, "POST", "/token/validate", tokenBody(token)).Field("outcome"); got != want {
			t.Errorf("node %s says %s, want %s", n.Name, got, want)
		}
	}
}

// racePosts sends one POST many times at once, over all nodes, and groups the
// answers by status.
func racePosts(t *testing.T, c *testcluster.Cluster, times int, path, body string) map[int][]testkit.Response {
	t.Helper()
	answers, start := make([]testkit.Response, times), make(chan struct{})
	var racers errgroup.Group
	for i := range answers {
		caller := c.Nodes[i%len(c.Nodes)].Root()
		racers.Go(func() (err error) {
			<-start
			answers[i], err = caller.Try("POST", path, body)
			return err
		})
	}
	close(start)
	if err := racers.Wait(); err != nil {
		t.Fatal(err)
	}
	byStatus := map[int][]testkit.Response{}
	for _, a := range answers {
		byStatus[a.Status] = append(byStatus[a.Status], a)
	}
	return byStatus
}

func expectStatuses(t *testing.T, answers map[int][]testkit.Response, want map[int]int) {
	t.Helper()
	got := map[int]int{}
	for status, group := range answers {
		got[status] = len(group)
	}
	if !maps.Equal(got, want) {
		t.Fatalf("answers by status: got %v, want %v", got, want)
	}
}

func TestRacesAcrossNodesHaveExactResults(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Config: tokenPolicies})

	old := issueUnder(c.Nodes[0], "patient").Field("token")
	refreshes := racePosts(t, c, 20, "/token/refresh", tokenBody(old))
	expectStatuses(t, refreshes, map[int]int{200: 1, 401: 19})
	expectOutcome(t, c, refreshes[200][0].Field("token"), "valid")
	expectOutcome(t, c, old, "invalid_token")

	ticket := c.Nodes[0].Root().Must(201, "POST", "/tickets/", `{"purpose": "p", "subject": "s", "ttl": "1h"}`).Field("token")
	redemptions := racePosts(t, c, 20, "/tickets/redeem", fmt.Sprintf(`{"purpose": "p", "token": %q}`, ticket))
	expectStatuses(t, redemptions, map[int]int{200: 1, 410: 19})

	expectStatuses(t, racePosts(t, c, 200, "/session/", `{"policy": "deny", "subject": "denied"}`), map[int]int{201: 3, 409: 197})
	expectStatuses(t, racePosts(t, c, 200, "/session/", `{"policy": "evict", "subject": "evicted"}`), map[int]int{201: 200})
	expectCapHeldThroughout(t, c.Nodes[1], "evicted", 3)
	var feed struct{ Sessions []struct{ ID string } }
	if c.Nodes[2].Root().Must(200, "GET", "/expiry/", "").Decode(&feed); len(feed.Sessions) != 197 {
		t.Errorf("the feed announces %d evictions, want 197", len(feed.Sessions))
	}
}

// expectCapHeldThroughout counts the subject's valid sessions at each moment
// at which one was created.
func expectCapHeldThroughout(t *testing.T, n *testcluster.Node, subject string, limit int) {
	t.Helper()
	var all struct {
		Records []struct {
			CreatedAt string `json:"created_at"`
			RevokedAt string `json:"revoked_at"`
		}
	}
	n.Root().Must(200, "GET", "/records/?subject="+subject, "").Decode(&all)
	most := 0
	for _, moment := range all.Records {
		valid := 0
		for _, r := range all.Records {
			if r.CreatedAt <= moment.CreatedAt && (r.RevokedAt == "" || moment.CreatedAt < r.RevokedAt) {
				valid++
			}
		}
		most = max(most, valid)
	}
	if most != limit {
		t.Errorf("at most %d sessions were valid at once, want %d", most, limit)
	}
}

func TestALostRefreshIsRecoveredAcrossALeaderKill(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: tokenPolicies})
	const key = "Idempotency-Key: 0f5e7c"
	leader := c.Leader()
	keyed, graced := issueUnder(leader, "strict").Field("token"), issueUnder(leader, "replay").Field("token")
	lostKeyed, lostGraced := refreshOn(leader, 200, keyed, key), refreshOn(leader, 200, graced)
	leader.Kill()

	for _, n := range c.Running() {
		if refreshOn(n, 200, keyed, key) != lostKeyed || refreshOn(n, 200, graced) != lostGraced {
			t.Errorf("node %s gave another successor", n.Name)
		}
	}
	expectOutcome(t, c, lostKeyed, "valid")
	expectOutcome(t, c, lostGraced, "valid")
}

func TestAStolenTokenEndsTheSessionAndIsReported(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Config: tokenPolicies})
	a, receiver := c.Nodes[0], testreceiver.New(t)
	a.Root().Must(201, "PUT", "/subscriptions/app", fmt.Sprintf(`{"url": %q}`, receiver.URL))

	session := issueUnder(a, "replay")
	current := refreshOn(c.Nodes[2], 200, refreshOn(c.Nodes[1], 200, session.Field("token")))
	refreshOn(a, 401, session.Field("token"))
	expectOutcome(t, c, current, "revoked")
	receiver.AwaitSessions(session.Field("id"))

	bound := a.Root().Must(201, "POST", "/session/", `{"policy": "device", "user_agent": "Phone"}`)
	expectOutcome(t, c, bound.Field("token"), "invalid_token")
	expectText(t, a.Log(), "token reuse", session.Field("id"), "device mismatch", bound.Field("id"))
	for _, name := range []string{"dsm_token_reuses_total", "dsm_token_device_mismatches_total"} {
		if got := metricValue(t, a, name); got != 1 {
			t.Errorf("%s is %v, want 1", name, got)
		}
	}
}

func TestNoTokenReachesADiskOrALog(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Config: tokenPolicies + "log: {level: debug}"})
	a := c.Nodes[0]
	session, anonymous := issueUnder(a, "replay"), a.Root().Must(201, "POST", "/session/", "{}").Field("token")
	second := refreshOn(a, 200, session.Field("token"), "Idempotency-Key: k")
	third := refreshOn(a, 200, second)
	refreshOn(a, 401, session.Field("token"))
	bound := a.Root().Must(200, "POST", "/token/bind", fmt.Sprintf(`{"token": %q, "subject": "s"}`, anonymous)).Field("token")
	ticket := a.Root().Must(201, "POST", "/tickets/", `{"purpose": "p", "subject": "s", "ttl": 600}`).Field("token")
	app := issueUnder(a, "oauth")

	signature := app.Field("access_token")[strings.LastIndexByte(app.Field("access_token"), '.')+1:]
	secrets := [][]byte{[]byte(signature), []byte(c.Token(testcluster.RootClient))}
	for _, token := range []string{session.Field("token"), second, third, anonymous, bound, ticket, app.Field("token")} {
		text := token[len("dsm_s1_"):]
		raw, err := base64.RawURLEncoding.DecodeString(text)
		if err != nil {
			t.Fatal(err)
		}
		secrets = append(secrets, []byte(text[:16]), []byte(text[32:48]), raw[:12], raw[24:36])
	}
	for _, n := range c.Nodes {
		n.Root().Must(200, "GET", "/records/"+app.Field("id"), "") // it has now stored everything
	}
	for _, n := range c.Nodes {
		n.Stop()
		kept := append(readTree(t, n.DataDir), n.Log()...)
		if !bytes.Contains(kept, []byte(app.Field("id"))) {
			t.Fatalf("node %s: the search cannot even find a session's id", n.Name)
		}
		if slices.ContainsFunc(secrets, func(secret []byte) bool { return bytes.Contains(kept, secret) }) {
			t.Errorf("node %s keeps part of a token", n.Name)
		}
	}
}

func readTree(t *testing.T, dir string) (all []byte) {
	t.Helper()
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		content, err := os.ReadFile(path)
		all = append(all, content...)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// verifyAccessToken has golang-jwt judge a token by the keys that n publishes.
func verifyAccessToken(t *testing.T, c *testcluster.Cluster, n *testcluster.Node, text, alg, audience string) jwt.MapClaims {
	t.Helper()
	var keys jose.JSONWebKeySet
	n.As("").Must(200, "GET", "/.well-known/jwks.json", "").Decode(&keys)
	claims := jwt.MapClaims{}
	_, err := jwt.ParseWithClaims(text, claims, func(token *jwt.Token) (any, error) {
		named := keys.Key(fmt.Sprint(token.Header["kid"]))
		if len(named) != 1 || token.Header["typ"] != "at+jwt" {
			return nil, fmt.Errorf("unusable header %v", token.Header)
		}
		return named[0].Key, nil
	}, jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(c.PublicURL), jwt.WithAudience(audience), jwt.WithExpirationRequired())
	if err != nil {
		t.Fatal(err)
	}
	return claims
}

func TestOAuthLibrariesWorkWithAccessTokens(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Config: tokenPolicies})
	a, b := c.Nodes[0], c.Nodes[1]
	client := oauth2.Config{
		ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret,
		Endpoint: oauth2.Endpoint{TokenURL: b.URL + "/oauth/token", AuthStyle: oauth2.AuthStyleInHeader},
	}
	refresh := func(token string) (*oauth2.Token, error) {
		return client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: token}).Token()
	}
	for _, p := range []struct{ policy, alg, audience string }{{"oauth", "ES256", "root"}, {"rsa", "RS256", "https://api.example"}} {
		session := issueUnder(a, p.policy)
		got, err := refresh(session.Field("token"))
		if err != nil || !got.Valid() || got.RefreshToken == session.Field("token") {
			t.Fatalf("%s: refresh gave %+v, %v", p.policy, got, err)
		}
		claims := verifyAccessToken(t, c, c.Nodes[2], got.AccessToken, p.alg, p.audience)
		names := strings.Join(slices.Sorted(maps.Keys(claims)), " ")
		if names != "aud client_id exp iat iss jti scope sid sub" || claims["sid"] != session.Field("id") || claims["scope"] != "a b" {
			t.Errorf("%s: claims %v", p.policy, claims)
		}

		form := "grant_type=refresh_token&refresh_token=" + got.RefreshToken + "&scope="
		expectText(t, a.Root().Must(400, "POST", "/oauth/token", form+"a+c").Field("error"), "invalid_scope")
		narrow := a.Root().Must(200, "POST", "/oauth/token", form+"b")
		if got := b.Root().Must(200, "POST", "/oauth/introspect", "token="+narrow.Field("access_token")).Field("scope"); got != "b" {
			t.Errorf("%s: the narrowed token has the scope %q", p.policy, got)
		}

		a.Root().Must(200, "POST", "/oauth/revoke", "token="+narrow.Field("refresh_token"))
		expectOutcome(t, c, got.AccessToken, "revoked")
		_, err = refresh(narrow.Field("refresh_token"))
		if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refusal.ErrorCode != "invalid_grant" {
			t.Errorf("%s: a refresh after revocation gave %v", p.policy, err)
		}
	}

	plain, err := refresh(issueUnder(a, "patient").Field("token"))
	if err != nil || !plain.Valid() {
		t.Fatalf("without access_ttl, refresh gave %+v, %v", plain, err)
	}
	expectOutcome(t, c, plain.AccessToken, "valid")
}

func TestAUsersTokenIsNoAPICredential(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	session := n.Root().Must(201, "POST", "/session/", `{"policy": "oauth", "subject": "u", "scopes": ["session/invalidate"]}`)
	for _, token := range []string{session.Field("access_token"), session.Field("token")} {
		n.As(token).Must(401, "DELETE", "/session/"+session.Field("id"), "")
		n.As(token).Must(401, "POST", "/oauth/revoke", "token="+session.Field("token"))
	}
	expectOutcome(t, c, session.Field("access_token"), "valid")
}

// This test keeps the cores busy, so it does not run in parallel.
func TestABulkRevocationOutlivesItsLeader(t *testing.T) {
	const sessions, writers = 40_000, 400
	c := testcluster.Start(t, testcluster.Options{})
	leader := c.Leader()
	node := leader.Server().Node()
	var creating errgroup.Group
	for w := range writers {
		creating.Go(func() (err error) {
			for i := w; i < sessions && err == nil; i += writers {
				_, err = node.Submit(context.Background(), fsm.Put{
					Key: fsm.Key{Realm: "default", ID: fmt.Sprint(i)}, MayCreate: true, MaxLifetime: 3_600_000,
					Details: fsm.Details{IssuedBy: "leaky"},
				})
			}
			return err
		})
	}
	if err := creating.Wait(); err != nil {
		t.Fatal(err)
	}

	var revoking sync.WaitGroup
	var answer testkit.Response
	var err error
	caller := c.Others(leader)[0].Root()
	revoking.Go(func() { answer, err = caller.Try("POST", "/revocations", `{"issued_by": "leaky", "reason": "leak"}`) })
	for news := node.News(); node.State().Counts().Revoked == 0; news = node.News() {
		select {
		case <-news:
		case <-time.After(testkit.Patience):
			t.Fatal("the revocation did not begin")
		}
	}
	leader.Stop()
	t.Logf("the leader stopped with %d of %d revoked", node.State().Counts().Revoked, sessions)
	if revoking.Wait(); err != nil || strings.TrimSpace(string(answer.Body)) != fmt.Sprintf(`{"revoked":%d}`, sessions) {
		t.Fatalf("answered %d %s, %v", answer.Status, answer.Body, err)
	}
	for _, n := range c.Running() {
		n.Root().Must(410, "GET", fmt.Sprint("/session/", sessions-1), "")
		expectText(t, string(n.Root().Must(200, "GET", "/session/", "").Body), `"sessions":[]`)
	}
}
