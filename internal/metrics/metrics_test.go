package metrics

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/linkwatch"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const checkRoute = "GET /session/{id}"

func sampleMetrics() *Metrics {
	return New(Sources{
		Losses:       func() subscription.LossReport { return subscription.LossReport{} },
		Connections:  func() fair.ConnStats { return fair.ConnStats{} },
		Node:         "a",
		Version:      "1.2.3",
		ConfigDigest: func() string { return "cafe" },
		Counts:       func() fsm.Counts { return fsm.Counts{Active: 7, Revoked: 2, Expired: 1, Values: 11, Marks: 13} },
		Store: func() StoreStats {
			shop := linkwatch.ClientReport{Realm: "r", Client: "shop", Unseen: 3, Hiding: true, Opaque: []linkwatch.EncodingCount{{Encoding: linkwatch.Zlib, Writes: 2}}}
			return StoreStats{Dropped: 14, Extended: 15, Clients: []linkwatch.ClientReport{shop}}
		},
		Realms: func() []RealmUsage {
			return []RealmUsage{{Name: "r", Usage: fsm.Usage{Records: 10, Bytes: 2500}, Quota: fsm.Quota{Records: 20, Bytes: 9000}}}
		},
		RefusedLogouts: func() map[auth.LogoutFault]uint64 { return map[auth.LogoutFault]uint64{"audience": 2} },
		Tokens:         func() TokenCounts { return TokenCounts{Reuses: 4, DeviceMismatches: 5} },
		Stats: func() clusterapi.Stats {
			return clusterapi.Stats{
				Leader: true, Voters: 3, FollowerLag: map[string]uint64{"b": 12}, Lease: 1500 * time.Millisecond,
				ClockSkew: -250 * time.Millisecond, FenceTime: 3 * time.Second, Journalled: 6,
			}
		},
		Upkeep:     func() Upkeep { return Upkeep{ReloadFailed: true} },
		Deliveries: func() DeliveryCounts { return DeliveryCounts{Delivered: 8, Failed: 3} },
		Subscriptions: func() []subscription.Status {
			failing := subscription.Status{State: subscription.Failing, Lag: 9, LagTime: fsm.DurationOf(time.Minute)}
			failing.Realm, failing.Owner, failing.Name = "r", "shop\xff", `a"} 1 \`
			return []subscription.Status{failing, {State: subscription.Active, Lag: 1}}
		},
	})
}

func TestExposition(t *testing.T) {
	m := sampleMetrics()
	m.Observe(checkRoute, http.StatusOK, 30*time.Microsecond)
	m.Observe(checkRoute, http.StatusGone, time.Second)
	recorder := httptest.NewRecorder()
	m.Handler().ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))

	lines := strings.Split(recorder.Body.String(), "\n")
	const subscriber = "{client=\"shop\uFFFD\"," + `realm="r",subscription="a\"} 1 \\"}`
	for _, want := range []string{
		`dsm_node_info{config_digest="cafe",node="a",version="1.2.3"} 1`,
		`dsm_http_requests_total{code="200",kind="check",route="GET /session/{id}"} 1`,
		`dsm_http_requests_total{code="410",kind="check",route="GET /session/{id}"} 1`,
		`dsm_http_request_duration_seconds_bucket{kind="check",route="GET /session/{id}",le="5e-05"} 1`,
		`dsm_http_request_duration_seconds_count{kind="check",route="GET /session/{id}"} 2`,
		`dsm_config_reload_failed 1`,
		`dsm_logouts_refused_total{cause="audience"} 2`,
		`dsm_tls_certificate_expiry_timestamp_seconds +Inf`,
		`dsm_sessions{state="active"} 7`,
		`dsm_sessions{state="revoked"} 2`,
		`dsm_realm_records{realm="r"} 10`,
		`dsm_realm_quota_bytes{realm="r"} 9000`,
		`dsm_store_values 11`,
		`dsm_store_marks 13`,
		`dsm_store_dropped_writes_total 14`,
		`dsm_store_extensions_total 15`,
		`dsm_store_links_sampled_total{client="shop",realm="r",result="unseen"} 3`,
		`dsm_store_opaque_writes_total{client="shop",encoding="zlib",realm="r"} 2`,
		`dsm_store_links_hidden{client="shop",guarded="false",realm="r"} 1`,
		`dsm_raft_is_leader 1`,
		`dsm_raft_is_voter 0`,
		`dsm_raft_follower_lag_entries{member="b"} 12`,
		`dsm_lease_remaining_seconds 1.5`,
		`dsm_clock_skew_seconds -0.25`,
		`dsm_fence_seconds_total 3`,
		`dsm_journal_revocations 6`,
		`dsm_webhook_messages_total{result="failed"} 3`,
		`dsm_token_reuses_total 4`,
		`dsm_token_device_mismatches_total 5`,
		`dsm_subscription_lag_events` + subscriber + ` 9`,
		`dsm_subscription_lag_seconds` + subscriber + ` 60`,
		`dsm_subscription_failing` + subscriber + ` 1`,
	} {
		if !slices.Contains(lines, want) {
			t.Errorf("no line %s", want)
		}
	}
}

func TestNamesFollowPrometheusConventions(t *testing.T) {
	m := sampleMetrics()
	m.Observe(checkRoute, http.StatusOK, time.Millisecond)
	problems, err := testutil.GatherAndLint(m.registry)
	if err != nil || len(problems) > 0 {
		t.Fatalf("problems %v, error %v", problems, err)
	}
}

func TestTrafficSumsConcurrentRequestsByKind(t *testing.T) {
	m := sampleMetrics()
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			m.Observe(checkRoute, http.StatusOK, time.Microsecond)
			m.Observe(checkRoute, http.StatusGone, time.Microsecond)
			m.Observe("POST /token/validate", http.StatusOK, time.Minute)
			m.Observe("PUT /session/{id}", http.StatusServiceUnavailable, time.Second)
			m.Observe("GET /readyz", http.StatusServiceUnavailable, time.Second)
		})
	}
	callers.Wait()

	got := m.Summary().Traffic
	last := len(got.LatencyBounds) - 1
	if c := got.Checks; c.Count != 24 || c.Buckets[0] != 16 || c.Buckets[last] != 16 {
		t.Errorf("checks = %+v, want 16 in the first bucket and 8 beyond the last", c)
	}
	if w := got.Writes; w.Count != 8 || w.Buckets[0] != 0 || w.Buckets[last] != 8 {
		t.Errorf("writes = %+v, want 8 slow ones", w)
	}
	if got.Errors != 8 {
		t.Errorf("errors = %d, want 8: a failed probe is not a failed request", got.Errors)
	}
}

func TestSummaryTotalsSubscriptions(t *testing.T) {
	want := SubscriptionTotals{Count: 2, Troubled: 1, Lag: 10}
	if got := sampleMetrics().Summary().Subscriptions; got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestObserveDoesNotAllocate(t *testing.T) {
	m := sampleMetrics()
	if n := testing.AllocsPerRun(100, func() { m.Observe(checkRoute, http.StatusOK, time.Microsecond) }); n != 0 {
		t.Fatalf("%v allocations a request", n)
	}
}

func BenchmarkObserve(b *testing.B) {
	m := sampleMetrics()
	for b.Loop() {
		m.Observe(checkRoute, http.StatusOK, 20*time.Microsecond)
	}
}
