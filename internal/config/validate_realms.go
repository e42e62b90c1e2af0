package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/dsm-cluster/dsm/internal/auth/scopenames"
)

const (
	minClientSecret = 16
	maxScopes       = 64
)

// A realm's name is part of its URLs.
var realmName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// claims records which key holds each thing that only one may hold.
type claims map[[3]string]string

func (l *loader) claim(held claims, key string, thing [3]string) {
	if other, ok := held[thing]; ok {
		l.failf(key, "%q is already taken by %s", thing[2], printable(other))
		return
	}
	held[thing] = key
}

func (l *loader) validateRealms(c *Config) {
	held := make(claims)
	for _, name := range slices.Sorted(maps.Keys(c.Realms)) {
		key, r := "realms."+name, c.Realms[name]
		if !realmName.MatchString(name) {
			l.failf(key, "a realm's name is up to 64 letters, digits, dots, dashes and underscores, and begins with a letter or digit")
		}
		for i := range r.Clients {
			l.validateClient(fmt.Sprintf("%s.clients.%d", key, i), r, &r.Clients[i], held)
		}
		for i := range r.Issuers {
			issuerKey := fmt.Sprintf("%s.issuers.%d", key, i)
			l.validateIssuer(issuerKey, r, &r.Issuers[i], held)
			if c.isOwnIssuer(r.Issuers[i].Issuer) {
				l.failf(issuerKey+".issuer", "is this cluster itself; list its callers under clients")
			}
		}
		for _, policy := range slices.Sorted(maps.Keys(r.Policies)) {
			l.checkName(key+".policies."+policy, policy)
			l.validatePolicy(key+".policies."+policy, r.Policies[policy])
		}
		if r.Logout.Issuer != "" {
			l.checkURL(key+".logout.issuer", r.Logout.Issuer)
		}
	}
}

func (c *Config) isOwnIssuer(issuer string) bool {
	issuer = strings.TrimRight(issuer, "/")
	realm, _ := strings.CutPrefix(issuer, c.PublicURL+"/realms/")
	return issuer == c.PublicURL || c.Realms[realm] != nil
}

func (l *loader) validateClient(key string, r *Realm, c *Client, held claims) {
	l.checkName(key+".id", c.ID)
	if strings.ContainsFunc(c.ID, unicode.IsSpace) {
		l.failf(key+".id", "must have no spaces")
	}
	l.claim(held, key+".id", [3]string{"client", "", c.ID})

	sum, err := hex.DecodeString(c.SecretSHA256)
	switch {
	case c.SecretSHA256 == "":
		l.failf(key, "client %q needs secret, secret_file or secret_sha256", c.ID)
	case err != nil || len(sum) != sha256.Size:
		l.failf(key+".secret_sha256", "must be 64 hexadecimal digits")
	case c.Secret != "" && len(c.Secret) < minClientSecret:
		l.failf(key+".secret", "the secret of client %q needs at least %d characters", c.ID, minClientSecret)
	}
	if slices.ContainsFunc(c.ExtraSecrets, func(s Secret) bool { return len(s) < minClientSecret }) {
		l.failf(key+".extra_secrets", "each secret of client %q needs at least %d characters", c.ID, minClientSecret)
	}
	l.checkGrants(key, r, c.Scopes, c.Policies, c.Audiences)
	if c.Cookie != "" && (&http.Cookie{Name: c.Cookie}).Valid() != nil {
		l.failf(key+".cookie", "must be only the cookie's name, such as __Host-session: ASCII without spaces, quotes or separators like = and ;")
	}
	for i, audience := range c.TokenAudiences {
		l.checkName(fmt.Sprintf("%s.token_audiences.%d", key, i), audience)
	}
}

func (l *loader) checkGrants(key string, r *Realm, scopes, policies, audiences []string) {
	for i, scope := range scopes {
		l.oneOf(fmt.Sprintf("%s.scopes.%d", key, i), scope, scopenames.All()...)
	}
	for i, policy := range policies {
		if r.Policies[policy] == nil {
			l.failf(fmt.Sprintf("%s.policies.%d", key, i), "the realm has no policy %q", policy)
		}
	}
	for i, audience := range audiences {
		l.checkName(fmt.Sprintf("%s.audiences.%d", key, i), audience)
	}
}

func (l *loader) validateIssuer(key string, r *Realm, is *Issuer, held claims) {
	if is.JWKSURL == "" {
		l.checkSecureURL(key+".issuer", is.Issuer)
	} else {
		l.checkName(key+".issuer", is.Issuer) // only compared, never fetched
		l.checkSecureURL(key+".jwks_url", is.JWKSURL)
	}
	if strings.ContainsFunc(is.Issuer, unicode.IsSpace) {
		l.failf(key+".issuer", "must have no spaces") // one parts it from the id in the names of its clients
	}
	if is.Audience == "" && is.LogoutAudience == "" {
		l.failf(key+".audience", "is missing; name the audience of its API tokens, or a logout_audience")
	}
	if is.Audience != "" {
		l.claim(held, key+".audience", [3]string{"audience", is.Issuer, is.Audience})
	}
	if is.LogoutAudience != "" {
		l.claim(held, key+".logout_audience", [3]string{"logout", is.Issuer, is.LogoutAudience})
	}
	l.checkGrants(key, r, is.Scopes, is.Policies, is.Audiences)

	if in := is.Introspection; in != nil {
		if in.URL != "" {
			l.checkSecureURL(key+".introspection.url", in.URL)
		} else if is.JWKSURL != "" {
			l.checkSecureURL(key+".issuer", is.Issuer)
		}
		if (in.ClientID == "") != (in.ClientSecret == "") {
			l.failf(key+".introspection", "needs client_id, and client_secret or client_secret_file; leave out all if the endpoint takes no credentials")
		}
		l.between(key+".introspection.cache", in.Cache, 0, 5*time.Minute)
	}
}

func (l *loader) validatePolicy(key string, p *Policy) {
	l.between(key+".max_lifetime", p.MaxLifetime, time.Millisecond, MaxLifetime)
	optional := func(name string, d Duration, least, most time.Duration) {
		if d != 0 {
			l.between(key+"."+name, d, least, most)
		}
	}
	optional("inactivity_window", p.InactivityWindow, time.Millisecond, MaxLifetime)
	optional("token_ttl", p.TokenTTL, time.Millisecond, MaxLifetime)
	optional("refresh_window", p.RefreshWindow, time.Millisecond, MaxLifetime)
	optional("access_ttl", p.AccessTTL, time.Second, MaxAccessTTL)
	optional("reuse_grace", p.ReuseGrace, time.Millisecond, time.Hour)
	l.oneOf(key+".access_alg", p.AccessAlg, "ES256", "RS256")
	l.oneOf(key+".on_limit", p.OnLimit, EvictOldest, Deny)
	if len(p.PreauthScopes) > maxScopes {
		l.failf(key+".preauth_scopes", "a session has at most %d scopes", maxScopes)
	}
	for i, scope := range p.PreauthScopes {
		l.checkName(fmt.Sprintf("%s.preauth_scopes.%d", key, i), scope)
	}
}
