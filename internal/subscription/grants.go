package subscription

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// ErrWithdrawn means that a subscription rests on a grant that its owner has lost.
var ErrWithdrawn = errors.New("the configuration no longer lets this client")

// A grant is what one entry of the configuration allows a caller.
type grant struct {
	scopes    auth.Scope
	audiences []string
}

// CheckGrants returns ErrWithdrawn unless cfg would let the owner create s today.
// Acknowledged deliveries renew a subscription lease, so without this test a client
// would go on receiving what was taken from it.
func (s *Subscription) CheckGrants(cfg *config.Config) error {
	needed := auth.ScopeSubscribe
	if s.Spec.Format == FormatCAEP {
		needed |= auth.ScopeSSFManage
	}
	err := fmt.Errorf("%w subscribe", ErrWithdrawn)
	for _, g := range grantsOf(cfg.Realms[s.Realm], s.Owner) {
		if !g.scopes.HasAny(needed) {
			continue
		}
		if MayAddress(cfg, s.Owner, g.audiences, s.Spec.Audience) {
			return nil
		}
		err = fmt.Errorf("%w name the audience %q", ErrWithdrawn, s.Spec.Audience)
	}
	return err
}

// grantsOf returns a local client's grant or, for an outside one, the most that each
// entry of its issuer allows.
func grantsOf(realm *config.Realm, caller string) (grants []grant) {
	if realm == nil {
		return nil
	}
	issuer, _, outside := strings.Cut(caller, " ")
	for i := range realm.Issuers {
		if entry := &realm.Issuers[i]; outside && entry.Issuer == issuer {
			grants = append(grants, grant{auth.GrantableBy(entry), entry.Audiences})
		}
	}
	for i := range realm.Clients {
		if client := &realm.Clients[i]; client.ID == caller {
			grants = append(grants, grant{auth.ParseScopes(client.Scopes...), client.Audiences})
		}
	}
	return grants
}

// OwnAudience is the audience of a caller that names none. An outside client goes by
// its bare id only if no local client has that id, so that it cannot pose as one.
func OwnAudience(cfg *config.Config, caller string) string {
	if _, id, outside := strings.Cut(caller, " "); outside {
		if _, local := cfg.Client(id); local == nil {
			return id
		}
	}
	return caller
}

// MayAddress reports whether a caller with the granted audiences may have messages signed for audience.
func MayAddress(cfg *config.Config, caller string, granted []string, audience string) bool {
	return audience == caller || slices.Contains(granted, audience) || audience == OwnAudience(cfg, caller)
}
