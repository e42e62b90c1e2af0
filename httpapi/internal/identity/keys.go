package identity

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
)

const maxPublishAhead = httpkit.Duration(90 * 24 * 3600 * 1000)

// KeyKeeper is what the key routes need of the realms' signing keys.
type KeyKeeper interface {
	PublicKeys(ctx context.Context, realm string) (jose.JSONWebKeySet, error)
	Rotate(ctx context.Context, realm string, how keys.Rotation) ([]keys.Info, error)
}

type keyRoutes struct {
	keys   KeyKeeper
	config func() *config.Config
}

// KeyRoutes serves each realm's key set, and /admin/keys/rotate.
func KeyRoutes(keeper KeyKeeper, cfg func() *config.Config) []httpkit.Route {
	k := keyRoutes{keeper, cfg}
	return append(httpkit.RealmDocument(cfg, httpkit.JWKSPath, k.keySet),
		httpkit.Route{Method: http.MethodPost, Pattern: "/admin/keys/rotate", Scopes: auth.ScopeAdmin, Lane: httpkit.LaneOperate, Handler: k.rotate})
}

func (k keyRoutes) keySet(w http.ResponseWriter, r *httpkit.Request, realm string) error {
	set, err := k.keys.PublicKeys(r.Context(), realm)
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, set)
}

// RotateKeysRequest is the body of POST /admin/keys/rotate.
type RotateKeysRequest struct {
	Realm        string            `json:"realm,omitempty"`         // empty: every realm
	PublishAhead *httpkit.Duration `json:"publish_ahead,omitempty"` // nil: as configured
	DropOld      bool              `json:"drop_old,omitempty"`
}

// RotatedKeys is the answer of POST /admin/keys/rotate.
type RotatedKeys struct {
	Keys []RotatedKey `json:"keys"`
}

// RotatedKey is a realm's newest key of one algorithm.
type RotatedKey struct {
	Realm     string       `json:"realm"`
	ID        string       `json:"kid"`
	Algorithm string       `json:"alg"`
	SignsFrom httpkit.Time `json:"signs_from"`
}

func (k keyRoutes) rotate(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		RotateKeysRequest
		Realm *string `json:"realm"` // tells an empty name from none
	}
	if err := r.DecodeOptional(&body); err != nil {
		return err
	}
	if body.Realm != nil && *body.Realm == "" {
		return httpkit.BadRequest("realm must not be empty; leave it out to rotate the keys of every realm")
	}
	cfg := k.config()
	how := keys.Rotation{PublishAhead: cfg.Keys.PublishAhead.Std(), DropOld: body.DropOld}
	if ahead := body.PublishAhead; ahead != nil {
		if *ahead < 0 || *ahead > maxPublishAhead {
			return httpkit.BadRequest("publish_ahead must be from 0 to %v", maxPublishAhead)
		}
		if *ahead > 0 && body.DropOld {
			return httpkit.BadRequest("with drop_old the new keys sign at once, so leave out publish_ahead")
		}
		how.PublishAhead = fsm.Duration(*ahead).Std()
	}
	realms := slices.Sorted(maps.Keys(cfg.Realms))
	if body.Realm != nil {
		if cfg.Realms[*body.Realm] == nil {
			return httpkit.NotFound("there is no realm %.64q", *body.Realm)
		}
		realms = []string{*body.Realm}
	}

	httpkit.AllowTime(w, httpkit.Forever) // each realm needs an RSA key
	var answer RotatedKeys
	for _, realm := range realms {
		newest, err := k.keys.Rotate(r.Context(), realm, how)
		err = httpkit.Audit(r, "rotate keys", err, "keys_of", realm, "drop_old", how.DropOld)
		if err != nil && len(answer.Keys) > 0 {
			return fmt.Errorf("%w: rotation stopped at realm %s: %w", clusterapi.ErrOutcomeUnknown, realm, err)
		} else if err != nil {
			return err
		}
		for _, key := range newest {
			answer.Keys = append(answer.Keys, RotatedKey{Realm: realm, ID: key.ID, Algorithm: key.Algorithm, SignsFrom: httpkit.Time(key.SignsFrom)})
		}
	}
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}
