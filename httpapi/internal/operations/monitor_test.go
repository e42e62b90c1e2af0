package operations_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
)

// monitored serves the monitoring routes. A token is the name of its one scope.
type monitored struct {
	url       string
	profiling atomic.Bool
}

func (*monitored) Authenticate(_ context.Context, token string) (auth.Principal, error) {
	return auth.Principal{Realm: "default", ClientID: "tester", Scopes: auth.ParseScopes(token)}, nil
}

func startMonitored(t *testing.T) *monitored {
	measured := metrics.New(metrics.Sources{
		Node:          "a",
		ConfigDigest:  func() string { return "cafe" },
		Stats:         func() clusterapi.Stats { return clusterapi.Stats{} },
		Counts:        fsm.New().Counts,
		Tokens:        func() metrics.TokenCounts { return metrics.TokenCounts{} },
		Deliveries:    func() metrics.DeliveryCounts { return metrics.DeliveryCounts{} },
		Subscriptions: func() []subscription.Status { return nil },
	})
	m := &monitored{}
	routes := append(httpapi.MetricsRoutes(measured.Handler()), httpapi.ProfileRoutes(m.profiling.Load)...)
	routes = append(routes, httpapi.ConsoleRoutes(measured.Summary)...)
	server := httptest.NewServer(httpapi.New(httpapi.Config{Auth: m, Observe: measured.Observe}, routes...))
	t.Cleanup(server.Close)
	m.url = server.URL
	return m
}

func (m *monitored) get(t *testing.T, client *http.Client, path, scope string, want int) (http.Header, string) {
	t.Helper()
	req, err := http.NewRequest(http.MethodGet, m.url+path, nil)
	if err != nil {
		t.Fatal(err)
	}
	if scope != "" {
		req.Header.Set("Authorization", "Bearer "+scope)
	}
	resp, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != want {
		t.Fatalf("GET %s with scope %q: %s, want %d (%v)", path, scope, resp.Status, want, err)
	}
	return resp.Header, string(body)
}

func TestMonitoringNeedsItsScopes(t *testing.T) {
	m := startMonitored(t)
	spec := apitest.Load(t, "../../../docs/openapi/monitoring.yaml")
	client := spec.Client(t)

	m.get(t, client, "/debug/pprof/heap", "dsm/admin", http.StatusNotFound)
	m.profiling.Store(true)
	for _, route := range []struct{ path, scope, wrongScope string }{
		{"/metrics", "dsm/monitor", "session/audit"},
		{"/ui/stats", "dsm/monitor", "session/subscribe"},
		{"/debug/pprof/heap", "dsm/admin", "dsm/monitor"},
	} {
		m.get(t, client, route.path, "", http.StatusUnauthorized)
		m.get(t, client, route.path, route.wrongScope, http.StatusForbidden)
		m.get(t, client, route.path, route.scope, http.StatusOK)
	}
	m.get(t, client, "/debug/pprof/profile?seconds=1", "dsm/admin", http.StatusOK)
	m.get(t, http.DefaultClient, "/debug/pprof/cmdline", "dsm/admin", http.StatusNotFound)

	m.get(t, client, "/ui/whoami", "", http.StatusUnauthorized)
	if _, body := m.get(t, client, "/ui/whoami", "session/read", http.StatusOK); !strings.Contains(body, `"scopes":["session/read"]`) {
		t.Errorf("whoami says %s", body)
	}
	if unseen := spec.Unseen(); len(unseen) > 0 {
		t.Errorf("documented but never answered: %v", unseen)
	}
}

func TestMetricLabelsHoldNothingFromRequests(t *testing.T) {
	m := startMonitored(t)
	m.get(t, http.DefaultClient, "/chosen-by-caller", "", http.StatusNotFound)
	m.get(t, http.DefaultClient, "/ui/chosen-by-caller", "", http.StatusNotFound)
	_, body := m.get(t, http.DefaultClient, "/metrics", "dsm/monitor", http.StatusOK)
	if strings.Contains(body, "chosen-by-caller") || !strings.Contains(body, `{code="404",kind="other",route="unmatched"} 1`) {
		t.Errorf("the metrics are:\n%s", body)
	}
}

func TestConsoleFiles(t *testing.T) {
	m := startMonitored(t)
	files, err := os.ReadDir("console")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		header, _ := m.get(t, http.DefaultClient, "/ui/"+file.Name(), "", http.StatusOK)
		if isHTML := strings.HasPrefix(header.Get("Content-Type"), "text/html"); isHTML != (file.Name() == "index.html") {
			t.Errorf("%s is served as %s", file.Name(), header.Get("Content-Type"))
		}
		if policy := header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", file.Name(), policy)
		}
	}
	if _, page := m.get(t, http.DefaultClient, "/ui", "", http.StatusOK); !strings.Contains(page, "<title>DSM</title>") {
		t.Errorf("/ui leads to %s", page)
	}
	for _, name := range []string{"../console.go", ".", "/", "main.js/"} {
		m.get(t, http.DefaultClient, "/ui/"+url.PathEscape(name), "", http.StatusNotFound)
	}
}
