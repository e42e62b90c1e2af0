package cluster

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// settingsOf returns the settings of a node that has reported their digest, or
// nil if it cannot give them.
func (r *reports) settingsOf(ctx context.Context, id, digest string) *clusterapi.Settings {
	switch own := r.settings(); digest {
	case "":
		return nil
	case own.Digest:
		return &own
	}
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	settings, err := r.calls.Settings(ctx, id)
	if err != nil {
		return nil
	}
	return &settings
}

// configComparison gathers the members' settings for one status. The zero value is ready to use.
type configComparison struct {
	mu   sync.Mutex
	byID map[string]*clusterapi.Settings
}

func (c *configComparison) add(id string, settings *clusterapi.Settings) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byID == nil {
		c.byID = make(map[string]*clusterapi.Settings)
	}
	c.byID[id] = settings
}

// warnings compares each node that answered with the first that gave its
// settings. A node of format 1 gives only the digest of its realms.
func (c *configComparison) warnings(nodes []clusterapi.NodeStatus) (warnings []string) {
	var first *clusterapi.NodeStatus
	for i, node := range nodes {
		if node.Reachable && (first == nil || c.byID[first.ID] == nil && c.byID[node.ID] != nil) {
			first = &nodes[i]
		}
	}
	for _, node := range nodes {
		if !node.Reachable {
			continue
		}
		warn := func(what, where string) {
			warnings = append(warnings, fmt.Sprintf("the %s of node %s differs from that of node %s in %s", what, node.Name, first.Name, where))
		}
		if c.byID[node.ID] == nil {
			if node.ConfigDigest != first.ConfigDigest {
				warn("realm config", "some key under realms; it does not say which")
			}
			continue
		}
		var general, realms []string
		for _, key := range c.byID[node.ID].Differences(*c.byID[first.ID]) {
			if strings.HasPrefix(key, "realms.") {
				realms = append(realms, key)
			} else {
				general = append(general, key)
			}
		}
		if len(general) > 0 {
			warn("config", strings.Join(general, ", "))
		}
		if len(realms) > 0 {
			warn("realm config", strings.Join(realms, ", "))
		}
	}
	return warnings
}
