package config

import (
	"crypto/rsa"
	"crypto/x509"
)

// Realm is a tenant: its callers and its policies.
type Realm struct {
	Clients []Client `yaml:"clients"`
	Issuers []Issuer `yaml:"issuers"`
	// Policies includes the built-in ones.
	Policies map[string]*Policy `yaml:"policies"`
	Logout   Logout             `yaml:"logout"`
	Quota    Quota              `yaml:"quota" json:",omitzero"`
}

// Quota limits what a realm holds. Zero means no limit.
type Quota struct {
	Records int   `yaml:"records"`
	Bytes   Bytes `yaml:"bytes"`
}

// Client is a caller that gets its tokens from the cluster.
type Client struct {
	ID         string `yaml:"id"`
	Secret     Secret `yaml:"secret"`
	SecretFile string `yaml:"secret_file"`
	// SecretSHA256 is in lower-case hex. Loading sets it for every client,
	// however the secret was given.
	SecretSHA256 string `yaml:"secret_sha256"`
	// ExtraSecrets are also accepted, during a rotation. Loading adds those of
	// ExtraSecretFiles, and puts the hashes of all in ExtraSHA256, sorted.
	ExtraSecrets     []Secret `yaml:"extra_secrets" json:"-"`
	ExtraSecretFiles []string `yaml:"extra_secret_files" json:"-"`
	ExtraSHA256      []string `yaml:"-" json:",omitzero"`
	Scopes           []string `yaml:"scopes"`
	// Policies are those it may use, the first by default. Nil allows all, and
	// an empty list none.
	Policies []string `yaml:"policies"`
	// Audiences are those that its subscriptions may name, besides its own id.
	Audiences []string `yaml:"audiences"`
	// Cookie names the cookie that it reads as a gateway. Empty means dsm_session.
	Cookie string `yaml:"cookie" json:",omitzero"`
	// TokenAudiences are those of the access tokens that it admits as a gateway.
	// Nil admits any, and an empty list none.
	TokenAudiences []string `yaml:"token_audiences" json:",omitzero"`
}

// Issuer is an outside authorization server.
type Issuer struct {
	Issuer         string         `yaml:"issuer"`
	Audience       string         `yaml:"audience"`   // empty if it only sends logouts
	JWKSURL        string         `yaml:"jwks_url"`   // empty: by discovery
	CAFile         string         `yaml:"ca_file"`    // trusted besides the system's roots
	RootCAs        *x509.CertPool `yaml:"-" json:"-"` // the system's and CAFile's; nil without CAFile
	LogoutAudience string         `yaml:"logout_audience"`
	// Scopes are the most that it may grant. Nil allows every session scope,
	// but neither dsm/monitor nor dsm/admin. An empty list allows none.
	Scopes []string `yaml:"scopes"`
	// ServiceSubjects are the subjects of its tokens that are services, not end users.
	ServiceSubjects []string `yaml:"service_subjects"`
	// ScopeClaim names the claim that holds the scopes. Empty tries the usual ones.
	ScopeClaim string `yaml:"scope_claim"`
	// ScopePrefix is removed from the front of each scope.
	ScopePrefix   string         `yaml:"scope_prefix"`
	Introspection *Introspection `yaml:"introspection"` // nil: JWTs only
	Policies      []string       `yaml:"policies"`      // as for a Client
	Audiences     []string       `yaml:"audiences"`     // as for a Client
}

// Introspection says how to ask an issuer about an opaque token (RFC 7662).
type Introspection struct {
	URL              string `yaml:"url"`       // empty: by discovery
	ClientID         string `yaml:"client_id"` // empty: the endpoint takes no credentials
	ClientSecret     Secret `yaml:"client_secret"`
	ClientSecretFile string `yaml:"client_secret_file"`
	// TokenPrefix limits the tokens shown to this issuer to those that begin with it.
	TokenPrefix string   `yaml:"token_prefix"`
	Cache       Duration `yaml:"cache"` // how long an answer is reused
}

// Logout is the identity under which a realm sends OIDC logout tokens.
type Logout struct {
	Issuer  string          `yaml:"issuer"`     // empty: the realm's own
	KeyFile string          `yaml:"key_file"`   // an RSA private key in PEM; empty: the realm's own key
	Key     *rsa.PrivateKey `yaml:"-" json:"-"` // read from KeyFile
	KeyID   string          `yaml:"key_id"`     // empty: the key's thumbprint
}
