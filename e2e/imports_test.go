package e2e

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const modulePrefix = "github.com/dsm-cluster/dsm/"

// layers says which of our packages each folder may import besides its own.
// The first folder that contains a package applies. One that ends in "/*" stands
// for each of its subfolders by itself, so they may not import one another. Tests
// may import anything.
var layers = []struct {
	folder string
	allows []string
}{
	{"fsm", []string{"internal/readlock"}},
	{"client", []string{"internal/ids", "internal/wait"}},
	{"cluster", []string{"fsm", "internal"}},
	{"httpapi/internal/*", []string{"httpapi/internal/httpkit", "fsm", "internal"}},
	{"httpapi", []string{"fsm", "internal"}},
	{"webhook", []string{"fsm", "internal"}},
	{"internal/server", []string{"fsm", "cluster", "httpapi", "webhook", "internal"}},
	{"internal/load", []string{"client", "internal/wait"}},
	{"internal/sessions", []string{
		"fsm", "internal/auth", "internal/clusterapi", "internal/config", "internal/ids", "internal/keys", "internal/storekey", "internal/token",
		"internal/linkwatch",
	}},
	{"internal/resp", []string{
		"internal/auth", "internal/clusterapi", "internal/config", "internal/fair", "internal/metrics", "internal/sessions", "internal/wait",
	}},
	{"internal", []string{"fsm"}},
	{"jepsen/internal/resp", []string{"internal/testkit"}},
	{"jepsen", []string{"client", "internal/wait", "internal/faults"}},
	{"examples", []string{"client"}},
	{"cmd", []string{"fsm", "cluster", "httpapi", "webhook", "client", "internal"}},
}

// reserved says which folders alone may import a package.
var reserved = map[string][]string{
	"github.com/hashicorp":                      {"cluster"},
	"go.etcd.io/bbolt":                          {"cluster"},
	modulePrefix + "internal/server":            {"cmd", "internal/testkit/testcluster"},
	modulePrefix + "internal/sessions":          {"httpapi", "internal/resp", "internal/server"},
	modulePrefix + "internal/resp":              {"internal/server"},
	modulePrefix + "httpapi/internal/routetest": nil, // only tests
	modulePrefix + "internal/solo":              nil,
	modulePrefix + "internal/auth/authtest":     nil,
	modulePrefix + "internal/load":              {"cmd", "bench"},
	modulePrefix + "internal/testkit":           {"internal/testkit", "compat", "interop", "deploy", "bench", "jepsen/internal/resp"},
}

// impure are the packages through which the state machine could reach a random
// source, the network or a disk.
var impure = []string{"crypto/rand", "math/rand", "net", "os", "syscall"}

// leaves may import only the standard library, so that any package can share
// them at no cost.
var leaves = []string{"internal/readlock", "internal/ids", "internal/wait", "internal/auth/scopenames"}

func isStandard(path string) bool {
	first, _, _ := strings.Cut(path, "/")
	return !strings.Contains(first, ".")
}

// ownFolder returns the folder of a layer that contains dir, if there is one.
func ownFolder(layer, dir string) (folder string, ok bool) {
	parent, each := strings.CutSuffix(layer, "*")
	if !each {
		return layer, within(dir, layer)
	}
	rest, ok := strings.CutPrefix(dir, parent)
	child, _, _ := strings.Cut(rest, "/")
	return parent + child, ok
}

func within(path string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") })
}

// mayImport reports whether the package in dir may import path.
func mayImport(dir, path string) bool {
	for prefix, importers := range reserved {
		if within(path, prefix) && !within(dir, importers...) {
			return false
		}
	}
	switch {
	case within(dir, leaves...):
		return isStandard(path)
	case within(dir, "internal/sessions") && within(path, "net/http"):
		return false // it serves every protocol
	}
	ours, ok := strings.CutPrefix(path, modulePrefix)
	if !ok {
		return !within(dir, "fsm") || !within(path, impure...) || path == "net/netip"
	}
	for _, layer := range layers {
		if own, ok := ownFolder(layer.folder, dir); ok {
			return within(ours, own) || within(ours, layer.allows...)
		}
	}
	return within(dir, "bench", "deploy", "interop") // modules of their own, which only test
}

func TestImportsGoOneWay(t *testing.T) {
	checked := 0
	err := filepath.WalkDir("..", func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil // a folder that a run left behind for another user
		}
		if name := entry.Name(); entry.IsDir() && file != ".." && (name[0] == '.' || name == "testdata") {
			return filepath.SkipDir
		}
		if !strings.HasSuffix(file, ".go") || strings.HasSuffix(file, "_test.go") {
			return nil
		}
		parsed, err := parser.ParseFile(token.NewFileSet(), file, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		dir := strings.TrimPrefix(filepath.ToSlash(filepath.Dir(file)), "../")
		for _, spec := range parsed.Imports {
			if path, _ := strconv.Unquote(spec.Path.Value); !mayImport(dir, path) {
				t.Errorf("%s must not import %s", file, path)
			}
			checked++
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("checked %d imports: %v", checked, err)
	}
}

func TestImportRulesRefuseWrongDirections(t *testing.T) {
	for _, wrong := range [][2]string{
		{"fsm", modulePrefix + "internal/config"},
		{"fsm", "math/rand/v2"},
		{"client", modulePrefix + "fsm"},
		{"client", "github.com/hashicorp/raft"},
		{"cluster/internal/peer", modulePrefix + "httpapi"},
		{"httpapi", modulePrefix + "cluster"},
		{"httpapi", modulePrefix + "httpapi/internal/routetest"},
		{"httpapi/internal/httpkit", modulePrefix + "httpapi/internal/sessionapi"},
		{"httpapi/internal/sessionapi", modulePrefix + "httpapi"},
		{"httpapi/internal/sessionapi", modulePrefix + "cluster"},
		{"httpapi/internal/identity", modulePrefix + "httpapi/internal/sessionapi"},
		{"httpapi/internal/events", modulePrefix + "httpapi/internal/identity"},
		{"httpapi/internal/operations", modulePrefix + "httpapi/internal/events"},
		{"httpapi/internal/newcomer", modulePrefix + "httpapi/internal/operations"},
		{"internal/sessions", "net/http"},
		{"internal/sessions", "net/http/httputil"},
		{"internal/sessions", modulePrefix + "httpapi"},
		{"internal/sessions", modulePrefix + "cluster"},
		{"internal/sessions", modulePrefix + "internal/egress"},
		{"internal/resp", modulePrefix + "cluster"},
		{"internal/resp", modulePrefix + "httpapi"},
		{"internal/sessions", modulePrefix + "internal/resp"},
		{"cluster", modulePrefix + "internal/sessions"},
		{"client", modulePrefix + "internal/sessions"},
		{"client", modulePrefix + "internal/auth"},
		{"internal/ids", modulePrefix + "fsm"},
		{"internal/ids", "golang.org/x/text/unicode/norm"},
		{"internal/wait", modulePrefix + "internal/ids"},
		{"internal/auth/scopenames", modulePrefix + "internal/config"},
		{"webhook", modulePrefix + "internal/server"},
		{"internal/keys", modulePrefix + "cluster"},
		{"internal/server", modulePrefix + "internal/solo"},
		{"internal/sessions", modulePrefix + "internal/auth/authtest"},
		{"jepsen", modulePrefix + "internal/config"},
		{"newcomer", modulePrefix + "fsm"},
	} {
		if mayImport(wrong[0], wrong[1]) {
			t.Errorf("%s may import %s", wrong[0], wrong[1])
		}
	}
}
