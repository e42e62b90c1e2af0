package server

import (
	"context"
	"net"
	"slices"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/webhook"
)

// eventRoutes serves subscriptions and signing keys, and delivers events.
func eventRoutes(p *parts) []httpapi.Route {
	p.webhooks = webhook.New(webhook.Config{Cluster: p.node, Keys: p.keys, Config: p.config, Logger: p.log})
	p.workers = append(p.workers,
		func(ctx context.Context) { p.node.Lead(ctx, p.webhooks.Run) },
		func(ctx context.Context) { p.node.Lead(ctx, p.keys.Maintain) })

	subscriptions := httpapi.Subscriptions{
		Store:    subscription.NewStore(p.node, p.config),
		Config:   p.config,
		Resolver: net.DefaultResolver,
	}
	return slices.Concat(
		httpapi.KeyRoutes(p.keys, p.config),
		httpapi.SubscriptionRoutes(subscriptions),
		httpapi.SharedSignalsRoutes(subscriptions, p.webhooks))
}
