package httpapi

import (
	"context"
	"net/http"

	"github.com/dsm-cluster/dsm/httpapi/internal/operations"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/metrics"
)

// AdminRoutes serves membership, leadership, purging, backup and restore. It
// logs each action with its caller and outcome. checkKeys says whether the node
// can use the stored signing keys.
func AdminRoutes(node AdminCluster, checkKeys func() error) []Route {
	return operations.AdminRoutes(node, checkKeys)
}

// ConsoleRoutes serves the console at /ui/. Its files are public; all that it
// shows comes through the API, with the user's own token.
func ConsoleRoutes(summary func() metrics.Summary) []Route {
	return operations.ConsoleRoutes(summary)
}

// TrafficRoutes serves every member's traffic to the console. gather returns it by node id.
func TrafficRoutes(gather func(context.Context) map[string]clusterapi.Traffic) []Route {
	return operations.TrafficRoutes(gather)
}

// MetricsRoutes serves an exposition handler at /metrics.
func MetricsRoutes(exposition http.Handler) []Route {
	return operations.MetricsRoutes(exposition)
}

// ProfileRoutes serves Go's profiles under /debug/pprof/ while enabled says so.
// The command line is left out, since it may hold a secret.
func ProfileRoutes(enabled func() bool) []Route {
	return operations.ProfileRoutes(enabled)
}

// RealmRoutes serves the purging of a realm that has left the config.
func RealmRoutes(node operations.RealmCluster) []Route {
	return operations.RealmRoutes(node)
}

// StatusRoutes serves /healthz, /readyz and /cluster.
func StatusRoutes(node StatusCluster) []Route {
	return operations.StatusRoutes(node)
}

type (
	// AdminCluster is what the operator's routes need of a node.
	AdminCluster = operations.AdminCluster
	// Purged is the answer of POST /admin/purge.
	Purged = operations.Purged
	// Restored is the answer of POST /admin/restore.
	Restored = operations.Restored
	// StatusCluster is what the status routes need of a node.
	StatusCluster = operations.StatusCluster
	// ClusterStatus is the answer of GET /cluster. Its fields are clusterapi.Status's.
	ClusterStatus = operations.ClusterStatus
	// NodeStatus is one member in a ClusterStatus.
	NodeStatus = operations.NodeStatus
)
