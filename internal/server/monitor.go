package server

import (
	"slices"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// monitorRoutes serves metrics, profiles and the console.
func monitorRoutes(p *parts) []httpapi.Route {
	m := metrics.New(metrics.Sources{
		Node:          p.config().Node.Name,
		Version:       p.version,
		ConfigDigest:  func() string { return p.config().RealmsDigest() },
		Stats:         p.node.Stats,
		Counts:        p.node.State().Counts,
		Subscriptions: func() []subscription.Status { return subscription.Statuses(p.node.State()) },
		Deliveries:    func() metrics.DeliveryCounts { return metrics.DeliveryCounts(p.webhooks.Stats()) },
		Tokens:        func() metrics.TokenCounts { return metrics.TokenCounts(p.tokens.Stats()) },
	})
	p.api.Observe = m.Observe
	return slices.Concat(
		httpapi.MetricsRoutes(m.Handler()),
		httpapi.ProfileRoutes(func() bool { return p.config().HTTP.Pprof }),
		httpapi.ConsoleRoutes(m.Summary),
	)
}
