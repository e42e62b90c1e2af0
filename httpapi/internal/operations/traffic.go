package operations

import (
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// TrafficRoutes serves every member's traffic to the console, whose page may
// call only the node that served it. gather returns it by node id.
func TrafficRoutes(gather func(context.Context) map[string]clusterapi.Traffic) []httpkit.Route {
	serve := func(w http.ResponseWriter, r *httpkit.Request) error {
		byID := gather(r.Context())
		nodes := make([]nodeTraffic, 0, len(byID))
		for _, id := range slices.Sorted(maps.Keys(byID)) {
			t := byID[id]
			nodes = append(nodes, nodeTraffic{
				ID: id, StartedAt: httpkit.Time(fsm.TimeOf(t.Started)), Uptime: t.Uptime.Seconds(),
				LatencyBounds: t.LatencyBounds, Checks: t.Checks, Writes: t.Writes, Errors: t.Errors,
			})
		}
		return httpkit.WriteJSON(w, http.StatusOK, struct {
			Nodes []nodeTraffic `json:"nodes"`
		}{nodes})
	}
	return []httpkit.Route{{Method: http.MethodGet, Pattern: "/ui/traffic", Scopes: auth.ScopeMonitor, Lane: httpkit.LaneOperate, Handler: serve}}
}

type nodeTraffic struct {
	ID            string               `json:"id"`
	StartedAt     httpkit.Time         `json:"started_at"`
	Uptime        float64              `json:"uptime"`
	LatencyBounds []float64            `json:"latency_bounds"`
	Checks        clusterapi.Latencies `json:"checks"`
	Writes        clusterapi.Latencies `json:"writes"`
	Errors        uint64               `json:"errors"`
}
