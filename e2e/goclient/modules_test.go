package goclient

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// maxModules bounds the go.sum of a program that imports only the client. This
// module is one of them.
const maxModules = 8

// "go mod tidy" records the modules of the packages that a program is built
// from, and of all that those packages' tests import.
func TestAProgramThatImportsTheClientGetsFewModules(t *testing.T) {
	t.Parallel()
	// The go command repeats a test only if a file that the test read has changed.
	for _, file := range append(ok(filepath.Glob(clientDir+"/*.go")), "../../go.mod") {
		ok(os.ReadFile(file))
	}
	built := goList(t, "{{.ImportPath}}", "-deps", clientDir)
	// A package whose module was never downloaded counts as a module of its own.
	modules := goList(t, "{{with .Module}}{{.Path}}{{else}}{{.ImportPath}}{{end}}", append([]string{"-deps", "-test"}, built...)...)
	if len(modules) > maxModules || !slices.Contains(modules, "golang.org/x/oauth2") {
		t.Errorf("got %d modules, want oauth2 among at most %d:\n%s", len(modules), maxModules, strings.Join(modules, "\n"))
	}
	t.Log(modules)
}

// goList returns the distinct values of format for the packages outside the
// standard library. It uses no network.
func goList(t *testing.T, format string, args ...string) []string {
	t.Helper()
	args = append([]string{"list", "-e", "-f", "{{if not .Standard}}" + format + "{{end}}"}, args...)
	var stderr strings.Builder
	cmd := testcluster.Command(t.Context(), "go", []string{"GOPROXY=off"}, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return slices.Compact(slices.Sorted(strings.FieldsSeq(string(out))))
}
