package testcluster

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestANodeRestartsOnAnotherBinaryWithItsData(t *testing.T) {
	other := filepath.Join(t.TempDir(), "other")
	script := fmt.Sprintf("#!/bin/sh\necho this is the other binary\nexec %q \"$@\"\n", Binary(t, ""))
	testkit.NoError(t, os.WriteFile(other, []byte(script), 0o700))

	n := Start(t, Options{Voters: 1}).Nodes[0]
	n.Root().Must(201, "PUT", "/session/kept", "{}")
	n.RestartOn(other)
	n.WaitLog("this is the other binary")
	n.Root().Must(200, "GET", "/session/kept", "")
}
