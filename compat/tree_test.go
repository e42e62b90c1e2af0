package compat

import (
	"bytes"
	"encoding/json"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"
)

const module = "github.com/dsm-cluster/dsm/"

// firstRelease is the one whose source the tests of the checks themselves edit.
const firstRelease = "549cfb2"

// A tree is one version of the product's source.
type tree struct {
	dir     string
	overlay string // a file for go's -overlay flag, or empty
	binary  func(*testing.T) string
}

// A release is a tree that others may rely on.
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
	return release{folder: filepath.Join("releases", commit), tree: tree{
		dir:    run(t, ".", "./release.sh", "source", commit),
		binary: func(t *testing.T) string { return releasedBinary(t, commit) },
	}}
}

// building keeps parallel tests from compiling the same packages at once.
var building sync.Mutex

func releasedBinary(t *testing.T, commit string) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	return run(t, ".", "./release.sh", "binary", commit)
}

// today is the working tree.
func today(t *testing.T) tree {
	t.Helper()
	dir, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	return buildable(dir, "", "dsm")
}

// buildable returns a tree whose binary is bin/compat/name. The go command
// leaves that alone while it is up to date.
func buildable(dir, overlay, name string) tree {
	tr := tree{dir: dir, overlay: overlay}
	tr.binary = func(t *testing.T) string { return tr.build(t, "./cmd/dsm", name) }
	return tr
}

func (tr tree) build(t *testing.T, pkg, name string) string {
	t.Helper()
	building.Lock()
	defer building.Unlock()
	path, err := filepath.Abs(filepath.Join("..", "bin", "compat", name))
	if err != nil {
		t.Fatal(err)
	}
	run(t, tr.dir, "go", "build", "-buildvcs=false", "-ldflags=-w", "-overlay="+tr.overlay, "-o", path, pkg)
	return path
}

// An edit replaces all of old in one file. With old empty it makes the file.
type edit struct{ file, old, new string }

// edited returns the tree as it would be after the edits. No file in it changes.
func (tr tree) edited(t *testing.T, name string, edits ...edit) tree {
	t.Helper()
	scratch := t.TempDir()
	replace := map[string]string{}
	for _, e := range edits {
		original := filepath.Join(tr.dir, e.file)
		copied, text := filepath.Join(scratch, strings.ReplaceAll(e.file, "/", "_")), e.new
		if e.old != "" {
			from := original
			if replace[original] != "" {
				from = copied
			}
			before := readFile(t, from)
			if !strings.Contains(before, e.old) {
				t.Fatalf("%s does not contain %q", e.file, e.old)
			}
			text = strings.ReplaceAll(before, e.old, e.new)
		}
		writeFile(t, copied, text)
		replace[original] = copied
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(scratch, "overlay.json")
	writeFile(t, path, string(overlay))
	return buildable(tr.dir, path, name)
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
		Env: append(os.Environ(), "GOWORK=off"), BuildFlags: []string{"-overlay=" + tr.overlay},
	}, paths...)
	if err != nil {
		t.Fatal(err)
	}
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
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Env = dir, []string{"GOWORK=off"}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "DSM_") && !strings.HasPrefix(variable, "GOWORK=") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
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
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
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
