// Package auth decides who is calling. It issues and checks the cluster's own
// API tokens, and checks the tokens of outside authorization servers.
package auth

import (
	"errors"
	"slices"

	"github.com/dsm-cluster/dsm/internal/config"
)

// Errors that Authenticate wraps. The whole message is fit to show the caller.
var (
	// ErrInvalid means that the credential is no good; another try will not help.
	ErrInvalid = errors.New("invalid token")
	// ErrUnavailable means that the token's issuer could not be asked, or that
	// only this node's wall clock speaks against the token, so it may well be good.
	ErrUnavailable = errors.New("token issuer unavailable")
)

// Principal is an authenticated API client. Its slices are shared: do not
// change them.
type Principal struct {
	Realm string
	// ClientID is the id that the client has at its issuer. It is the default
	// for attributions, but two issuers may use the same one.
	ClientID string
	// Caller tells clients apart across issuers: the plain id for a local
	// client, the issuer, a space and the id for an outside one. Local ids hold
	// no spaces. Use it wherever ownership is decided or recorded.
	Caller string
	Scopes Scope
	// Policies are those that the client may use, its default first. Nil
	// means any, and an empty list none.
	Policies []string
	// Audiences are those that its subscriptions may name, besides Caller.
	Audiences []string
	// Cookie and TokenAudiences are for a gateway, as in config.Client.
	Cookie         string
	TokenAudiences []string

	// secret is the hash of the secret that Login was given. It is nil for any other credential.
	secret *digest
	// grantedBy is the configuration under which Authenticate returned it.
	grantedBy *config.Config
}

// Has reports whether the client has every scope in want.
func (p Principal) Has(want Scope) bool { return p.Scopes.Has(want) }

// MayUsePolicy reports whether the client may create sessions under a policy.
func (p Principal) MayUsePolicy(name string) bool {
	return p.Policies == nil || slices.Contains(p.Policies, name)
}

// DefaultPolicy names the policy of a create that names none.
func (p Principal) DefaultPolicy() string {
	if len(p.Policies) == 0 {
		return "default"
	}
	return p.Policies[0]
}
