package compat

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestReleasedRoutesAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, routeBreaks(t, r, today(t))) })
}

// routeBreaks sends the same requests to a node of the release and to one of
// today: every route with no token, and then with each scope alone.
func routeBreaks(t *testing.T, r release, now tree) (breaks []string) {
	start := func(binary string) *testcluster.Cluster {
		return testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Binary: binary, Config: r.clusterConfig(t)})
	}
	before, after := start(r.binary(t)), start(now.binary(t))
	scopes := append([]string{""}, r.scopes(t)...)
	for _, route := range r.routes(t) {
		for _, scope := range scopes {
			old, current := probe(before, route, scope), probe(after, route, scope)
			if !served(old) {
				t.Fatalf("the release does not serve %s: %s", route, old.Body)
			}
			if !served(current) {
				breaks = append(breaks, route+" is gone")
				break
			}
			// A refusal for any other cause may be corrected.
			if old.Status < http.StatusBadRequest && current.Status != old.Status || denied(current) && !denied(old) {
				breaks = append(breaks, fmt.Sprintf("%s with scope %q answered %d and answers %d: %s", route, scope, old.Status, current.Status, current.Body))
			}
		}
	}
	return breaks
}

var wildcard = regexp.MustCompile(`\{[^}]+\}`)

func probe(c *testcluster.Cluster, route, scope string) testkit.Response {
	var token, body string
	if scope != "" {
		token = c.Token(testcluster.RootClient, scope)
	}
	method, path, _ := strings.Cut(route, " ")
	if method == http.MethodPut || method == http.MethodPost || method == http.MethodPatch {
		body = "{}"
	}
	// "default" will do for an id, and is also a realm that exists.
	return c.Nodes[0].As(token).Do(method, wildcard.ReplaceAllString(path, "default"), body)
}

func served(r testkit.Response) bool {
	return r.Header.Get("DSM-Unknown-Path") == "" && r.Status != http.StatusMethodNotAllowed
}

func denied(r testkit.Response) bool {
	return r.Status == http.StatusUnauthorized || r.Status == http.StatusForbidden
}

// routes returns the release's operations, as "GET /session/{id}". They are in
// reverse order, which has a PUT create what a GET then finds and a DELETE ends.
func (r release) routes(t *testing.T) (routes []string) {
	for _, file := range r.openAPIFiles() {
		var document struct {
			Paths map[string]map[string]yaml.Node
		}
		testkit.NoError(t, yaml.Unmarshal([]byte(readFile(t, file)), &document))
		for path, item := range document.Paths {
			for key := range maps.Keys(item) {
				if slices.Contains([]string{"get", "head", "put", "post", "patch", "delete", "options"}, key) {
					routes = append(routes, strings.ToUpper(key)+" "+path)
				}
			}
		}
	}
	if len(routes) == 0 {
		t.Fatal("the release's OpenAPI file has no operation")
	}
	more, err := os.ReadFile(filepath.Join(r.folder, "routes.txt"))
	if !errors.Is(err, fs.ErrNotExist) {
		testkit.NoError(t, err)
	}
	for line := range strings.Lines(string(more)) {
		routes = append(routes, strings.TrimSpace(line))
	}
	slices.Sort(routes)
	slices.Reverse(routes)
	return routes
}

// scopes returns those that the release's every-key.yaml grants.
func (r release) scopes(t *testing.T) (scopes []string) {
	var config struct {
		Realms map[string]struct{ Clients []struct{ Scopes []string } }
	}
	testkit.NoError(t, yaml.Unmarshal([]byte(readFile(t, filepath.Join(r.folder, "every-key.yaml"))), &config))
	for _, client := range config.Realms["default"].Clients {
		scopes = append(scopes, client.Scopes...)
	}
	slices.Sort(scopes)
	return slices.Compact(scopes)
}

// clusterConfig suits both the release and today's binary.
func (r release) clusterConfig(t *testing.T) string {
	return fmt.Sprintf(`
public_url: https://dsm.example
http: {pprof: true}
realms: {default: {clients: [{id: %s, scopes: [%s]}]}}`, testcluster.RootClient, strings.Join(r.scopes(t), ", "))
}
