package config

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// placingKeys say where a node runs and which cluster it joins.
var placingKeys = [...]string{"node", "cluster.secret", "cluster.secret_file", "cluster.join", "cluster.expect"}

// overlay decodes a second file onto c. A list replaces the one before it, except
// that a client stays unless the file has another of its id.
func (l *loader) overlay(c *Config, file string) error {
	text, err := ReadTextFile(file)
	if err != nil {
		return fmt.Errorf("config file: %w", err)
	}
	root, err := parseYAML(text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	if root == nil {
		return nil
	}
	earlier := l.takeClients(c)
	l.reading = file
	l.decode(root, reflect.ValueOf(c).Elem(), "")
	l.reading = ""
	for _, key := range placingKeys {
		if l.origins[key].overlay != "" {
			l.failf(key, "is chosen for each node, and cannot be set in this file; leave it out")
		}
	}
	for _, e := range earlier {
		if _, replaced := c.Client(e.client.ID); replaced == nil {
			realm := c.Realms[e.realm]
			l.origins[clientKey(e.realm, len(realm.Clients))] = e.origin
			realm.Clients = append(realm.Clients, e.client)
		}
	}
	return nil
}

// takenClient is a client that is set aside while the overlay is decoded.
type takenClient struct {
	realm  string
	client Client
	origin origin
}

// takeClients removes every client from c, and the origins of their keys from l.
func (l *loader) takeClients(c *Config) (taken []takenClient) {
	for _, name := range slices.Sorted(maps.Keys(c.Realms)) {
		for i, client := range c.Realms[name].Clients {
			taken = append(taken, takenClient{name, client, l.origins[clientKey(name, i)]})
		}
		c.Realms[name].Clients = nil
		maps.DeleteFunc(l.origins, func(key string, _ origin) bool { return strings.HasPrefix(key, "realms."+name+".clients") })
	}
	return taken
}

func clientKey(realm string, index int) string {
	return fmt.Sprintf("realms.%s.clients.%d", realm, index)
}
