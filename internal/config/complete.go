package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/memory"
)

const defaultIntrospectionCache = Duration(30 * time.Second)

// complete reads the files that keys name, and fills in the defaults that depend on other keys.
func (l *loader) complete(c *Config) {
	if c.Node.Name == "" {
		c.Node.Name, _ = os.Hostname() // validation reports an empty name
	}
	if c.Node.MaxMemory == 0 {
		c.Node.MaxMemory = Bytes(memory.Available())
	} else if c.Node.MaxMemory < 1<<20 { // on one node, that would stop the creates of all
		l.failf("node.max_memory", "is only %d bytes; give a unit, as in 512MiB", c.Node.MaxMemory)
	}
	c.Node.ClusterAdvertise = withPortOf(c.Node.ClusterAdvertise, c.Node.ClusterListen)
	c.Node.GossipAdvertise = withPortOf(c.Node.GossipAdvertise, c.Node.GossipListen)
	l.anchor("node.data_dir", &c.Node.DataDir)
	l.anchor("node.tls_cert", &c.Node.TLSCert)
	l.anchor("node.tls_key", &c.Node.TLSKey)
	c.Webhooks.RootCAs = l.readRoots("webhooks.ca_file", &c.Webhooks.CAFile)
	if c.PublicURL == "" {
		c.PublicURL, c.derivedURL = c.Node.LocalURL(), true
	}
	c.PublicURL = strings.TrimRight(c.PublicURL, "/")
	for i, o := range c.HTTP.CORSOrigins {
		c.HTTP.CORSOrigins[i] = strings.ToLower(strings.TrimSuffix(o, "/"))
	}

	l.readSecret("cluster.secret", &c.Cluster.Secret, &c.Cluster.SecretFile)
	for i, path := range c.Cluster.ExtraSecretFiles {
		const key = "cluster.extra_secret_files"
		l.anchor(key, &path)
		c.Cluster.ExtraSecrets = append(c.Cluster.ExtraSecrets, l.secretFrom(fmt.Sprintf("%s.%d", key, i), path))
	}

	if len(c.Realms) == 0 {
		c.Realms = map[string]*Realm{DefaultRealm: {}}
	}
	for _, name := range slices.Sorted(maps.Keys(c.Realms)) {
		l.completeRealm("realms."+name, c.Realms[name])
	}
}

// withPortOf gives an advertised host that has no port the one that is listened on.
// Validation reports whatever else is wrong with either.
func withPortOf(advertised, listen string) string {
	_, port, err := net.SplitHostPort(listen)
	if err != nil || advertised == "" || strings.Contains(advertised, ":") && net.ParseIP(advertised) == nil {
		return advertised
	}
	return net.JoinHostPort(advertised, port)
}

func (l *loader) completeRealm(key string, r *Realm) {
	for i := range r.Clients {
		l.completeClient(fmt.Sprintf("%s.clients.%d", key, i), &r.Clients[i])
	}
	for i := range r.Issuers {
		issuerKey := fmt.Sprintf("%s.issuers.%d", key, i)
		r.Issuers[i].RootCAs = l.readRoots(issuerKey+".ca_file", &r.Issuers[i].CAFile)
		if in := r.Issuers[i].Introspection; in != nil {
			l.readSecret(issuerKey+".introspection.client_secret", &in.ClientSecret, &in.ClientSecretFile)
			if !l.isSet(issuerKey + ".introspection.cache") {
				in.Cache = defaultIntrospectionCache
			}
		}
	}
	r.Logout.Key = l.readRSAKey(key+".logout.key_file", &r.Logout.KeyFile)

	policies := BuiltinPolicies()
	for name, p := range r.Policies {
		if l.isSet(key + ".policies." + name + ".max_lifetime") {
			p.LifetimeLimit = p.MaxLifetime
		}
		policies[name] = p
	}
	r.Policies = policies
}

func (l *loader) completeClient(key string, c *Client) {
	l.readSecret(key+".secret", &c.Secret, &c.SecretFile)
	for i, path := range c.ExtraSecretFiles {
		l.anchor(key+".extra_secret_files", &path)
		c.ExtraSecrets = append(c.ExtraSecrets, l.secretFrom(fmt.Sprintf("%s.extra_secret_files.%d", key, i), path))
	}
	for _, extra := range c.ExtraSecrets {
		c.ExtraSHA256 = append(c.ExtraSHA256, extra.sha256())
	}
	slices.Sort(c.ExtraSHA256)
	c.SecretSHA256 = strings.ToLower(c.SecretSHA256)
	if c.Secret == "" {
		return
	}
	if c.SecretSHA256 != "" && !l.isOverridden(key+".secret") {
		l.failf(key+".secret_sha256", "give either the secret or its hash, not both")
	}
	c.SecretSHA256 = c.Secret.sha256()
}

func (s Secret) sha256() string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:])
}

// readSecret settles a key and its _file twin. A variable or flag for either
// one wins over the file's value for the other.
func (l *loader) readSecret(key string, value *Secret, path *string) {
	fileKey := key + "_file"
	switch {
	case *path == "":
	case *value != "" && l.isOverridden(key) == l.isOverridden(fileKey):
		l.failf(fileKey, "give either the secret or its file, not both")
	case l.isOverridden(key):
		*path = ""
	default:
		l.anchor(fileKey, path)
		*value = l.secretFrom(fileKey, *path)
	}
}

func (l *loader) secretFrom(key, path string) Secret {
	text, err := ReadTextFile(path)
	value := strings.TrimSpace(string(text))
	if err != nil {
		l.failf(key, "%w", err)
	} else if value == "" {
		l.failf(key, "%s is empty", path)
	}
	return Secret(value)
}

// LocalURL returns where the node's API can be reached from its own machine.
func (n *Node) LocalURL() string {
	scheme := "http://"
	if n.TLSCert != "" {
		scheme = "https://"
	}
	return scheme + localAddress(n.Listen)
}

// LocalRedisURL is LocalURL for the store, with a client's credentials. It is
// empty without redis_listen.
func (n *Node) LocalRedisURL(id string, secret Secret) string {
	if n.RedisListen == "" {
		return ""
	}
	u := url.URL{Scheme: "redis", User: url.UserPassword(id, string(secret)), Host: localAddress(n.RedisListen)}
	if n.TLSCert != "" {
		u.Scheme = "rediss"
	}
	return u.String()
}

func localAddress(listen string) string {
	host, port, _ := net.SplitHostPort(listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port)
}
