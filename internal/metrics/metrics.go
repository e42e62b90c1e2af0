// Package metrics measures one node, for Prometheus and for the console.
//
// Only requests are counted here. Everything else is read from its owner when
// it is asked for, so it costs nothing between scrapes.
package metrics

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Sources are what a node reports on. The functions must be quick, and safe
// for concurrent use.
type Sources struct {
	Node         string
	Version      string
	ConfigDigest func() string
	Stats        func() clusterapi.Stats
	Counts       func() fsm.Counts
	Subscribers  func() []Subscriber
	Tokens       func() TokenCounts
}

// Subscriber says how far one subscription trails the feed.
type Subscriber struct {
	Realm   string
	Owner   string
	Name    string
	Format  string
	State   string
	Failing bool
	Lag     uint64        // events not yet acknowledged
	Behind  time.Duration // age of the oldest of them
}

// TokenCounts are the suspicious uses of session tokens that a node has seen.
type TokenCounts struct {
	Reuses           uint64
	DeviceMismatches uint64
}

// Metrics are one node's. Several nodes may share a process.
type Metrics struct {
	*Requests
	sources  Sources
	started  time.Time
	registry *prometheus.Registry
}

// New returns the metrics of the node that sources describe.
func New(sources Sources) *Metrics {
	m := &Metrics{Requests: newRequests(), sources: sources, started: time.Now(), registry: prometheus.NewRegistry()}
	m.registry.MustRegister(
		m.answers,
		m.durations,
		prometheus.CollectorFunc(sources.collect),
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return m
}

// Handler serves the metrics to Prometheus. It does not authenticate.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

// Summary is the part of the metrics that the console shows.
type Summary struct {
	Node        string
	Started     time.Time
	Traffic     Traffic
	Sessions    fsm.Counts
	Subscribers []Subscriber
}

// Summary reads the present values.
func (m *Metrics) Summary() Summary {
	return Summary{
		Node:        m.sources.Node,
		Started:     m.started,
		Traffic:     m.traffic(),
		Sessions:    m.sources.Counts(),
		Subscribers: m.sources.Subscribers(),
	}
}
