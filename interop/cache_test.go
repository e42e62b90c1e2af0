package interop

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func startCache(t *testing.T, config string) (*testcluster.Cluster, *peer) {
	t.Helper()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: config + `
realms:
  default: {clients: [{id: writer, scopes: [session/create]}]}
  acme: {clients: [{id: stranger, scopes: [session/read]}]}`})
	p := newPeer(t)
	p.startNginx(shipped(t, "nginx-cache.conf", [3]string(c.URLs()),
		"127.0.0.1:8000", p.address, "/var/cache/nginx/dsm", filepath.Join(p.dir, "cache")))
	return c, p
}

func bearer(token string) string { return "Authorization: Bearer " + token }

func TestCacheStoresNothingByDefault(t *testing.T) {
	t.Parallel()
	c, cache := startCache(t, "")
	root := bearer(c.Token(testcluster.RootClient))
	const path = "/session/a%2Fb"
	cache.Must(404, "GET", path, "", root)
	cache.Must(201, "PUT", path, "{}", root)
	for _, path := range []string{path, path, "/session/", "/records/a%2Fb", "/expiry/", "/cluster"} {
		cache.Must(200, "GET", path, "", root)
	}
	c.Nodes[0].Root().Must(200, "DELETE", path, "")
	cache.Must(410, "GET", path, "", root)
	stored, err := filepath.Glob(filepath.Join(cache.dir, "cache", "*"))
	if err != nil || len(stored) > 0 {
		t.Errorf("the cache holds %v, %v", stored, err)
	}
}

// mustHit asks until the cache answers by itself.
func (p *peer) mustHit(path, authorization string) {
	p.t.Helper()
	for range 10 {
		if p.Must(200, "GET", path, "", authorization).Header.Get("X-Cache") == "HIT" {
			return
		}
	}
	p.t.Fatalf("%s is never served from the cache", path)
}

// CORS adds to Vary, of which nginx 1.22 reads only the last line.
func TestSharedCacheKeepsCallersApart(t *testing.T) {
	c, cache := startCache(t, "http: {shared_cache: 30s, cors_origins: [https://app.example]}")
	root := bearer(c.Token(testcluster.RootClient))
	cache.Must(201, "PUT", "/session/s", "{}", root)
	for status, headers := range map[int][]string{
		401: nil,
		403: {bearer(c.Token("writer"))},
		404: {bearer(c.Token("stranger"))},
	} {
		cache.mustHit("/session/s", root)
		cache.Must(status, "GET", "/session/s", "", headers...)
	}
}

func TestSharedCacheStepsAsideWhenAsked(t *testing.T) {
	t.Parallel()
	c, cache := startCache(t, "http: {shared_cache: 30s}")
	token := c.Token(testcluster.RootClient)
	root := bearer(token)
	dsm, err := client.New(client.Config{Endpoints: []string{cache.url()}, TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})})
	testkit.NoError(t, err)

	cache.Must(201, "PUT", "/session/s", "{}", root)
	cache.mustHit("/session/s", root)
	c.Nodes[1].Root().Must(200, "DELETE", "/session/s", "")
	if _, err := dsm.Check(t.Context(), "s"); !errors.Is(err, client.ErrRevoked) {
		t.Errorf("the client's check of a revoked session: %v", err)
	}
	for _, header := range []string{"Cache-Control: No-Cache", "Cache-Control: max-age=0", "Cache-Control: no-transform, no-store", "Pragma: no-cache"} {
		cache.Must(410, "GET", "/session/s", "", root, header)
	}

	cache.Must(201, "PUT", "/session/unstored", "{}", root)
	cache.Must(200, "GET", "/session/unstored", "", root, "Cache-Control: no-store")
	if got := cache.Must(200, "GET", "/session/unstored", "", root).Header.Get("X-Cache"); got != "MISS" {
		t.Errorf("after no-store, the next check is a %s", got)
	}

	// The longest batch check, and a header beyond nginx's usual limit.
	id := `"` + strings.Repeat(`\u0026`, 256) + `"`
	cache.Must(200, "POST", "/session-checks", `{"ids": [`+strings.Repeat(id+",", 999)+id+"]}", root, "X-Trace: "+strings.Repeat("x", 30000))
}

// The sleeps are the test: each lasts until the moment from which the cache
// must no longer say valid.
func TestSharedCacheKeepsItsLimits(t *testing.T) {
	const limit = 3 * time.Second
	c, cache := startCache(t, "http: {shared_cache: 3s}")
	root := bearer(c.Token(testcluster.RootClient))

	// nginx counts whole seconds, so a fill early in a second lasts longest.
	cache.Must(201, "PUT", "/session/revoked", "{}", root)
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
	cache.mustHit("/session/revoked", root)
	filled := time.Now()
	c.Nodes[1].Root().Must(200, "DELETE", "/session/revoked", "")
	time.Sleep(time.Until(filled.Add(limit)))
	cache.Must(410, "GET", "/session/revoked", "", root)

	deadline := time.Now().Truncate(time.Second).Add(6 * time.Second)
	cache.Must(201, "PUT", "/session/short", `{"mandatory_expiry": "`+deadline.Format(time.RFC3339)+`"}`, root)
	cache.mustHit("/session/short", root)
	for time.Now().Before(deadline.Add(limit)) {
		asked := time.Now()
		got := cache.Do("GET", "/session/short", "", root)
		if asked.After(deadline) && got.Header.Get("X-Cache") == "HIT" {
			t.Fatalf("served from the cache %v after the session's deadline", asked.Sub(deadline))
		}
		time.Sleep(50 * time.Millisecond)
	}
	cache.Must(410, "GET", "/session/short", "", root)
}
