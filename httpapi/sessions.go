package httpapi

import (
	"log/slog"

	"github.com/dsm-cluster/dsm/httpapi/internal/identity"
	"github.com/dsm-cluster/dsm/httpapi/internal/sessionapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

type (
	// SessionCluster is what sessions, tokens, tickets and records need of a node.
	SessionCluster = sessions.Cluster
	// Signer signs and verifies with a realm's keys.
	Signer = sessions.Signer
	// TokenStats counts the signs of stolen tokens that a node has seen.
	TokenStats = sessions.TokenStats
)

// PeriodRoutes serves sessions by id.
func PeriodRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	return sessionapi.PeriodRoutes(sessions.New(node, cfg), cfg)
}

// RecordRoutes serves audit records and bulk revocation.
func RecordRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	return sessionapi.RecordRoutes(sessions.New(node, cfg))
}

// TicketRoutes serves single-use tickets.
func TicketRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	return sessionapi.TicketRoutes(sessions.New(node, cfg))
}

// Tokens serves the sessions whose credentials the cluster issues. It is not
// an alias, which would promise every method of the type behind it.
type Tokens sessions.Tokens

// NewTokens returns the token service of one node.
func NewTokens(node SessionCluster, signer Signer, cfg func() *config.Config, log *slog.Logger) *Tokens {
	return (*Tokens)(sessions.NewTokens(sessions.New(node, cfg), signer, log))
}

func (t *Tokens) service() *sessions.Tokens { return (*sessions.Tokens)(t) }

// Routes serves POST /session/ and the paths under /token/.
func (t *Tokens) Routes() []Route { return sessionapi.TokenRoutes(t.service()) }

// OAuth offers refresh, validation and revocation in their standard forms.
func (t *Tokens) OAuth() OAuthSessions { return identity.OAuthFor(t.service()) }

// Stats returns the counts since the node started.
func (t *Tokens) Stats() TokenStats { return t.service().Stats() }
