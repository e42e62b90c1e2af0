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
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
)

// run.sh sets these.
var (
	binDir     = flag.String("bin", "", "the directory that holds jepsen, and dsm built with -tags faults")
	resultsDir = flag.String("results", "", "the directory for the runs' results")
)

// harness makes one run and returns its verdict and history.
func harness(t *testing.T, args ...string) (check.Verdict, *history.Run) {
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
	run, err := load(dir)
	if err != nil {
		t.Fatal(err)
	}
	return verdict, run
}

// TestPromisesHold has every fault once, shared among clusters that run side by side.
func TestPromisesHold(t *testing.T) {
	t.Parallel()
	five := []string{
		"split", "bridge", "shatter", "isolate-leader", "flap", "kill-majority", "pause-leader", "power-loss",
		"wipe", "add-remove-voter", "swap-roles", "swap-addresses", "follower-clock-behind", "mixed",
	}
	wide := []string{"long-partition", "long-disk-hang", "delay", "loss"}
	three := slices.DeleteFunc(nemesis.Names(), func(name string) bool { return slices.Contains(five, name) || slices.Contains(wide, name) })
	for _, lane := range []struct {
		name   string
		flags  []string
		faults []string
	}{
		{"three-voters", []string{"-rate", "300"}, three},
		{"five-voters", []string{"-rate", "200", "-voters", "5"}, five},
		{"wan-timers", []string{"-rate", "100", "-network", "wan"}, wide},
	} {
		t.Run(lane.name, func(t *testing.T) {
			t.Parallel()
			verdict, run := harness(t, append(lane.flags, "-faults", strings.Join(lane.faults, ","), "-min-ok", "1000")...)
			if broken := verdict.Broken(); broken != nil {
				t.Errorf("broken: %v", broken)
			}
			for _, result := range verdict {
				if result.Checked == 0 && lane.name == "three-voters" && run.LeftOut == nil {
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
		{"fence", "pause-follower", "P2"},
		{"lease", "isolate-follower,isolate-leader", "P2"},
		{"dedup", "mute-leader-dies,mute-leader-dies,mute-leader-dies", "P5"},
		{"clock", "leader-clock-ahead", "P8"},
		{"webhook", "kill-follower", "P6"},
	} {
		t.Run(c.remove, func(t *testing.T) {
			t.Parallel()
			verdict, run := harness(t, "-remove", c.remove, "-faults", c.faults)
			if run.LeftOut != nil {
				t.Skip("this machine cannot inject", run.LeftOut)
			}
			if broken := verdict.Broken(); !slices.Contains(broken, c.promise) {
				t.Errorf("without %s, the checker of %s found nothing; broken: %v", c.remove, c.promise, broken)
			}
		})
	}
}
