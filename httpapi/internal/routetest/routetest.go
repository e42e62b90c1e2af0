// Package routetest helps to test routes without a cluster or credentials.
package routetest

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/auth"
)

// ScopeAsToken is an Authenticator for which a token is the name of the one
// scope that it grants.
type ScopeAsToken struct{}

// Authenticate fails with auth.ErrUnavailable for the token "issuer-down".
func (ScopeAsToken) Authenticate(_ context.Context, token string) (auth.Principal, error) {
	if token == "issuer-down" {
		return auth.Principal{}, auth.ErrUnavailable
	}
	if scope := auth.ParseScopes(token); scope != 0 {
		return auth.Principal{Realm: "default", ClientID: "tester", Scopes: scope}, nil
	}
	return auth.Principal{}, auth.ErrInvalid
}
