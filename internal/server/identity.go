package server

import (
	"context"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// identityRoutes sets up authentication, and serves OAuth, incoming logouts, gateways and browsers.
func identityRoutes(p *parts) []httpapi.Route {
	// By consensus time, so that one node's wrong wall clock refuses no token.
	p.auth = auth.New(p.config, func() time.Time { return p.node.Now().Std() }, p.log)
	p.api.Auth = p.auth
	p.workers = append(p.workers, func(ctx context.Context) {
		<-ctx.Done()
		p.auth.Close()
	})
	return slices.Concat(
		httpapi.OAuthRoutes(p.auth, p.tokens.OAuth()),
		httpapi.MetadataRoutes(p.config),
		httpapi.LogoutRoutes(p.node, p.auth),
		httpapi.ForwardAuthRoutes(p.tokens, p.auth),
		httpapi.BrowserRoutes(p.node, p.config),
	)
}
