package httpapi

import (
	"github.com/dsm-cluster/dsm/httpapi/internal/identity"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// BrowserRoutes lets a page follow its session with no cookie and no API
// credential: through OpenID Connect Session Management, or a JavaScript module.
func BrowserRoutes(node BrowserCluster, cfg func() *config.Config) []Route {
	return identity.BrowserRoutes(node, cfg)
}

// ForwardAuthRoutes tells a gateway whether to admit a user's request. It answers
// only 200, 401, 403 or 503, since nginx makes a 500 of any other refusal. It
// reads neither the path, the query nor the body, which may be the user's own.
func ForwardAuthRoutes(tokens *Tokens, a *auth.Authenticator) []Route {
	return identity.ForwardAuthRoutes(tokens.service(), a)
}

// KeyRoutes serves each realm's key set, and /admin/keys/rotate.
func KeyRoutes(keeper KeyKeeper, cfg func() *config.Config) []Route {
	return identity.KeyRoutes(keeper, cfg)
}

// LogoutRoutes ends sessions on the word of a realm's issuers, by OpenID Connect
// back-channel logout and by pushed CAEP events (RFC 8935).
func LogoutRoutes(node sessions.LogoutNode, a *auth.Authenticator) []Route {
	return identity.LogoutRoutes(sessions.NewLogouts(node), a)
}

// OAuthRoutes serves the endpoints under /oauth/. A client's id selects its
// realm, so all realms share them.
func OAuthRoutes(a *auth.Authenticator, tokens OAuthSessions) []Route {
	return identity.OAuthRoutes(a, tokens)
}

// MetadataRoutes serves each realm's description as an authorization server
// (RFC 8414, and the same where OpenID libraries look) and as a protected
// resource (RFC 9728).
func MetadataRoutes(cfg func() *config.Config) []Route {
	return identity.MetadataRoutes(cfg)
}

type (
	// LogoutCluster is the part of a node through which a logout is committed.
	LogoutCluster = sessions.LogoutCluster
	// BrowserCluster is what the browser routes need of a node.
	BrowserCluster = identity.BrowserCluster
	// KeyKeeper is what the key routes need of the realms' signing keys.
	KeyKeeper = identity.KeyKeeper
	// RotateKeysRequest is the body of POST /admin/keys/rotate.
	RotateKeysRequest = identity.RotateKeysRequest
	// RotatedKeys is the answer of POST /admin/keys/rotate.
	RotatedKeys = identity.RotatedKeys
	// RotatedKey is a realm's newest key of one algorithm.
	RotatedKey = identity.RotatedKey
	// OAuthHandler serves a form from the client in r.Principal. It may return an
	// OAuthError, or any error that a Route may.
	OAuthHandler = identity.OAuthHandler
	// OAuthSessions offers sessions' tokens in OAuth's standard forms. Each handler
	// checks the scopes that it needs. One that is nil is not offered.
	OAuthSessions = identity.OAuthSessions
)
