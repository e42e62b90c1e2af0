package e2e

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// A file size limit of zero makes the kernel fail each write of the release binary.
func TestFailedDiskWriteEndsTheProcess(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	plant(n)
	if err := unix.Prlimit(n.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{}, nil); err != nil {
		t.Fatal(err)
	}
	if code := n.Wait(); code != 1 {
		t.Errorf("exit code %d", code)
	}
	expectText(t, n.Log(), "dsm: a write to data directory "+n.DataDir+" failed")
	expectPlanted(t, c.StartAll().Nodes...)
}
