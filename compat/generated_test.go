package compat

import (
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/oapi-codegen/runtime" // the generated client imports it

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestAGeneratedClientDoesTheFourCallsOfTheREADME(t *testing.T) {
	t.Parallel()
	root := today(t)
	building.Lock()
	generated := func() string {
		defer building.Unlock()
		return run(t, ".", "go", "tool", "oapi-codegen", "-generate=types,client", "-package=main", filepath.Join(root.dir, "docs", "openapi.yaml"))
	}()
	program := tree{dir: filepath.Join(root.dir, "compat")}.
		edited(t, root.name, edit{file: "testdata/generated/client.go", new: generated}).
		build(t, "./testdata/generated", "generated")

	// This policy refuses a create that sends null for the window.
	c := testcluster.StartProcesses(t, testcluster.Options{
		Binary: root.binary(t), Config: "realms: {default: {policies: {default: {inactivity_window: 30m}}}}",
	})
	got := run(t, ".", program, append([]string{testcluster.RootClient, testcluster.ClientSecret}, c.URLs()...)...)
	want := []string{"create 201 window 1800", "check 200 window 1800", "revoke 200 revoked", "check 410 revoked"}
	if got != strings.Join(want, "\n") {
		t.Errorf("got\n%s\nwant %q", got, want)
	}
}
