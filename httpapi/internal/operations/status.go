package operations

import (
	"context"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// StatusCluster is what the status routes need of a node.
type StatusCluster interface {
	Ready() error
	Status(ctx context.Context) clusterapi.Status
}

// StatusRoutes serves /healthz, /readyz and /cluster.
func StatusRoutes(node StatusCluster) []httpkit.Route {
	ok := func(w http.ResponseWriter, _ *httpkit.Request) error {
		httpkit.WriteBody(w, http.StatusOK, httpkit.JSONType, []byte(`{"status":"ok"}`))
		return nil
	}
	ready := func(w http.ResponseWriter, r *httpkit.Request) error {
		if err := node.Ready(); err != nil {
			return httpkit.Unavailable("%v", err)
		}
		return ok(w, r)
	}
	status := func(w http.ResponseWriter, r *httpkit.Request) error {
		return httpkit.WriteJSON(w, http.StatusOK, clusterStatusOf(node.Status(r.Context())))
	}
	return []httpkit.Route{
		{Method: http.MethodGet, Pattern: "/healthz", Public: true, Lane: httpkit.LaneOperate, Handler: ok},
		{Method: http.MethodGet, Pattern: "/readyz", Public: true, Lane: httpkit.LaneOperate, Handler: ready},
		{Method: http.MethodGet, Pattern: "/cluster", Scopes: auth.ScopeMonitor, Lane: httpkit.LaneOperate, Handler: status},
	}
}

// ClusterStatus is the answer of GET /cluster. Its fields are clusterapi.Status's.
type ClusterStatus struct {
	ClusterID        string       `json:"cluster_id"`
	Format           int          `json:"format"`
	Leader           string       `json:"leader"`
	Time             httpkit.Time `json:"time"`
	FailureTolerance int          `json:"failure_tolerance"`
	Warnings         []string     `json:"warnings"`
	Unsettled        []string     `json:"unsettled"`
	Nodes            []NodeStatus `json:"nodes"`
}

// NodeStatus is one member in a ClusterStatus.
type NodeStatus struct {
	ID           string           `json:"id"`
	Name         string           `json:"name"`
	Role         string           `json:"role"`
	Region       string           `json:"region"`
	Address      string           `json:"address"`
	Leader       bool             `json:"leader"`
	Healthy      bool             `json:"healthy"`
	Reachable    bool             `json:"reachable"`
	Version      string           `json:"version"`
	Format       int              `json:"format"`
	MaxFormat    int              `json:"max_format"`
	ConfigDigest string           `json:"config_digest"`
	Applied      uint64           `json:"applied"`
	LastTerm     uint64           `json:"last_term"`
	LastIndex    uint64           `json:"last_index"`
	Lag          uint64           `json:"lag"`
	Lease        httpkit.Duration `json:"lease"`
	ClockSkew    httpkit.Duration `json:"clock_skew"`
	Journalled   int              `json:"journalled"`

	UnreachableSince httpkit.Time `json:"unreachable_since,omitzero"`
}

func clusterStatusOf(s clusterapi.Status) ClusterStatus {
	nodes := make([]NodeStatus, len(s.Nodes))
	for i, n := range s.Nodes {
		nodes[i] = NodeStatus{
			ID: n.ID, Name: n.Name, Role: n.Role, Region: n.Region, Address: n.Address,
			Leader: n.Leader, Healthy: n.Healthy, Reachable: n.Reachable, UnreachableSince: httpkit.Time(n.UnreachableSince),
			Version: n.Version, Format: n.Format, MaxFormat: n.MaxFormat, ConfigDigest: n.ConfigDigest,
			Applied: n.Applied, LastTerm: n.Last.Term, LastIndex: n.Last.Index, Lag: n.Lag, Journalled: n.Journalled,
			Lease: httpkit.Duration(fsm.DurationOf(n.Lease)), ClockSkew: httpkit.Duration(fsm.DurationOf(n.ClockSkew)),
		}
	}
	return ClusterStatus{
		ClusterID: s.ClusterID, Format: s.Format, Leader: s.Leader, Time: httpkit.Time(s.Time),
		FailureTolerance: s.FailureTolerance, Warnings: httpkit.OrEmpty(s.Warnings), Nodes: nodes,
		Unsettled: httpkit.OrEmpty(s.Unsettled),
	}
}
