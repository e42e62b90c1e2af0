package operations

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// purgeSlice is how long one request purges. The caller repeats it while there is more.
const purgeSlice = time.Second

// AdminCluster is what the operator's routes need of a node.
type AdminCluster interface {
	RemoveMember(ctx context.Context, nameOrID string) error
	SetRole(ctx context.Context, nameOrID, role string) error
	TransferLeadership(ctx context.Context, nameOrID string) error
	Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error)
	Backup(ctx context.Context, w io.Writer) error
	Restore(ctx context.Context, r io.Reader, revokeAll *fsm.Attribution) (clusterapi.Restored, error)
}

type admin struct {
	node      AdminCluster
	checkKeys func() error
}

// AdminRoutes serves membership, leadership, purging, backup and restore. It
// logs each action with its caller and outcome. checkKeys says whether the node
// can use the stored signing keys.
func AdminRoutes(node AdminCluster, checkKeys func() error) []httpkit.Route {
	a := &admin{node: node, checkKeys: checkKeys}
	routes := []httpkit.Route{
		{Method: http.MethodDelete, Pattern: "/admin/members/{member}", Handler: a.removeMember},
		{Method: http.MethodPut, Pattern: "/admin/members/{member}/role", Handler: a.setRole},
		{Method: http.MethodPost, Pattern: "/admin/leader", Handler: a.transferLeadership},
		{Method: http.MethodPost, Pattern: "/admin/purge", Handler: a.purge},
		{Method: http.MethodGet, Pattern: "/admin/backup", Handler: a.backup},
		{Method: http.MethodPost, Pattern: "/admin/restore", Handler: a.restore, MaxBody: -1},
	}
	for i := range routes {
		routes[i].Scopes, routes[i].Lane = auth.ScopeAdmin, httpkit.LaneOperate
	}
	return routes
}

// done answers an action that has no result to show.
func (a *admin) done(w http.ResponseWriter, r *httpkit.Request, action string, err error, details ...any) error {
	if httpkit.Audit(r, action, err, details...) == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a *admin) removeMember(w http.ResponseWriter, r *httpkit.Request) error {
	member, err := r.PathID("member")
	if err != nil {
		return err
	}
	return a.done(w, r, "remove member", a.node.RemoveMember(r.Context(), member), "member", member)
}

func (a *admin) setRole(w http.ResponseWriter, r *httpkit.Request) error {
	member, err := r.PathID("member")
	if err != nil {
		return err
	}
	var body struct {
		Role string `json:"role"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	if body.Role != clusterapi.RoleVoter && body.Role != clusterapi.RoleReplica {
		return httpkit.BadRequest(`role must be "voter" or "replica"`)
	}
	return a.done(w, r, "set role", a.node.SetRole(r.Context(), member, body.Role), "member", member, "role", body.Role)
}

func (a *admin) transferLeadership(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		To string `json:"to"`
	}
	if err := r.DecodeOptional(&body); err != nil {
		return err
	}
	return a.done(w, r, "transfer leadership", a.node.TransferLeadership(r.Context(), body.To), "to", body.To)
}

// Purged is the answer of POST /admin/purge and of DELETE /admin/realms/{realm}.
type Purged struct {
	Purged int  `json:"purged"`
	More   bool `json:"more"`
}

func (a *admin) purge(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		Before httpkit.Time `json:"before"`
	}
	if err := r.DecodeOptional(&body); err != nil {
		return err
	}
	result, _, err := purgeForAWhile(r.Context(), a.node.Submit, fsm.Purge{Before: fsm.Time(body.Before)})
	if httpkit.Audit(r, "purge", err, "records", result.Purged) != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, result)
}

// purgeForAWhile repeats a step of purging until nothing is left, or for purgeSlice.
func purgeForAWhile(ctx context.Context, submit func(context.Context, fsm.Command) (fsm.Outcome, error), step fsm.Command) (result Purged, last fsm.Code, err error) {
	result.More = true
	for start := time.Now(); err == nil && result.More && time.Since(start) < purgeSlice; {
		var outcome fsm.Outcome
		outcome, err = submit(ctx, step)
		result, last = Purged{Purged: result.Purged + outcome.Count, More: outcome.Code == fsm.Pending}, outcome.Code
	}
	return result, last, err
}

func (a *admin) backup(w http.ResponseWriter, r *httpkit.Request) error {
	w.Header().Set("Content-Type", "application/octet-stream")
	return httpkit.Audit(r, "backup", a.node.Backup(r.Context(), steadyWriter{w}))
}

// steadyWriter lets an answer take any time while it keeps moving. A caller
// that stalls would otherwise pin a snapshot in memory for good.
type steadyWriter struct{ w http.ResponseWriter }

func (s steadyWriter) Write(p []byte) (int, error) {
	httpkit.AllowTime(s.w, 0)
	return s.w.Write(p)
}

// steadyReader does the same for a body, and lifts the limit for the work that follows it.
type steadyReader struct {
	w    http.ResponseWriter
	body io.Reader
}

func (s steadyReader) Read(p []byte) (int, error) {
	httpkit.AllowTime(s.w, 0)
	defer httpkit.AllowTime(s.w, httpkit.Forever)
	return s.body.Read(p)
}
