// Package config describes a node's configuration, and loads it from a file,
// the environment and flags.
//
// A Config from Load or Parse is complete: defaults are filled in, secret files
// are read, built-in policies are present and every value has been checked. It
// is never changed afterwards. A reload makes a new one, so readers are given a
// func() *Config, and a new pointer tells them to drop what they derived.
package config

import (
	"crypto/x509"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// Config is the whole configuration file.
type Config struct {
	Node      Node              `yaml:"node"`
	Cluster   Cluster           `yaml:"cluster"`
	PublicURL string            `yaml:"public_url"` // no trailing slash
	HTTP      HTTP              `yaml:"http"`
	Webhooks  Webhooks          `yaml:"webhooks"`
	Keys      Keys              `yaml:"keys"`
	Tokens    Tokens            `yaml:"tokens"`
	Log       Log               `yaml:"log"`
	Realms    map[string]*Realm `yaml:"realms"`

	derivedURL bool `yaml:"-"` // PublicURL comes from node.listen
}

// Node is what differs between the nodes of a cluster.
type Node struct {
	Name             string `yaml:"name"`
	Region           string `yaml:"region"`
	Role             string `yaml:"role"`
	DataDir          string `yaml:"data_dir"`
	LogStore         string `yaml:"log_store"`
	MinFreeDisk      Bytes  `yaml:"min_free_disk"`
	MaxMemory        Bytes  `yaml:"max_memory"`
	Listen           string `yaml:"listen"`
	RedisListen      string `yaml:"redis_listen"` // empty for none
	ClusterListen    string `yaml:"cluster_listen"`
	ClusterAdvertise string `yaml:"cluster_advertise"`
	GossipListen     string `yaml:"gossip_listen"`
	GossipAdvertise  string `yaml:"gossip_advertise"`
	TLSCert          string `yaml:"tls_cert"`
	TLSKey           string `yaml:"tls_key"`
	InsecureHTTP     bool   `yaml:"insecure_http"`
}

// Ceiling returns MaxMemory as the shares of the node's parts.
func (n *Node) Ceiling() memory.Ceiling { return memory.Ceiling(n.MaxMemory) }

// Cluster says how nodes find and trust each other.
type Cluster struct {
	Secret           Secret    `yaml:"secret"`
	SecretFile       string    `yaml:"secret_file"`
	ExtraSecrets     []Secret  `yaml:"extra_secrets"`
	ExtraSecretFiles []string  `yaml:"extra_secret_files"`
	Join             []string  `yaml:"join"`
	Expect           int       `yaml:"expect"`
	Network          string    `yaml:"network"` // lan or wan
	Lease            Duration  `yaml:"lease"`
	Retention        Retention `yaml:"retention"`
	MaxClockStep     Duration  `yaml:"max_clock_step"`
	MaxFormat        int       `yaml:"max_format"`
	// Zero leaves the snapshot settings to package cluster.
	SnapshotInterval Duration `yaml:"snapshot_interval"`
	SnapshotEntries  uint64   `yaml:"snapshot_entries"`
	TrailingEntries  uint64   `yaml:"trailing_entries"`
}

// Secrets returns the cluster secret followed by the extra ones.
func (c *Cluster) Secrets() secret.Ring {
	ring := secret.Ring{string(c.Secret)}
	for _, s := range c.ExtraSecrets {
		ring = append(ring, string(s))
	}
	return ring
}

// HTTP tunes the API's answers.
type HTTP struct {
	CORSOrigins []string `yaml:"cors_origins"` // as browsers send them, or "*"
	SharedCache Duration `yaml:"shared_cache"`
	Pprof       bool     `yaml:"pprof"`
}

// Webhooks limits where and how events are delivered.
type Webhooks struct {
	AllowNetworks    []netip.Prefix `yaml:"allow_networks"`
	CAFile           string         `yaml:"ca_file"` // trusted besides the system's roots
	RootCAs          *x509.CertPool `yaml:"-"`       // the system's and CAFile's; nil without CAFile
	Timeout          Duration       `yaml:"timeout"` // of one delivery
	MaxReply         Bytes          `yaml:"max_reply"`
	MaxSubscriptions int            `yaml:"max_subscriptions"` // per client
}

// Keys schedules the rotation of each realm's signing keys.
type Keys struct {
	AutoRotate  bool     `yaml:"auto_rotate"`
	RotateEvery Duration `yaml:"rotate_every"`
	// PublishAhead is how long a new key is in the JWKS before it signs.
	PublishAhead Duration `yaml:"publish_ahead"`
}

// Tokens holds what is common to the tokens that the cluster issues.
type Tokens struct {
	Hash   string   `yaml:"hash"`    // HashSHA256, HashSHA512_256 or HashSHA3_256
	APITTL Duration `yaml:"api_ttl"` // lifetime of a client-credentials token
}

// MaxAPITTL is the most that tokens.api_ttl may be.
const MaxAPITTL = 30 * Day

// The values of tokens.hash.
const (
	HashSHA256     = "sha256"
	HashSHA512_256 = "sha512-256"
	HashSHA3_256   = "sha3-256"
)

// Log sets the level (debug, info, warn, error) and format (text, json) of the log.
type Log struct {
	Level  string `yaml:"level"`
	Format string `yaml:"format"`
}

// DefaultRealm is the realm whose issuer is public_url itself.
const DefaultRealm = "default"

// Day is the "d" of a duration.
const Day = 24 * time.Hour

// Default returns the values of the keys that a file leaves out. It has no
// secret and no realm, so it is not valid as it stands.
func Default() *Config {
	return &Config{
		Node: Node{
			Role:          "voter",
			DataDir:       "data",
			LogStore:      "bolt",
			MinFreeDisk:   256 << 20,
			Listen:        "127.0.0.1:7400",
			ClusterListen: "127.0.0.1:7401",
			GossipListen:  "127.0.0.1:7402",
		},
		Cluster: Cluster{
			Expect:       1,
			Network:      "lan",
			Lease:        Duration(2 * time.Second),
			Retention:    Retention(7 * Day),
			MaxClockStep: Duration(30 * Day),
			MaxFormat:    fsm.FormatVersion,
		},
		Webhooks: Webhooks{Timeout: Duration(10 * time.Second), MaxReply: 64 << 10, MaxSubscriptions: 100},
		Keys:     Keys{AutoRotate: true, RotateEvery: Duration(30 * Day), PublishAhead: Duration(time.Hour)},
		Tokens:   Tokens{Hash: HashSHA256, APITTL: Duration(time.Hour)},
		Log:      Log{Level: "info", Format: "text"},
	}
}

// IssuerURL returns the iss of what the cluster signs for a realm.
func (c *Config) IssuerURL(realm string) string {
	base := strings.TrimRight(c.PublicURL, "/")
	if realm == DefaultRealm {
		return base
	}
	return base + "/realms/" + realm
}

// PublicPath returns the path of public_url as it is written in a URL, or "".
func (c *Config) PublicPath() string {
	u, err := url.Parse(c.PublicURL)
	if err != nil {
		return "" // loading lets none such through
	}
	return u.EscapedPath()
}

// QuotaOf returns a realm's quota. A realm that is not in the config has none.
func (c *Config) QuotaOf(realm string) fsm.Quota {
	r := c.Realms[realm]
	if r == nil {
		return fsm.Quota{}
	}
	return fsm.Quota{Records: int64(r.Quota.Records), Bytes: int64(r.Quota.Bytes)}
}

// Client finds a local client and its realm. It returns nil if there is none.
func (c *Config) Client(id string) (realm string, client *Client) {
	for name, r := range c.Realms {
		for i := range r.Clients {
			if r.Clients[i].ID == id {
				return name, &r.Clients[i]
			}
		}
	}
	return "", nil
}
