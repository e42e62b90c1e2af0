package compat

import (
	"bytes"
	"cmp"
	"encoding/json"
	"go/types"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const module = "github.com/dsm-cluster/dsm/"

// firstRelease is the one whose source the tests of the checks themselves edit.
const firstRelease = "549cfb2"

// A tree is one version of the product's source.
type tree struct {
	name    string // its folder under bin/compat
	dir     string
	replace map[string]string // files that stand in for some of dir's
}

// A release is a tree that others may rely on. Its name is its commit.
type release struct {
	tree
	folder string // its files under releases/
}

// eachRelease runs a subtest for every release.
func eachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Parallel()
	folders, err := os.ReadDir("releases")
	if err != nil || len(folders) == 0 {
		t.Fatalf("no release is listed under releases/: %v", err)
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { test(t, released(t, folder.Name())) })
	}
}

func released(t *testing.T, commit string) release {
	t.Helper()
	return release{tree{name: commit, dir: run(t, ".", "./release.sh", "source", commit)}, filepath.Join("releases", commit)}
}

// today is the working tree.
func today(t *testing.T) tree {
	t.Helper()
	dir, err := filepath.Abs("..")
	testkit.NoError(t, err)
	return tree{name: "today", dir: dir}
}

// building keeps parallel tests from compiling the same packages at once.
var building sync.Mutex

func (r release) binary(t *testing.T) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	return run(t, ".", "./release.sh", "binary", r.name)
}

func (tr tree) binary(t *testing.T) string {
	t.Helper()
	return tr.build(t, "./cmd/dsm", "dsm")
}

// build keeps a program under bin/, where the go command leaves it alone while it is up to date.
func (tr tree) build(t *testing.T, pkg, program string) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	path := filepath.Join(today(t).dir, "bin", "compat", tr.name, program)
	run(t, tr.dir, "go", "build", "-buildvcs=false", "-ldflags=-w", tr.overlayFlag(t), "-o", path, pkg)
	return path
}

func (tr tree) overlayFlag(t *testing.T) string {
	t.Helper()
	overlay, err := json.Marshal(struct{ Replace map[string]string }{tr.replace})
	testkit.NoError(t, err)
	path := filepath.Join(t.TempDir(), "overlay.json")
	writeFile(t, path, string(overlay))
	return "-overlay=" + path
}

// An edit replaces all of old in one file. With old empty it makes the file.
type edit struct{ file, old, new string }

// edited returns the tree as it would be after the edits. No file in it changes.
func (tr tree) edited(t *testing.T, name string, edits ...edit) tree {
	t.Helper()
	scratch, replace := t.TempDir(), map[string]string{}
	maps.Copy(replace, tr.replace)
	for _, e := range edits {
		original, text := filepath.Join(tr.dir, e.file), e.new
		if e.old != "" {
			before := readFile(t, cmp.Or(replace[original], original))
			if !strings.Contains(before, e.old) {
				t.Fatalf("%s does not contain %q", e.file, e.old)
			}
			text = strings.ReplaceAll(before, e.old, e.new)
		}
		replace[original] = filepath.Join(scratch, strings.ReplaceAll(e.file, "/", "_"))
		writeFile(t, replace[original], text)
	}
	return tree{name: name, dir: tr.dir, replace: replace}
}

// A packageSet is compiled packages by import path.
type packageSet map[string]*types.Package

// Import makes the set a types.Importer.
func (s packageSet) Import(path string) (*types.Package, error) {
	if s[path] == nil {
		return nil, os.ErrNotExist
	}
	return s[path], nil
}

func (tr tree) load(t *testing.T, paths ...string) packageSet {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedTypes, Dir: tr.dir,
		Env: append(os.Environ(), "GOWORK=off"), BuildFlags: []string{tr.overlayFlag(t)},
	}, paths...)
	testkit.NoError(t, err)
	set := packageSet{}
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			t.Fatalf("%s in %s: %v", pkg.PkgPath, tr.dir, pkg.Errors)
		}
		set[pkg.PkgPath] = pkg.Types
	}
	return set
}

// command runs outside this module's workspace, and hears no DSM_ variable of the caller's.
func command(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	cmd := testcluster.Command(t.Context(), program, []string{"GOWORK=off"}, args...)
	cmd.Dir = dir
	return cmd
}

// run returns the output of a program that must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := command(t, dir, program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	testkit.NoError(t, err)
	return string(text)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	testkit.NoError(t, os.WriteFile(path, []byte(text), 0o600))
}

func wantNoBreaks(t *testing.T, breaks []string) {
	t.Helper()
	for _, b := range breaks {
		t.Error(b)
	}
}

// wantBreaks checks that each wanted text is in some break, and that each break has one.
func wantBreaks(t *testing.T, breaks []string, wanted ...string) {
	t.Helper()
	found := map[string]bool{}
	for _, b := range breaks {
		expected := false
		for _, want := range wanted {
			if strings.Contains(b, want) {
				expected, found[want] = true, true
			}
		}
		if !expected {
			t.Errorf("also refused: %s", b)
		}
	}
	for _, want := range wanted {
		if !found[want] {
			t.Errorf("not refused: %s", want)
		}
	}
}
