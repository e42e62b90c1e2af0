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
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// Sources are what a node reports on. The functions must be quick, and safe
// for concurrent use.
type Sources struct {
	Node           string
	Version        string
	ConfigDigest   func() string
	Stats          func() clusterapi.Stats
	Counts         func() fsm.Counts
	Realms         func() []RealmUsage
	Subscriptions  func() []subscription.Status
	Losses         func() subscription.LossReport
	Connections    func() fair.ConnStats
	Deliveries     func() DeliveryCounts
	Upkeep         func() Upkeep
	Tokens         func() TokenCounts
	RefusedLogouts func() map[auth.LogoutFault]uint64
	Store          func() StoreStats
}

// DeliveryCounts are the messages that a node has pushed to subscribers.
type DeliveryCounts struct {
	Delivered uint64
	Failed    uint64
	Refused   uint64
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
	Node          string
	Started       time.Time
	Traffic       Traffic
	Sessions      fsm.Counts
	Subscriptions SubscriptionTotals
}

// SubscriptionTotals sums up the subscriptions of all realms.
type SubscriptionTotals struct {
	Count    int `json:"count"`
	Troubled int `json:"troubled"` // retrying or failing
	Lag      int `json:"lag"`
}

func totalsOf(all []subscription.Status) SubscriptionTotals {
	totals := SubscriptionTotals{Count: len(all)}
	for i := range all {
		totals.Lag += all[i].Lag
		if state := all[i].State; state == subscription.Retrying || state == subscription.Failing {
			totals.Troubled++
		}
	}
	return totals
}

// Traffic reads the totals that other nodes gather for their consoles.
func (m *Metrics) Traffic() clusterapi.Traffic {
	t := m.traffic()
	return clusterapi.Traffic{
		Started: m.started, Uptime: time.Since(m.started), LatencyBounds: t.LatencyBounds,
		Checks: clusterapi.Latencies(t.Checks), Writes: clusterapi.Latencies(t.Writes), Errors: t.Errors,
	}
}

// Summary reads the present values.
func (m *Metrics) Summary() Summary {
	return Summary{
		Node:          m.sources.Node,
		Started:       m.started,
		Traffic:       m.traffic(),
		Sessions:      m.sources.Counts(),
		Subscriptions: totalsOf(m.sources.Subscriptions()),
	}
}
