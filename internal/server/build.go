package server

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/cluster"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/webhook"
)

// Sessions find this out at run time, and without it a retry after a 503 would be a theft.
var _ sessions.RetryingCluster = (*cluster.Node)(nil)

// A worker runs in a goroutine of its own until its context ends, which is
// after the last request and before the cluster node closes.
type worker func(context.Context)

// built is what a node runs on top of its member of the cluster.
type built struct {
	routes        []httpapi.Route
	handler       http.Handler
	workers       []worker
	warners       []warner
	upkeep        *upkeep
	measured      *metrics.Metrics
	store         *sessions.Store
	authenticator *auth.Authenticator
	conns         *fair.Conns // every listener for clients counts its connections here
}

// build makes the parts of a node, each from those before it. It starts nothing.
func build(node *cluster.Node, cfg func() *config.Config, log *slog.Logger, version string) built {
	signingKeys := keys.New(node, cfg, log)
	tokens := httpapi.NewTokens(node, signingKeys, cfg, log)
	// Credentials expire by consensus time, so one node's wrong wall clock refuses none.
	authenticator := auth.New(cfg, node.Clock, log)
	webhooks := webhook.New(webhook.Config{Cluster: node, Keys: signingKeys, Config: cfg, Logger: log})
	subscriptions := httpapi.Subscriptions{Store: subscription.NewStore(node, cfg), Config: cfg, Resolver: net.DefaultResolver}
	store := sessions.NewStore(sessions.New(node, cfg), node, signingKeys)
	realms := func() []metrics.RealmUsage { return realmUsage(node.State(), cfg()) }
	losses := subscription.NewLossWatcher(node, log)
	conns := fair.NewConns(clientLimits(memory.Ceiling(cfg().Node.MaxMemory)))
	files := newUpkeep(cfg().Node, log)
	measured := metrics.New(metrics.Sources{
		Node:          cfg().Node.Name,
		Version:       version,
		ConfigDigest:  func() string { return cfg().RealmsDigest() },
		Stats:         node.Stats,
		Counts:        node.State().Counts,
		Realms:        realms,
		Subscriptions: func() []subscription.Status { return subscription.Statuses(node.State()) },
		Losses:        losses.Report,
		Connections:   conns.Stats,
		Upkeep:        files.stats,
		Deliveries:    func() metrics.DeliveryCounts { return metrics.DeliveryCounts(webhooks.Stats()) },
		Tokens:        func() metrics.TokenCounts { return metrics.TokenCounts(tokens.Stats()) },

		RefusedLogouts: authenticator.RefusedLogouts,
		Store: func() metrics.StoreStats {
			stats := store.Stats()
			return metrics.StoreStats{Dropped: stats.Dropped, Extended: stats.Extended, Clients: store.LinkWatch().Report().Clients}
		},
	})

	routes := slices.Concat(
		// Sessions.
		httpapi.PeriodRoutes(node, cfg),
		tokens.Routes(),
		httpapi.TicketRoutes(node, cfg),
		httpapi.RecordRoutes(node, cfg),
		// Identity.
		httpapi.OAuthRoutes(authenticator, tokens.OAuth()),
		httpapi.MetadataRoutes(cfg),
		httpapi.KeyRoutes(signingKeys, cfg),
		httpapi.LogoutRoutes(node, authenticator),
		httpapi.ForwardAuthRoutes(tokens, authenticator),
		httpapi.BrowserRoutes(node, cfg),
		// Events.
		httpapi.FeedRoutes(node),
		httpapi.SubscriptionRoutes(subscriptions),
		httpapi.SharedSignalsRoutes(subscriptions, webhooks),
		// Operations.
		httpapi.StatusRoutes(node),
		httpapi.AdminRoutes(node, signingKeys.Check),
		httpapi.RealmRoutes(node),
		httpapi.MetricsRoutes(measured.Handler()),
		httpapi.ProfileRoutes(func() bool { return cfg().HTTP.Pprof }),
		httpapi.ConsoleRoutes(measured.Summary),
		httpapi.TrafficRoutes(node.Traffic),
	)
	handler := httpapi.New(httpapi.Config{
		Auth:        authenticator,
		CORSOrigins: func() []string { return cfg().HTTP.CORSOrigins },
		PublicPath:  cfg().PublicPath(),
		Observe:     measured.Observe,
		Logger:      log,
	}, routes...)

	warners := []warner{
		files.warnings,
		func() []string { return realmWarnings(realms()) },
		crowdingWarner(cfg().Node.Name, conns),
		func() []string { return losses.Report().Warnings },
		func() []string { return store.LinkWatch().Report().Warnings },
	}
	workers := []worker{
		losses.Run,
		files.run,
		func(ctx context.Context) { store.LinkWatch().Run(ctx, log) },
		func(ctx context.Context) { node.Lead(ctx, webhooks.Run) },
		func(ctx context.Context) { node.Lead(ctx, signingKeys.Maintain) },
		func(ctx context.Context) {
			<-ctx.Done()
			authenticator.Close()
		},
	}
	return built{
		measured: measured, routes: routes, handler: handler, store: store, authenticator: authenticator,
		conns: conns, warners: warners, upkeep: files, workers: workers,
	}
}
