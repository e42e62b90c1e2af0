package config

import (
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/ids"
)

const (
	minClusterSecret = 32
	maxVoters        = 15
)

func (l *loader) validate(c *Config) {
	l.validateNode(&c.Node)
	l.validateCluster(c)
	if l.isSet("public_url") {
		l.checkURL("public_url", c.PublicURL)
		if strings.ContainsAny(c.PublicURL, "?#") {
			l.failf("public_url", "must have no query or fragment")
		}
	}
	for i, o := range c.HTTP.CORSOrigins {
		if u, err := url.Parse(o); o != "*" && (err != nil || u.Host == "" || o != u.Scheme+"://"+u.Host || strings.Contains(o, "*")) {
			l.failf(fmt.Sprintf("http.cors_origins.%d", i), "%q is not an origin such as https://app.example, or *", o)
		}
	}
	l.between("http.shared_cache", c.HTTP.SharedCache, 0, Day)

	l.between("webhooks.timeout", c.Webhooks.Timeout, 10*time.Millisecond, 5*time.Minute)
	if c.Keys.AutoRotate && c.Keys.RotateEvery <= c.Keys.PublishAhead {
		l.failf("keys.rotate_every", "must be longer than keys.publish_ahead (%s); auto_rotate: false turns the schedule off", c.Keys.PublishAhead)
	}
	l.oneOf("tokens.hash", c.Tokens.Hash, HashSHA256, HashSHA512_256, HashSHA3_256)
	l.between("tokens.api_ttl", c.Tokens.APITTL, time.Second, MaxAPITTL)
	l.oneOf("log.level", c.Log.Level, "debug", "info", "warn", "error")
	l.oneOf("log.format", c.Log.Format, "text", "json")
	l.validateRealms(c)
}

func (l *loader) validateNode(n *Node) {
	l.checkName("node.name", n.Name)
	if n.Region != "" {
		l.checkName("node.region", n.Region)
	}
	l.oneOf("node.role", n.Role, "voter", "replica")
	l.oneOf("node.log_store", n.LogStore, "bolt", "wal")
	if n.DataDir == "" {
		l.failf("node.data_dir", "must name a directory")
	}

	taken := make(map[string]string)
	addresses := [][2]string{{"node.listen", n.Listen}, {"node.cluster_listen", n.ClusterListen}, {"node.gossip_listen", n.GossipListen}}
	if n.RedisListen != "" {
		addresses = append(addresses, [2]string{"node.redis_listen", n.RedisListen})
	}
	for _, a := range addresses {
		key, address := a[0], a[1]
		if _, ok := splitAddress(address); !ok {
			l.failf(key, "%q is not an address such as 127.0.0.1:7400", address)
		} else if other := taken[address]; other != "" {
			l.failf(key, "%s is already the address of %s", address, other)
		}
		taken[address] = key
	}
	l.checkPeerAddress("node.cluster_advertise", n.ClusterAdvertise)
	l.checkPeerAddress("node.gossip_advertise", n.GossipAdvertise)

	switch {
	case (n.TLSCert == "") != (n.TLSKey == ""):
		l.failf("node.tls_cert", "tls_cert and tls_key go together")
	case n.TLSCert != "":
		if _, err := n.ReadCertificate(); err != nil {
			l.failf("node.tls_cert", "%w", err)
		}
	case !n.InsecureHTTP:
		l.checkLoopback("node.listen", n.Listen, "tokens")
		l.checkLoopback("node.redis_listen", n.RedisListen, "secrets and sessions")
	}
}

// checkLoopback is for a port without TLS.
func (l *loader) checkLoopback(key, address, carries string) {
	if host, wellFormed := splitAddress(address); wellFormed && !IsLoopback(host) {
		l.failf(key, "%s would send %s over the network in the clear; set node.tls_cert and node.tls_key, or node.insecure_http: true", address, carries)
	}
}

func (l *loader) validateCluster(c *Config) {
	cl := &c.Cluster
	if cl.Secret == "" {
		l.failf("cluster.secret", "is missing; set it or cluster.secret_file (`dsm init` writes a config with a fresh one)")
	} else if len(cl.Secret) < minClusterSecret {
		l.failf("cluster.secret", "has %d characters and needs at least %d", len(cl.Secret), minClusterSecret)
	}
	if slices.ContainsFunc(cl.ExtraSecrets, func(s Secret) bool { return len(s) < minClusterSecret }) {
		l.failf("cluster.extra_secrets", "each needs at least %d characters", minClusterSecret)
	}
	for i, address := range cl.Join {
		key := fmt.Sprintf("cluster.join.%d", i)
		if address == "" {
			l.failf(key, "is empty")
		}
		l.checkPeerAddress(key, address)
	}
	if c.Node.Role == "replica" && len(cl.Join) == 0 {
		l.failf("node.role", "a replica cannot form a cluster, so it needs cluster.join")
	}
	if cl.Expect < 1 || cl.Expect > maxVoters {
		l.failf("cluster.expect", "must be from 1 to %d", maxVoters)
	}
	if cl.MaxFormat < 1 {
		l.failf("cluster.max_format", "must be at least 1; the newest format is %d", fsm.FormatVersion)
	}
	l.oneOf("cluster.network", cl.Network, "lan", "wan")
	l.between("cluster.lease", cl.Lease, 100*time.Millisecond, 30*time.Second)
	l.between("cluster.max_clock_step", cl.MaxClockStep, time.Second, 36500*Day)
	if cl.SnapshotInterval != 0 {
		l.between("cluster.snapshot_interval", cl.SnapshotInterval, 10*time.Millisecond, Day)
	}
}

func (l *loader) oneOf(key, value string, allowed ...string) {
	if !slices.Contains(allowed, value) {
		l.failf(key, "%q is not one of %s", value, strings.Join(allowed, ", "))
	}
}

func (l *loader) between(key string, d Duration, least, most time.Duration) {
	if d.Std() < least || d.Std() > most {
		l.failf(key, "must be from %s to %s, not %s", Duration(least), Duration(most), d)
	}
}

// checkName applies the API's rule for names and references.
func (l *loader) checkName(key, name string) {
	if strings.TrimSpace(name) == "" {
		l.failf(key, "is missing")
	} else if err := ids.CheckText(name); err != nil {
		l.failf(key, "%v", err)
	}
}

func splitAddress(address string) (host string, ok bool) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", false
	}
	n, err := strconv.ParseUint(port, 10, 16)
	return host, err == nil && n > 0 && !strings.ContainsAny(host, "/, ") && printable(host) == host
}

// checkPeerAddress accepts an empty value, or a host with an optional port.
func (l *loader) checkPeerAddress(key, address string) {
	if address == "" {
		return
	}
	host, ok := splitAddress(address)
	if !ok && (!strings.Contains(address, ":") || net.ParseIP(address) != nil) {
		host, ok = splitAddress(net.JoinHostPort(address, "1"))
	}
	if !ok || host == "" || net.ParseIP(host).IsUnspecified() {
		l.failf(key, "%q is not an address that another node can dial, such as 10.0.0.1:7402", address)
	}
}

// IsLoopback reports whether host names this machine without a look-up.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

func (l *loader) checkURL(key, text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil {
		l.failf(key, "must be a URL such as https://host.example, without a user name")
		return nil
	}
	return u
}

// checkSecureURL is for addresses from which keys or answers about tokens are trusted.
func (l *loader) checkSecureURL(key, text string) {
	if u := l.checkURL(key, text); u != nil && u.Scheme != "https" && !IsLoopback(u.Hostname()) {
		l.failf(key, "must use https, unless it is on loopback")
	}
}
