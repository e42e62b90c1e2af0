package config

import "time"

// Policy gives the defaults and limits of the sessions created under it.
// A zero duration or count means "none".
type Policy struct {
	MaxLifetime Duration `yaml:"max_lifetime"`
	// LifetimeLimit is the longest life that a create may ask for. It equals
	// MaxLifetime, except in the default policy while its max_lifetime is unset.
	LifetimeLimit    Duration      `yaml:"-"`
	InactivityWindow Duration      `yaml:"inactivity_window"`
	TokenTTL         Duration      `yaml:"token_ttl"`
	RefreshWindow    Duration      `yaml:"refresh_window"`
	AccessTTL        Duration      `yaml:"access_ttl"`
	AccessAudience   string        `yaml:"access_audience"`
	AccessAlg        string        `yaml:"access_alg"` // ES256 or RS256
	Rotate           bool          `yaml:"rotate"`
	ReuseGrace       Duration      `yaml:"reuse_grace"`
	ReplayInGrace    bool          `yaml:"replay_in_grace"`
	PreauthScopes    []string      `yaml:"preauth_scopes"`
	MaxSessions      int           `yaml:"max_sessions"`
	OnLimit          string        `yaml:"on_limit"` // EvictOldest or Deny
	BindDevice       DeviceBinding `yaml:"bind_device"`
	RequireReason    bool          `yaml:"require_reason"`
	RequireSubject   bool          `yaml:"require_subject" json:",omitzero"`
}

// DeviceBinding says what must match the values given when a session was created.
type DeviceBinding struct {
	UserAgent bool
	IPAddress bool
}

// The values of on_limit.
const (
	EvictOldest = "evict_oldest"
	Deny        = "deny"
)

// DefaultPolicy applies when neither a request nor its caller names another.
const DefaultPolicy = "default"

// Limits that no policy may exceed.
const (
	MaxLifetime  = 90 * Day
	MaxAccessTTL = time.Hour
)

// NewPolicy returns the values of the keys that a policy of this name leaves out.
func NewPolicy(name string) *Policy {
	p := &Policy{
		MaxLifetime: Duration(Day),
		AccessAlg:   "ES256",
		Rotate:      true,
		ReuseGrace:  Duration(10 * time.Second),
		OnLimit:     EvictOldest,
	}
	switch name {
	case "rolling":
		p.MaxLifetime = Duration(30 * Day)
		p.TokenTTL = Duration(Day)
		p.RefreshWindow = Duration(12 * time.Hour)
	case "oauth":
		p.MaxLifetime = Duration(30 * Day)
		p.TokenTTL = Duration(30 * Day)
		p.AccessTTL = Duration(15 * time.Minute)
	}
	p.LifetimeLimit = p.MaxLifetime
	if name == DefaultPolicy {
		p.LifetimeLimit = Duration(MaxLifetime)
	}
	return p
}

// BuiltinPolicies returns the policies that every realm has.
func BuiltinPolicies() map[string]*Policy {
	policies := make(map[string]*Policy)
	for _, name := range []string{DefaultPolicy, "rolling", "oauth"} {
		policies[name] = NewPolicy(name)
	}
	return policies
}
