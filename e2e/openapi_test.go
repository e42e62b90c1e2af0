package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const openAPIFile = "../docs/openapi.yaml"

func TestOpenAPIHasExactlyTheServedRoutes(t *testing.T) {
	t.Parallel()
	cluster := testcluster.Start(t, testcluster.Options{Voters: 1})
	node := cluster.Nodes[0]
	documented := apitest.Load(t, openAPIFile).Operations()
	unserved := maps.Clone(documented)
	require := func(name string) {
		if documented[name] == nil {
			t.Errorf("%s is served and not documented", name)
		}
		delete(unserved, name)
	}
	for _, route := range node.Server().Routes() {
		path := strings.ReplaceAll(route.Pattern, "...}", "}")
		switch {
		case route.Method != "":
			require(route.Method + " " + path)
		case documented["POST "+path] != nil: // one method stands for a route that takes them all
			require("POST " + path)
		default:
			require("GET " + path)
		}
		if route.Tunnel {
			require("POST " + path + ";method=" + route.Method)
		}
		// The document describes these two once for all paths.
		delete(unserved, "OPTIONS "+path)
		if route.Method == http.MethodGet {
			delete(unserved, "HEAD "+path)
		}
	}
	for name := range unserved {
		t.Errorf("%s is documented and not served", name)
	}

	console := apitest.Load(t, openAPIFile, "console")
	browser := node.As("").Via(console.Client(t))
	browser.Must(http.StatusFound, http.MethodGet, "/ui", "")
	browser.Must(http.StatusFound, http.MethodGet, "/", "", "Accept: text/html")
	browser.Must(http.StatusNotFound, http.MethodGet, "/", "")
	browser.Must(http.StatusUnauthorized, http.MethodGet, "/ui/traffic", "")
	browser.As(cluster.Token(testcluster.RootClient, "session/read")).Must(http.StatusForbidden, http.MethodGet, "/ui/traffic", "")
	browser.As(cluster.Token(testcluster.RootClient, "dsm/monitor")).Must(http.StatusOK, http.MethodGet, "/ui/traffic", "")
	for _, file := range []string{"index.html", "base.css", "main.js", "icon.svg"} {
		browser.Must(http.StatusOK, http.MethodGet, "/ui/"+file, "")
	}
	browser.Must(http.StatusNotFound, http.MethodGet, "/ui/missing.js", "")
	if unseen := console.Unseen(); len(unseen) > 0 {
		t.Errorf("documented but never answered: %v", unseen)
	}
}

// Loading the document checks that no operationId is used twice.
func TestOpenAPISuitsClientGenerators(t *testing.T) {
	t.Parallel()
	for name, op := range apitest.Load(t, openAPIFile).Operations() {
		if op.OperationID == "" || len(op.Tags) != 1 {
			t.Errorf("%s needs an operationId and one tag", name)
		}
		if op.RequestBody == nil {
			continue
		}
		for _, body := range op.RequestBody.Value.Content {
			for _, field := range nullWhenUnset(body.Schema) {
				t.Errorf("%s: %s needs x-omitempty, or a generated client sends null for it when it is not set", name, field)
			}
		}
	}
}

// nullWhenUnset returns the optional fields, at any depth, that may be null and lack x-omitempty.
func nullWhenUnset(ref *openapi3.SchemaRef) (fields []string) {
	if ref == nil {
		return nil
	}
	schema := ref.Value
	for name, field := range schema.Properties {
		if field.Value.Nullable && !slices.Contains(schema.Required, name) && field.Value.Extensions["x-omitempty"] != true {
			fields = append(fields, name)
		}
		fields = append(fields, nullWhenUnset(field)...)
	}
	for _, part := range slices.Concat(schema.AllOf, schema.OneOf, schema.AnyOf, openapi3.SchemaRefs{schema.Items}) {
		fields = append(fields, nullWhenUnset(part)...)
	}
	return fields
}
