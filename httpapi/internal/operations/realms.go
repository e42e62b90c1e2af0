package operations

import (
	"context"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// RealmCluster is what purging a realm needs of a node.
type RealmCluster interface {
	RequireRemoved(ctx context.Context, realm string) error
	Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error)
}

// RealmRoutes serves the purging of a realm that has left the config.
func RealmRoutes(node RealmCluster) []httpkit.Route {
	purge := func(w http.ResponseWriter, r *httpkit.Request) error {
		realm, err := r.PathID("realm")
		if err != nil {
			return err
		}
		result, err := purgeRealm(r.Context(), node, realm)
		if httpkit.Audit(r, "purge realm", err, "purged_realm", realm, "records", result.Purged) != nil {
			return err
		}
		return httpkit.WriteJSON(w, http.StatusOK, result)
	}
	return []httpkit.Route{
		{Method: http.MethodDelete, Pattern: "/admin/realms/{realm}", Scopes: auth.ScopeAdmin, Lane: httpkit.LaneOperate, Handler: purge},
	}
}

func purgeRealm(ctx context.Context, node RealmCluster, realm string) (Purged, error) {
	if err := node.RequireRemoved(ctx, realm); err != nil {
		return Purged{}, err
	}
	result, last, err := purgeForAWhile(ctx, node.Submit, fsm.PurgeRealm{Realm: realm})
	if last == fsm.NotFound {
		err = httpkit.NotFound("the cluster holds nothing of a realm named %s", realm)
	}
	return result, err
}
