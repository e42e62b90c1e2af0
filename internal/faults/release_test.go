package faults_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestOnlyTheTaggedBinaryHoldsTheHooks(t *testing.T) {
	markers := []string{"FAULTS_DIR", "FAULTS_REMOVE", "injected disk fault", "faults.(*injector)"}
	for tags, want := range map[string]bool{"": false, "faults": true} {
		path := filepath.Join(t.TempDir(), "dsm")
		// Leaving out the debug information keeps the link short.
		if output, err := exec.Command("go", "build", "-tags="+tags, "-ldflags=-w", "-o", path, "../../cmd/dsm").CombinedOutput(); err != nil {
			t.Fatalf("build with tags %q: %v\n%s", tags, err, output)
		}
		binary, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, marker := range markers {
			if got := bytes.Contains(binary, []byte(marker)); got != want {
				t.Errorf("built with tags %q, the binary holds %q: %t", tags, marker, got)
			}
		}
	}
}
