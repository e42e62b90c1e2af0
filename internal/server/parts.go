package server

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/dsm-cluster/dsm/cluster"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/webhook"
)

// parts is what the features of a node are built from, and what they add to it
// besides routes. Features are built one after another, before anything is served.
type parts struct {
	node     *cluster.Node
	config   func() *config.Config
	log      *slog.Logger
	version  string
	keys     *keys.Manager
	tokens   *httpapi.Tokens
	auth     *auth.Authenticator // set by identityRoutes
	webhooks *webhook.Dispatcher // set by eventRoutes

	// api is given to httpapi.New once every feature has been built.
	api httpapi.Config
	// workers each run in a goroutine until their context ends, which is after
	// the last request and before the cluster node closes.
	workers []func(context.Context)
	// wrappers go around the whole handler, the last one outermost.
	wrappers []func(http.Handler) http.Handler
}

// handler builds every feature.
func (p *parts) handler() http.Handler {
	p.keys = keys.New(p.node, p.config, p.log)
	p.tokens = httpapi.NewTokens(p.node, p.keys, p.config, p.log)
	p.api = httpapi.Config{Logger: p.log, CORSOrigins: func() []string { return p.config().HTTP.CORSOrigins }}
	routes := httpapi.StatusRoutes(p.node)
	for _, feature := range []func(*parts) []httpapi.Route{
		identityRoutes, tokenRoutes, eventRoutes, adminRoutes, monitorRoutes,
	} {
		routes = append(routes, feature(p)...)
	}
	h := httpapi.New(p.api, routes...)
	for _, wrap := range p.wrappers {
		h = wrap(h)
	}
	return h
}
