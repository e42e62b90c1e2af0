package operations

import (
	"net/http"
	"net/http/pprof"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// MetricsRoutes serves an exposition handler at /metrics.
func MetricsRoutes(exposition http.Handler) []httpkit.Route {
	serve := func(w http.ResponseWriter, r *httpkit.Request) error {
		exposition.ServeHTTP(w, r.Request)
		return nil
	}
	return []httpkit.Route{{Method: http.MethodGet, Pattern: "/metrics", Scopes: auth.ScopeMonitor, Lane: httpkit.LaneOperate, Handler: serve}}
}

// ProfileRoutes serves Go's profiles under /debug/pprof/ while enabled says so.
// The command line is left out, since it may hold a secret.
func ProfileRoutes(enabled func() bool) []httpkit.Route {
	serve := func(w http.ResponseWriter, r *httpkit.Request) error {
		if !enabled() {
			return httpkit.NotFound("profiling is off; set http.pprof to true")
		}
		// Package pprof extends the write deadline for a timed profile by itself.
		switch r.Param("name") {
		case "profile":
			pprof.Profile(w, r.Request)
		case "trace":
			pprof.Trace(w, r.Request)
		default:
			pprof.Index(w, r.Request)
		}
		return nil
	}
	return []httpkit.Route{{Method: http.MethodGet, Pattern: "/debug/pprof/{name...}", Scopes: auth.ScopeAdmin, Lane: httpkit.LaneOperate, Handler: serve}}
}
