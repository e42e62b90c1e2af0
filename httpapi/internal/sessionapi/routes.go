// Package sessionapi serves sessions, tokens, tickets and records over HTTP. Each
// handler decodes a request, calls package sessions and encodes the result. The
// rules of the operations are all in that package.
package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// handlers serves the operations of a sessions.Service.
type handlers struct{ service *sessions.Service }

// periodHandlers adds the routes whose answers carry caching headers, which
// depend on the configuration.
type periodHandlers struct {
	handlers
	config func() *config.Config
}

// PeriodRoutes serves sessions by id.
func PeriodRoutes(service *sessions.Service, cfg func() *config.Config) []httpkit.Route {
	h := &periodHandlers{handlers{service}, cfg}
	const one = "/session/{id}"
	return []httpkit.Route{
		{Method: http.MethodGet, Pattern: one, Scopes: auth.ScopeRead, Handler: h.check},
		{Method: http.MethodPut, Pattern: one, Scopes: auth.ScopeCreate | auth.ScopeUpdate, Tunnel: true, Handler: h.put},
		{Method: http.MethodPost, Pattern: one, Scopes: auth.ScopeUpdate, Handler: h.touch},
		{Method: http.MethodDelete, Pattern: one, Scopes: auth.ScopeInvalidate, Tunnel: true, Lane: httpkit.LaneRevoke, Handler: h.revoke},
		{Method: http.MethodGet, Pattern: "/session/", Scopes: auth.ScopeList, Lane: httpkit.LaneBulk, Handler: h.listActive},
		{
			Method: http.MethodPost, Pattern: "/session-checks", Scopes: auth.ScopeRead | auth.ScopeUpdate,
			Lane: httpkit.LaneBatch, MaxBody: maxChecksBody, Handler: h.checkMany,
		},
	}
}

// RecordRoutes serves audit records, bulk revocation and erasure.
func RecordRoutes(service *sessions.Service) []httpkit.Route {
	h := handlers{service}
	return []httpkit.Route{
		{Method: http.MethodGet, Pattern: "/records/{id}", Scopes: auth.ScopeAudit, Handler: h.record},
		{Method: http.MethodGet, Pattern: "/records/", Scopes: auth.ScopeAudit, Lane: httpkit.LaneBulk, Handler: h.listRecords},
		{Method: http.MethodPost, Pattern: "/revocations", Scopes: auth.ScopeInvalidate, Lane: httpkit.LaneRevoke, Handler: h.revokeMatching},
		{Method: http.MethodPost, Pattern: "/erasures", Scopes: auth.ScopeErase, Lane: httpkit.LaneRevoke, Handler: h.erase},
	}
}

// TicketRoutes serves single-use tickets.
func TicketRoutes(service *sessions.Service) []httpkit.Route {
	h := handlers{service}
	return []httpkit.Route{
		{Method: http.MethodPost, Pattern: "/tickets/", Scopes: auth.ScopeTicket, Handler: h.issueTicket},
		{Method: http.MethodPost, Pattern: "/tickets/redeem", Scopes: auth.ScopeTicket, Lane: httpkit.LaneRevoke, Handler: h.redeemTicket},
	}
}

// TokenRoutes serves POST /session/ and the paths under /token/.
func TokenRoutes(tokens *sessions.Tokens) []httpkit.Route {
	const post = http.MethodPost
	h := tokenHandlers{tokens}
	return []httpkit.Route{
		{Method: post, Pattern: "/session/", Scopes: auth.ScopeCreate, Handler: h.create},
		{Method: post, Pattern: "/token/validate", Scopes: auth.ScopeRead | auth.ScopeUpdate, Lane: httpkit.LaneRead, Handler: h.validate},
		{Method: post, Pattern: "/token/refresh", Scopes: auth.ScopeUpdate, Handler: h.refresh},
		{Method: post, Pattern: "/token/revoke", Scopes: auth.ScopeInvalidate, Lane: httpkit.LaneRevoke, Handler: h.revoke},
		{Method: post, Pattern: "/token/bind", Scopes: auth.ScopeCreate, Handler: h.bind},
		{Method: post, Pattern: "/token/sessions", Scopes: auth.ScopeRead, Lane: httpkit.LaneBatch, Handler: h.listOwn},
	}
}
