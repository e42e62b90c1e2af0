package e2e

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// A relyingParty is a caching client whose link to the cluster can be cut: its
// requests and its webhooks then vanish, as in a partition.
type relyingParty struct {
	*client.Cache
	cut    atomic.Bool
	checks atomic.Int64 // requests about a session
}

func (p *relyingParty) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Path == "/session/watched" {
		p.checks.Add(1)
	}
	resp, err := http.DefaultTransport.RoundTrip(r)
	if p.cut.Load() {
		if err == nil {
			resp.Body.Close()
		}
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	return resp, err
}

func startRelyingParty(t testing.TB, c *testcluster.Cluster, mode string, bound time.Duration) *relyingParty {
	t.Helper()
	p := &relyingParty{}
	dsm, err := client.New(client.Config{
		Endpoints: c.URLs(), ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret,
		HTTPClient: &http.Client{Transport: p}, Timeout: 2 * time.Second,
	})
	if err != nil {
		t.Fatal(err)
	}
	cfg := client.CacheConfig{MaxStaleness: bound, Logger: slog.New(slog.DiscardHandler)}
	hook := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.cut.Load() {
			panic(http.ErrAbortHandler)
		}
		p.ServeHTTP(w, r)
	}))
	t.Cleanup(hook.Close)
	if mode == "webhook" {
		cfg.Webhook = &client.WebhookConfig{URL: "http://" + hook.Listener.Addr().String(), Issuer: c.PublicURL}
	}
	if p.Cache, err = client.NewCache(dsm, cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	hook.Start()
	if err := p.WaitFresh(t.Context()); err != nil {
		t.Fatal(err)
	}
	return p
}

// waitCached waits until the session "watched" is admitted with no request.
func (p *relyingParty) waitCached(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, func() error {
		before := p.checks.Load()
		if err := p.Check(t.Context(), "watched"); err != nil || p.checks.Load() != before {
			return fmt.Errorf("not answered from memory (%w)", err)
		}
		return nil
	})
}

func (p *relyingParty) waitRevoked(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if err := p.Check(t.Context(), "watched"); !errors.Is(err, client.ErrRevoked) {
			return fmt.Errorf("not refused as revoked (%w)", err)
		}
		return nil
	})
}

var cacheModes = []string{"polling", "webhook"}

func TestCutOffClientStopsAdmittingWithinItsBound(t *testing.T) {
	t.Parallel()
	const bound = 1500 * time.Millisecond
	for _, mode := range cacheModes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			c := testcluster.Start(t, testcluster.Options{})
			root := c.Nodes[0].Root()
			root.Must(http.StatusCreated, http.MethodPut, "/session/watched", "{}")
			p := startRelyingParty(t, c, mode, bound)
			p.waitCached(t)

			p.cut.Store(true)
			root.Must(http.StatusOK, http.MethodDelete, "/session/watched", "")
			for acknowledged := time.Now(); ; time.Sleep(time.Millisecond) {
				age := time.Since(acknowledged) // before the check, so that a slow machine cannot fail it
				err := p.Check(t.Context(), "watched")
				if errors.Is(err, client.ErrUnavailable) {
					break
				}
				if err != nil || age > bound {
					t.Fatalf("%v after the revocation, the check gives %v", age, err)
				}
			}
			p.cut.Store(false)
			p.waitRevoked(t)
		})
	}
}

func TestCachesRideOutAFrozenLeader(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	leader := c.Leader()
	leader.Root().Must(http.StatusCreated, http.MethodPut, "/session/watched", "{}")
	i := slices.Index(c.Nodes, leader)
	c.Nodes[0], c.Nodes[i] = leader, c.Nodes[0] // so that clients start with it
	var parties []*relyingParty
	for _, mode := range cacheModes {
		p := startRelyingParty(t, c, mode, 3*time.Second)
		p.waitCached(t)
		parties = append(parties, p)
	}
	dsm := rootClient(t, c)

	leader.Pause()
	if _, err := dsm.Revoke(t.Context(), "watched", client.Attribution{}); err != nil {
		t.Fatal(err)
	}
	for _, p := range parties {
		p.waitRevoked(t)
		if err := p.WaitFresh(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	leader.Resume()
}

// The calls here are those that cannot simply be sent twice.
func TestRollingRestartFailsNoTokenCall(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	dsm := rootClient(t, c)
	traffic := startTraffic(t, 4, func(id string) error {
		ctx := t.Context()
		grant, err := dsm.Issue(ctx, client.Spec{Policy: "oauth"}, client.Device{})
		if err == nil {
			grant, err = dsm.Bind(ctx, grant.Token, id)
		}
		if err == nil {
			_, err = dsm.Refresh(ctx, grant.Token, client.RefreshOptions{})
		}
		if err == nil {
			_, err = dsm.Create(ctx, id, client.Spec{})
		}
		return err
	})
	defer traffic.stop()
	for _, n := range c.Nodes {
		n.Stop()
		traffic.flow()
		c.StartAll()
	}
}

// BenchmarkRevocationReachesCache times how long a cache goes on admitting a
// session after DELETE has answered, with three real processes.
func BenchmarkRevocationReachesCache(b *testing.B) {
	for _, mode := range cacheModes {
		b.Run(mode, func(b *testing.B) {
			c := testcluster.StartProcesses(b, testcluster.Options{})
			p := startRelyingParty(b, c, mode, 0)
			var delays []time.Duration
			for i := 0; b.Loop(); i++ {
				id, root := strconv.Itoa(i), c.Nodes[i%len(c.Nodes)].Root()
				root.Must(http.StatusCreated, http.MethodPut, "/session/"+id, "{}")
				if err := p.Check(b.Context(), id); err != nil || !p.Fresh() {
					b.Fatalf("not cached: %v", err)
				}
				root.Must(http.StatusOK, http.MethodDelete, "/session/"+id, "")
				answered := time.Now()
				for p.Check(b.Context(), id) == nil {
					time.Sleep(100 * time.Microsecond)
				}
				delays = append(delays, time.Since(answered))
			}
			slices.Sort(delays)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(delays[len(delays)/2].Seconds()*1000, "p50-ms")
			b.ReportMetric(delays[len(delays)*99/100].Seconds()*1000, "p99-ms")
		})
	}
}
