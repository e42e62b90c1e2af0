package metrics

import (
	"maps"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// The kinds of request. Long polls, scans and bulk work are "other", so that
// they do not blur the latency of checks and writes.
const (
	kindCheck = "check"
	kindWrite = "write"
	kindOther = "other"
)

func kindOf(route string) string {
	switch route {
	case "GET /session/{id}", "POST /token/validate", "POST /session-checks", "POST /oauth/introspect",
		"/forward-auth", "/forward-auth/{rest...}":
		return kindCheck
	case "PUT /session/{id}", "POST /session/{id}", "DELETE /session/{id}", "POST /session/",
		"POST /token/refresh", "POST /token/revoke", "POST /token/bind", "POST /oauth/revoke",
		"POST /tickets/", "POST /tickets/redeem":
		return kindWrite
	}
	return kindOther
}

// latencyBounds reach from a local check to the request limit, in seconds.
func latencyBounds() []float64 {
	return []float64{10e-6, 25e-6, 50e-6, 100e-6, 250e-6, 500e-6, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5}
}

// Requests counts and times the answers of the HTTP API.
type Requests struct {
	answers   *prometheus.CounterVec
	durations *prometheus.HistogramVec

	// known spares each request the vectors' locks and label hashing. The map is
	// never changed: adding, under mu, replaces it.
	known atomic.Pointer[map[answer]instruments]
	mu    sync.Mutex
}

type answer struct {
	route  string
	status int
}

type instruments struct {
	count    prometheus.Counter
	duration prometheus.Observer
}

func newRequests() *Requests {
	r := &Requests{
		answers: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "dsm_http_requests_total",
			Help: "Requests answered.",
		}, []string{"kind", "route", "code"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "dsm_http_request_duration_seconds",
			Help:    "Time from reading a request's headers to the end of its handler.",
			Buckets: latencyBounds(),
		}, []string{"kind", "route"}),
	}
	r.known.Store(&map[answer]instruments{})
	return r
}

// Observe records one answer. It takes no lock and allocates nothing, except
// the first time that a route gives a status. The route must come from a fixed
// set, never from the request.
func (r *Requests) Observe(route string, status int, elapsed time.Duration) {
	key := answer{route, status}
	in, ok := (*r.known.Load())[key]
	if !ok {
		in = r.add(key)
	}
	in.count.Inc()
	in.duration.Observe(elapsed.Seconds())
}

func (r *Requests) add(key answer) instruments {
	kind := kindOf(key.route)
	in := instruments{
		count:    r.answers.WithLabelValues(kind, key.route, strconv.Itoa(key.status)),
		duration: r.durations.WithLabelValues(kind, key.route),
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	known := maps.Clone(*r.known.Load())
	known[key] = in
	r.known.Store(&known)
	return in
}

// Traffic is the checks and writes that a node has answered since it started.
type Traffic struct {
	LatencyBounds  []float64 // seconds
	Checks, Writes Latencies
	Errors         uint64 // those answered with a 5xx
}

// Latencies is a histogram: Buckets[i] of Count requests took at most
// Traffic.LatencyBounds[i].
type Latencies struct {
	Count   uint64   `json:"count"`
	Buckets []uint64 `json:"buckets"`
}

func (r *Requests) traffic() Traffic {
	t := Traffic{LatencyBounds: latencyBounds()}
	t.Checks.Buckets = make([]uint64, len(t.LatencyBounds))
	t.Writes.Buckets = make([]uint64, len(t.LatencyBounds))
	byKind := map[string]*Latencies{kindCheck: &t.Checks, kindWrite: &t.Writes}

	added := map[string]bool{} // a route's statuses share one histogram
	for key, in := range *r.known.Load() {
		latencies := byKind[kindOf(key.route)]
		if latencies == nil {
			continue
		}
		if key.status >= http.StatusInternalServerError {
			t.Errors += uint64(read(in.count).GetCounter().GetValue())
		}
		if !added[key.route] {
			added[key.route] = true
			latencies.add(read(in.duration.(prometheus.Metric)).GetHistogram())
		}
	}
	return t
}

func (l *Latencies) add(h *dto.Histogram) {
	l.Count += h.GetSampleCount()
	for i, bucket := range h.GetBucket() {
		l.Buckets[i] += bucket.GetCumulativeCount()
	}
}

func read(metric prometheus.Metric) *dto.Metric {
	var value dto.Metric
	_ = metric.Write(&value) // counters and histograms cannot fail
	return &value
}
