//go:build linux

package testbed

import (
	_ "embed"
	"net/netip"
	"os"
	"path/filepath"
	"text/template"
	"time"
)

// Lease is the length of a read lease: cluster.lease, at its default.
const Lease = 2 * time.Second

// ClientID names the API client, which has every scope.
const ClientID = "jepsen"

//go:embed node.yaml.tmpl
var configTemplate string

func (n *Node) configFile() string { return filepath.Join(n.dir, "dsm.yaml") }

// current reports whether the node's binary is newer than the release.
func (n *Node) current() bool { return !n.Released && !n.bed.cfg.FormatOne }

// writeConfig writes the node's file for the addresses of the moment and returns its path.
func (n *Node) writeConfig() (string, error) {
	b := n.bed
	values := struct {
		Config
		Name, Role, DataDir         string
		API, Redis, Cluster, Gossip netip.AddrPort
		Join                        []netip.AddrPort
		Harness                     netip.Addr
		Lease                       time.Duration
		Issuer, ClientID, Password  string
		Secret, ExtraSecret         string
		MaxFormat                   int
		Provider                    *Provider
		Current                     bool // the binary knows the keys and scopes that came after the release
		WAL                         bool
	}{
		Config: b.cfg, Name: n.Name, Role: n.Role, DataDir: n.disk.dataDir(),
		API: n.api, Redis: n.redis, Cluster: n.peer.cluster, Gossip: n.peer.gossip, Harness: b.Harness, Lease: Lease,
		Issuer: b.Issuer(), ClientID: ClientID, Password: b.ClientSecret,
		Secret: b.Secret, ExtraSecret: b.ExtraSecret, MaxFormat: n.MaxFormat, Provider: b.Provider,
		Current: n.current(), WAL: n.logStore == WAL,
	}
	for _, other := range b.Members() {
		values.Join = append(values.Join, other.peer.gossip)
	}
	text, err := template.New("config").Parse(configTemplate)
	if err != nil {
		return "", err
	}
	path := n.configFile()
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return "", err
	}
	defer file.Close()
	return path, text.Execute(file, values)
}
