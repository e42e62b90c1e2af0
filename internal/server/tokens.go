package server

import (
	"slices"

	"github.com/dsm-cluster/dsm/httpapi"
)

// tokenRoutes serves periods, the feed, tokens, tickets and records.
func tokenRoutes(p *parts) []httpapi.Route {
	return slices.Concat(
		httpapi.PeriodRoutes(p.node, p.config),
		httpapi.FeedRoutes(p.node),
		p.tokens.Routes(),
		httpapi.TicketRoutes(p.node, p.config),
		httpapi.RecordRoutes(p.node, p.config),
	)
}
