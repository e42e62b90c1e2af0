package identity

import (
	"net/http"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// MetadataRoutes serves each realm's description as an authorization server
// (RFC 8414, and the same where OpenID libraries look) and as a protected
// resource (RFC 9728).
func MetadataRoutes(cfg func() *config.Config) []httpkit.Route {
	var routes []httpkit.Route
	add := func(name string, describe func(cfg *config.Config, realm string) any) {
		serve := func(w http.ResponseWriter, _ *httpkit.Request, realm string) error {
			return httpkit.WriteJSON(w, http.StatusOK, describe(cfg(), realm))
		}
		// OpenID puts the issuer's path before the well-known name, the RFCs after it.
		routes = append(routes, httpkit.RealmDocument(cfg, "/.well-known/"+name, serve)...)
		routes = append(routes, httpkit.RealmRoute(cfg, "/.well-known/"+name+"/realms/{realm}", serve))
	}
	add("oauth-authorization-server", describeServer)
	add("openid-configuration", describeServer)
	add("oauth-protected-resource", describeResource)
	return routes
}

type serverMetadata struct {
	Issuer                string   `json:"issuer"`
	TokenEndpoint         string   `json:"token_endpoint"`
	IntrospectionEndpoint string   `json:"introspection_endpoint"`
	RevocationEndpoint    string   `json:"revocation_endpoint"`
	JWKSURI               string   `json:"jwks_uri"`
	CheckSessionIframe    string   `json:"check_session_iframe"`
	Scopes                []string `json:"scopes_supported"`
	GrantTypes            []string `json:"grant_types_supported"`
	ResponseTypes         []string `json:"response_types_supported"`
	TokenAuth             []string `json:"token_endpoint_auth_methods_supported"`
	IntrospectionAuth     []string `json:"introspection_endpoint_auth_methods_supported"`
	RevocationAuth        []string `json:"revocation_endpoint_auth_methods_supported"`
}

func describeServer(cfg *config.Config, realm string) any {
	bySecret := []string{"client_secret_basic", "client_secret_post"}
	return serverMetadata{
		Issuer:                cfg.IssuerURL(realm),
		TokenEndpoint:         cfg.PublicURL + "/oauth/token",
		IntrospectionEndpoint: cfg.PublicURL + "/oauth/introspect",
		RevocationEndpoint:    cfg.PublicURL + "/oauth/revoke",
		JWKSURI:               cfg.IssuerURL(realm) + "/.well-known/jwks.json",
		CheckSessionIframe:    cfg.PublicURL + "/oidc/check-session",
		Scopes:                auth.AllScopes.Names(),
		GrantTypes:            []string{grantClientCredentials, grantRefreshToken},
		ResponseTypes:         []string{}, // required, though nobody logs in here
		TokenAuth:             bySecret,
		IntrospectionAuth:     bySecret,
		RevocationAuth:        bySecret,
	}
}

// describeResource leaves out the realm's outside issuers: which ones a tenant
// trusts is not public.
func describeResource(cfg *config.Config, realm string) any {
	return struct {
		Resource      string   `json:"resource"`
		Servers       []string `json:"authorization_servers"`
		Scopes        []string `json:"scopes_supported"`
		BearerMethods []string `json:"bearer_methods_supported"`
	}{cfg.IssuerURL(realm), []string{cfg.IssuerURL(realm)}, auth.AllScopes.Names(), []string{"header"}}
}
