package auth

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
)

// Causes that a refusal may wrap besides ErrInvalid. RFC 8935 has a code for each.
var (
	ErrIssuer   = errors.New("its issuer is not configured")
	ErrAudience = errors.New("it is not addressed to this cluster")
	ErrKey      = errors.New("it is not signed with one of its issuer's keys")
)

// issuer is one entry of a realm's issuers.
type issuer struct {
	config.Issuer
	realm  string
	remote *remote
}

// loadIssuers keeps the remotes that are still wanted, with their keys, so that
// a reload does no harm while an issuer is down.
func (a *Authenticator) loadIssuers(cfg *config.Config, old []*issuer) []*issuer {
	var issuers []*issuer
	for realm, r := range cfg.Realms {
		for _, entry := range r.Issuers {
			iss := &issuer{Issuer: entry, realm: realm}
			known := slices.Concat(old, issuers)
			if i := slices.IndexFunc(known, iss.reachedLike); i >= 0 {
				iss.remote = known[i].remote
			} else {
				iss.remote = newRemote(a.lifetime, entry, a.sockets, a.signatures, a.log)
			}
			issuers = append(issuers, iss)
		}
	}
	slices.SortStableFunc(issuers, func(a, b *issuer) int { return cmp.Compare(a.realm, b.realm) })
	return issuers
}

func (iss *issuer) reachedLike(other *issuer) bool {
	return iss.Issuer.Issuer == other.Issuer.Issuer && iss.JWKSURL == other.JWKSURL && iss.RootCAs.Equal(other.RootCAs)
}

// issuerOf finds the entry that a token's claims select. They are not verified yet.
func (v *view) issuerOf(c claims, addressed func(*issuer, claims) bool) (*issuer, error) {
	var found *issuer
	name, cause := c.text("iss"), ErrIssuer
	for _, iss := range v.issuers {
		if iss.Issuer.Issuer != name {
			continue
		}
		cause = ErrAudience
		switch {
		case !addressed(iss, c):
		case found == nil:
			found = iss
		case found.realm != iss.realm:
			return nil, invalid("%w: its audiences belong to more than one realm", ErrAudience)
		}
	}
	if found == nil {
		return nil, invalid("%w", cause)
	}
	return found, nil
}

// addressesAPI takes the client of a token with no audience, as Cognito's are,
// to be its audience.
func (iss *issuer) addressesAPI(c claims) bool {
	audiences := c.list("aud")
	if len(audiences) == 0 {
		audiences = []string{c.text("client_id")}
	}
	return iss.Audience != "" && slices.Contains(audiences, iss.Audience)
}

// principal reads the claims of a token that is known to be from iss.
func (iss *issuer) principal(c claims) (Principal, error) {
	if !isAccessToken(c) {
		return Principal{}, invalid("it is an ID, refresh, logout or event token, not an access token")
	}
	if c.has("cnf") {
		return Principal{}, invalid("it is bound to a key, and only bearer tokens are accepted")
	}
	client := c.text("client_id", "azp", "appid", "cid", "clientId")
	listed := c.text("sub") != "" && slices.Contains(iss.ServiceSubjects, c.text("sub"))
	if !listed && isEndUsers(c, client) {
		return Principal{}, invalid("it seems to be an end user's; use the client-credentials grant, " +
			"or list a service account's sub in the issuer's service_subjects")
	}
	client = cmp.Or(client, c.text("sub"))
	if ids.CheckText(client) != nil {
		return Principal{}, invalid("it names no client in client_id, azp or sub")
	}
	return Principal{
		Realm: iss.realm, ClientID: client, Caller: iss.Issuer.Issuer + " " + client,
		Scopes: iss.scopes(c), Policies: iss.Policies, Audiences: iss.Audiences,
	}, nil
}

func (iss *issuer) scopes(c claims) Scope {
	paths := []string{"scope", "scp", "roles"}
	if iss.ScopeClaim != "" {
		paths = []string{iss.ScopeClaim}
	}
	var granted Scope
	for _, path := range paths {
		for name := range strings.FieldsSeq(strings.Join(c.listAt(path), " ")) {
			if name, ok := strings.CutPrefix(name, iss.ScopePrefix); ok {
				granted |= ParseScopes(name)
			}
		}
	}
	return granted & GrantableBy(&iss.Issuer)
}

// GrantableBy returns the most that an issuer's tokens can allow.
func GrantableBy(entry *config.Issuer) Scope {
	switch {
	case entry.Audience == "":
		return 0 // it only sends logouts
	case entry.Scopes == nil:
		return RealmScopes
	}
	return ParseScopes(entry.Scopes...)
}

// isAccessToken looks for the marks that issuers put on their other tokens.
func isAccessToken(c claims) bool {
	oneOf := func(claim string, values ...string) bool {
		return !c.has(claim) || slices.Contains(values, strings.ToLower(c.text(claim)))
	}
	return !c.has("events", "nonce", "at_hash", "c_hash") &&
		oneOf("typ", "bearer") && // Keycloak
		oneOf("token_use", "access", "access_token") && // Cognito, Hydra
		oneOf("token_type", "bearer", "access_token") // introspection
}

// isEndUsers reports whether an access token acts for a person. No standard
// claim says so. A subject other than the client counts as a person unless the
// token has a shape that its issuer keeps for services.
func isEndUsers(c claims, client string) bool {
	sub := c.text("sub")
	switch {
	case c.has("sid", "session_state", "pi.sri", "origin_jti", "auth_time", "amr", "uid", "upn"):
		return true // somebody logged in
	case client != "" && sub == client,
		client != "" && sub == client+"@clients", // Auth0
		c.text("idtyp") == "app",                 // Entra ID
		c.text("preferred_username", "username") == "service-account-"+client && // Keycloak
			c.text("typ") == "Bearer":
		return false
	case c.has("username", "preferred_username", "email", "name"):
		return true
	case client == "":
		return !c.has("scope", "scp") // an ID token may have roles, but no scope
	}
	return sub != "" &&
		!c.has("cid") && // Okta gives a person's token a uid
		c.text("typ") != "Bearer" && // Keycloak gives it a sid
		(!c.has("roles") || c.has("scp", "scope", "client_id")) // Entra ID gives it a scp, and no token a client_id
}
