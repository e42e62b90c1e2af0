package config

import (
	"fmt"
	"reflect"
	"time"

	"github.com/dsm-cluster/dsm/internal/memory"
)

// Reloaded returns next with c's values for what cannot change while a node
// runs, and the keys among those that next would have changed.
func (c *Config) Reloaded(next *Config) (merged *Config, ignored []string) {
	ignored = append(changedKeys("node", c.Node, next.Node), changedKeys("cluster", c.Cluster, next.Cluster)...)
	if c.PublicURL != next.PublicURL {
		ignored = append(ignored, "public_url")
	}
	if c.Log.Format != next.Log.Format {
		ignored = append(ignored, "log.format")
	}
	m := *next
	m.Node, m.Cluster, m.PublicURL, m.Log.Format = c.Node, c.Cluster, c.PublicURL, c.Log.Format
	m.derivedURL = c.derivedURL
	return &m, ignored
}

func changedKeys[Section any](name string, before, after Section) (keys []string) {
	for f, v := range reflect.ValueOf(before).Fields() {
		if !reflect.DeepEqual(v.Interface(), reflect.ValueOf(after).FieldByIndex(f.Index).Interface()) {
			keys = append(keys, subkey(name, f.Tag.Get("yaml")))
		}
	}
	return keys
}

// Warnings name what is allowed but probably not meant.
func (c *Config) Warnings() (warnings []string) {
	callers := 0
	for _, r := range c.Realms {
		callers += len(r.Clients) + len(r.Issuers)
	}
	if callers == 0 {
		warnings = append(warnings, "no realm has a client or an issuer, so nobody can call the API")
	}
	if ceiling, available := c.Node.Ceiling(), memory.Available(); ceiling > available {
		warnings = append(warnings, fmt.Sprintf("node.max_memory is above the %v that this process may have, so it can be killed before it refuses a create", available))
	} else if ceiling.Records() == 0 {
		warnings = append(warnings, fmt.Sprintf("node.max_memory (%v) leaves no room for records, so every create is refused; allow at least 64MiB", ceiling))
	}
	if c.Cluster.Expect%2 == 0 {
		warnings = append(warnings, "cluster.expect is even: one voter fewer would survive as many failures")
	}
	if c.derivedURL && (c.Cluster.Expect > 1 || len(c.Cluster.Join) > 0) {
		warnings = append(warnings, "public_url is not set, so each node signs tokens and events with a different iss")
	}
	return append(warnings, c.certificateWarnings(time.Now())...)
}
