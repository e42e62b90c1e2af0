package testcluster

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// document is YAML that has not been given a type, so that a test can write
// any configuration, a wrong one included.
type document = map[string]any

// merge copies from into d, section by section. Lists and values are replaced.
func merge(d, from document) {
	for key, value := range from {
		if value == nil {
			delete(d, key)
			continue
		}
		section, isSection := value.(document)
		if !isSection {
			d[key] = value
			continue
		}
		if _, ok := d[key].(document); !ok {
			d[key] = document{}
		}
		merge(d[key].(document), section)
	}
}

func (c *Cluster) parse(text string) document {
	c.t.Helper()
	d := document{}
	if err := yaml.Unmarshal([]byte(text), &d); err != nil {
		c.t.Fatalf("config %q: %v", text, err)
	}
	return d
}

// Configure merges YAML into the node's configuration, for its next Start or Reload.
// A null removes what an earlier call set.
func (n *Node) Configure(text string) *Node {
	n.cluster.t.Helper()
	merge(n.settings, n.cluster.parse(text))
	return n
}

func (n *Node) role() string {
	if node, ok := n.settings["node"].(document); ok && node["role"] != nil {
		return fmt.Sprint(node["role"])
	}
	return "voter"
}

// WriteConfig writes ConfigFile. Start and Reload call it.
func (n *Node) WriteConfig() {
	c := n.cluster
	c.t.Helper()
	var join []string
	for _, peer := range c.Nodes {
		join = append(join, peer.GossipAddress)
	}
	_, listen, _ := strings.Cut(n.URL, "://")
	d := document{
		"node": document{
			"name": n.Name, "data_dir": n.DataDir, "min_free_disk": "1MiB",
			"listen": listen, "cluster_listen": n.ClusterAddress, "gossip_listen": n.GossipAddress,
		},
		"cluster":    document{"secret": ClusterSecret, "join": join, "expect": c.opts.Voters},
		"public_url": c.PublicURL,
		"webhooks":   document{"allow_networks": []string{"127.0.0.0/8"}},
		"realms":     document{config.DefaultRealm: document{}},
	}
	if n.RedisAddress != "" {
		merge(d, document{"node": document{"redis_listen": n.RedisAddress}})
	}
	merge(d, c.parse(c.opts.Config))
	merge(d, n.settings)
	addCredentials(d["realms"].(document))

	text, err := yaml.Marshal(d)
	if err == nil {
		err = os.WriteFile(n.ConfigFile, text, 0o600)
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

// addCredentials adds RootClient, and gives ClientSecret to the clients that have no secret.
func addCredentials(realms document) {
	for name, value := range realms {
		realm, ok := value.(document)
		if !ok {
			continue
		}
		clients, _ := realm["clients"].([]any)
		if name == config.DefaultRealm && !slices.ContainsFunc(clients, isRoot) {
			clients = append(clients, document{"id": RootClient, "scopes": auth.AllScopes.Names()})
		}
		for _, item := range clients {
			if client, ok := item.(document); ok && client["secret"] == nil && client["secret_file"] == nil && client["secret_sha256"] == nil {
				client["secret"] = ClientSecret
			}
		}
		realm["clients"] = clients
	}
}

func isRoot(item any) bool {
	client, ok := item.(document)
	return ok && client["id"] == RootClient
}
