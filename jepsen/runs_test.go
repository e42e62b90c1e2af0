//go:build linux && jepsen

package main

import (
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
)

// run.sh sets these.
var (
	binDir     = flag.String("bin", "", "the directory that holds jepsen, and dsm built with -tags faults")
	resultsDir = flag.String("results", "", "the directory for the runs' results")
)

// harness makes one run and returns its verdict.
func harness(t *testing.T, args ...string) check.Verdict {
	t.Helper()
	if *binDir == "" || *resultsDir == "" {
		t.Fatal("run these tests with jepsen/run.sh")
	}
	dir := filepath.Join(*resultsDir, t.Name())
	args = append(args, "-dsm", filepath.Join(*binDir, "dsm"), "-out", dir)
	output, failure := exec.CommandContext(t.Context(), filepath.Join(*binDir, "jepsen"), args...).CombinedOutput()
	t.Logf("%s", output)
	var verdict check.Verdict
	text, err := os.ReadFile(filepath.Join(dir, verdictFile))
	if err == nil {
		err = json.Unmarshal(text, &verdict)
	}
	if err != nil {
		t.Fatalf("no verdict (%v): %v", failure, err)
	}
	if broken := verdict.Broken(); (failure != nil) != (broken != nil) {
		t.Errorf("the harness ended with %v, having found %v broken", failure, broken)
	}
	return verdict
}

// TestPromisesHold has every fault once, shared among clusters that run side by side.
func TestPromisesHold(t *testing.T) {
	t.Parallel()
	five := []string{"split", "bridge", "kill-majority", "isolate-leader", "wipe", "add-remove-voter", "swap-roles", "mixed", "power-loss", "shatter", "pause-leader"}
	long := []string{"long-partition", "long-disk-hang"}
	three := slices.DeleteFunc(nemesis.Names(), func(name string) bool { return slices.Contains(five, name) || slices.Contains(long, name) })
	for _, lane := range []struct {
		name, voters, rate string
		faults             []string
	}{
		{"three-voters", "3", "300", three},
		{"five-voters", "5", "200", five},
		{"long-faults", "3", "100", long},
	} {
		t.Run(lane.name, func(t *testing.T) {
			t.Parallel()
			verdict := harness(t, "-voters", lane.voters, "-rate", lane.rate, "-faults", strings.Join(lane.faults, ","), "-min-ok", "3000")
			if broken := verdict.Broken(); broken != nil {
				t.Errorf("broken: %v", broken)
			}
			for _, result := range verdict {
				if result.Checked == 0 && lane.name == "three-voters" {
					t.Errorf("%s had nothing to check", result.Name)
				}
			}
		})
	}
}

// TestBrokenBuildsAreCaught removes one safeguard at a time. The checker of
// the promise that rests on it must notice.
func TestBrokenBuildsAreCaught(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ remove, faults, promise string }{
		{"fence", "delay,pause-follower", "P2"},
		{"lease", "isolate-follower,pause-follower", "P2"},
		{"dedup", "slow-leader-dies,slow-leader-dies,transfer-lead", "P5"},
		{"clock", "leader-clock-ahead", "P8"},
		{"webhook", "kill-follower", "P6"},
	} {
		t.Run(c.remove, func(t *testing.T) {
			t.Parallel()
			if broken := harness(t, "-remove", c.remove, "-faults", c.faults).Broken(); !slices.Contains(broken, c.promise) {
				t.Errorf("without %s, the checker of %s found nothing; broken: %v", c.remove, c.promise, broken)
			}
		})
	}
}
