package httpkit

import (
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/internal/config"
)

// JWKSPath is where a realm's key set lies, under its issuer.
const JWKSPath = "/.well-known/jwks.json"

// RealmHandler answers a public request about a realm that exists.
type RealmHandler func(w http.ResponseWriter, r *Request, realm string) error

// RealmDocument serves a public document at path under each realm's issuer.
func RealmDocument(cfg func() *config.Config, path string, serve RealmHandler) []Route {
	return []Route{RealmRoute(cfg, path, serve), RealmRoute(cfg, "/realms/{realm}"+path, serve)}
}

// RealmRoute serves a public GET, which is about the default realm unless its
// pattern has "{realm}".
func RealmRoute(cfg func() *config.Config, pattern string, serve RealmHandler) Route {
	named := strings.Contains(pattern, "{realm}")
	return Route{Method: http.MethodGet, Pattern: pattern, Public: true, Handler: func(w http.ResponseWriter, r *Request) error {
		realm := config.DefaultRealm
		if named {
			realm = r.Param("realm")
		}
		if cfg().Realms[realm] == nil {
			return NotFound("there is no realm %.64q", realm)
		}
		return serve(w, r, realm)
	}}
}
