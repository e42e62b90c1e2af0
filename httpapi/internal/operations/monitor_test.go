package operations_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
)

// monitored serves the monitoring routes. A token is the name of its one scope.
type monitored struct {
	api       testkit.Caller
	profiling atomic.Bool
}

func startMonitored(t *testing.T) *monitored {
	measured := metrics.New(metrics.Sources{
		Node:           "a",
		ConfigDigest:   func() string { return "cafe" },
		Stats:          func() clusterapi.Stats { return clusterapi.Stats{} },
		Counts:         fsm.New().Counts,
		RefusedLogouts: func() map[auth.LogoutFault]uint64 { return nil },
		Tokens:         func() metrics.TokenCounts { return metrics.TokenCounts{} },
		Deliveries:     func() metrics.DeliveryCounts { return metrics.DeliveryCounts{} },
		Subscriptions:  func() []subscription.Status { return nil },
		Losses:         func() subscription.LossReport { return subscription.LossReport{} },
		Connections:    func() fair.ConnStats { return fair.ConnStats{} },
		Realms:         func() []metrics.RealmUsage { return nil },
		Upkeep:         func() metrics.Upkeep { return metrics.Upkeep{} },
		Store:          func() metrics.StoreStats { return metrics.StoreStats{} },
	})
	m := &monitored{}
	routes := append(httpapi.MetricsRoutes(measured.Handler()), httpapi.ProfileRoutes(m.profiling.Load)...)
	routes = append(routes, httpapi.ConsoleRoutes(measured.Summary)...)
	server := httptest.NewServer(httpapi.New(httpapi.Config{Auth: routetest.ScopeAsToken{}, Observe: measured.Observe}, routes...))
	t.Cleanup(server.Close)
	m.api = testkit.NewCaller(t, server.URL)
	return m
}

func TestMonitoringNeedsItsScopes(t *testing.T) {
	m := startMonitored(t)
	spec := apitest.Load(t, "../../../docs/openapi.yaml", "monitoring")
	checked := m.api.Via(spec.Client(t))

	checked.As("dsm/admin").Must(http.StatusNotFound, http.MethodGet, "/debug/pprof/heap", "")
	m.profiling.Store(true)
	for _, route := range []struct{ path, scope, wrongScope string }{
		{"/metrics", "dsm/monitor", "session/audit"},
		{"/ui/stats", "dsm/monitor", "session/subscribe"},
		{"/debug/pprof/heap", "dsm/admin", "dsm/monitor"},
	} {
		checked.Must(http.StatusUnauthorized, http.MethodGet, route.path, "")
		checked.As(route.wrongScope).Must(http.StatusForbidden, http.MethodGet, route.path, "")
		checked.As(route.scope).Must(http.StatusOK, http.MethodGet, route.path, "")
	}
	checked.As("dsm/admin").Must(http.StatusOK, http.MethodGet, "/debug/pprof/profile?seconds=1", "")
	m.api.As("dsm/admin").Must(http.StatusNotFound, http.MethodGet, "/debug/pprof/cmdline", "")

	checked.Must(http.StatusUnauthorized, http.MethodGet, "/ui/whoami", "")
	if body := checked.As("session/read").Must(http.StatusOK, http.MethodGet, "/ui/whoami", "").Text(); !strings.Contains(body, `"scopes":["session/read"]`) {
		t.Errorf("whoami says %s", body)
	}
	if unseen := spec.Unseen(); len(unseen) > 0 {
		t.Errorf("documented but never answered: %v", unseen)
	}
}

func TestMetricLabelsHoldNothingFromRequests(t *testing.T) {
	m := startMonitored(t)
	m.api.Must(http.StatusNotFound, http.MethodGet, "/chosen-by-caller", "")
	m.api.Must(http.StatusNotFound, http.MethodGet, "/ui/chosen-by-caller", "")
	body := m.api.As("dsm/monitor").Must(http.StatusOK, http.MethodGet, "/metrics", "").Text()
	if strings.Contains(body, "chosen-by-caller") || !strings.Contains(body, `{code="404",kind="other",route="unmatched"} 1`) {
		t.Errorf("the metrics are:\n%s", body)
	}
}

func TestRootLeadsOnlyBrowsersToTheConsole(t *testing.T) {
	m := startMonitored(t)
	const page = "Accept: text/html,application/xhtml+xml,*/*;q=0.8"
	if to := m.api.Must(http.StatusFound, http.MethodGet, "/", "", page).Header.Get("Location"); to != "ui/" {
		t.Errorf("a browser is sent to %q", to)
	}
	unknown := m.api.Must(http.StatusNotFound, http.MethodGet, "/elsewhere", "", page).Text()
	for _, r := range []testkit.Response{
		m.api.Must(http.StatusNotFound, http.MethodGet, "/", "", "Accept: */*"),
		m.api.Must(http.StatusNotFound, http.MethodPost, "/", "{}", page),
		m.api.Must(http.StatusNotFound, http.MethodOptions, "/", ""),
		m.api.As("session/read").Must(http.StatusNotFound, http.MethodGet, "/", "", page),
	} {
		if r.Text() != unknown || r.Header.Get("DSM-Unknown-Path") != "true" {
			t.Errorf("an API caller gets %v %s", r.Header, r.Body)
		}
	}
}

func TestConsoleFiles(t *testing.T) {
	m := startMonitored(t)
	files, err := os.ReadDir("console")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		header := m.api.Must(http.StatusOK, http.MethodGet, "/ui/"+file.Name(), "").Header
		if isHTML := strings.HasPrefix(header.Get("Content-Type"), "text/html"); isHTML != (file.Name() == "index.html") {
			t.Errorf("%s is served as %s", file.Name(), header.Get("Content-Type"))
		}
		if policy := header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", file.Name(), policy)
		}
	}
	if page := m.api.Via(http.DefaultClient).Must(http.StatusOK, http.MethodGet, "/ui", "").Text(); !strings.Contains(page, "<title>DSM</title>") {
		t.Errorf("/ui leads to %s", page)
	}
	for _, name := range []string{"../console.go", ".", "/", "main.js/"} {
		m.api.Must(http.StatusNotFound, http.MethodGet, "/ui/"+url.PathEscape(name), "")
	}
}
