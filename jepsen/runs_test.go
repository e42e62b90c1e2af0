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

	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
)

// run.sh sets these.
var (
	binDir     = flag.String("bin", "", "the directory that holds jepsen, and dsm built with -tags faults")
	released   = flag.String("released", "", "the last release's dsm, built likewise")
	resultsDir = flag.String("results", "", "the directory for the runs' results")
)

// harness makes one run and returns its verdict and history. It runs this
// checkout's dsm, unless args have another -dsm.
func harness(t *testing.T, args ...string) (check.Verdict, *history.Run) {
	t.Helper()
	if *binDir == "" || *released == "" || *resultsDir == "" {
		t.Fatal("run these tests with jepsen/run.sh")
	}
	dir := filepath.Join(*resultsDir, t.Name())
	args = append([]string{"-dsm", filepath.Join(*binDir, "dsm"), "-released", *released, "-out", dir}, args...)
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
	type lane struct {
		name   string
		flags  []string
		faults []string
		idle   []string // the checkers that may have nothing to check
	}
	lanes := []lane{
		{"five-voters", []string{"-rate", "200", "-voters", "5"}, []string{
			"split", "bridge", "shatter", "isolate-leader", "flap", "kill-majority", "pause-leader", "power-loss",
			"wipe", "add-remove-voter", "swap-roles", "swap-addresses", "follower-clock-behind", "majority-clock-behind", "mixed",
		}, []string{"rolling"}},
		{"wan-timers", []string{"-rate", "100", "-network", "wan"}, []string{
			"long-partition", "long-disk-hang", "delay", "loss", "narrow-links",
		}, []string{"rolling", "retries", "P9", "bulk", "caps"}},
		{"storage", []string{"-rate", "200"}, []string{
			"kill-at-vote", "kill-at-log", "kill-at-snapshot", "kill-at-journal", "kill-at-identity",
			"low-disk", "full-disk", "disk-fail", "disk-hang", "snapshot-install",
		}, []string{"rolling", "retries"}},
		{"operators", []string{"-rate", "200"}, []string{
			"upgrade", "rotate-secret", "backup-restore", "recover", "copied-directory", "remove-journal-holder",
		}, []string{"retries"}},
	}
	rest := slices.DeleteFunc(nemesis.Names(), func(name string) bool {
		return slices.ContainsFunc(lanes, func(l lane) bool { return slices.Contains(l.faults, name) })
	})
	for _, l := range append(lanes, lane{"three-voters", []string{"-rate", "300"}, rest, []string{"rolling"}}) {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			verdict, run := harness(t, append(l.flags, "-faults", strings.Join(l.faults, ","), "-min-ok", "1000")...)
			if broken := verdict.Broken(); broken != nil {
				t.Errorf("broken: %v", broken)
			}
			for _, result := range verdict {
				if result.Checked == 0 && !slices.Contains(l.idle, result.Name) && run.LeftOut == nil {
					t.Errorf("%s had nothing to check", result.Name)
				}
			}
		})
	}
}

// TestBrokenBuildsAreCaught removes one safeguard at a time. A checker of what
// rests on it must notice.
func TestBrokenBuildsAreCaught(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		remove   faults.Safeguard
		faults   string
		checkers []string
	}{
		{faults.Fence, "pause-follower", []string{"P2"}},
		{faults.LeaseTest, "isolate-follower,isolate-leader", []string{"P2"}},
		{faults.Dedup, "mute-leader-dies,mute-leader-dies,mute-leader-dies", []string{"P5"}},
		{faults.ClockGuard, "leader-clock-ahead", []string{"P8"}},
		{faults.EveryNotice, "kill-follower", []string{"P6"}},
		// Lost writes show to the audit or, if the cluster does not last until then, to checks.
		{faults.WholeVote, "kill-at-vote,kill-at-vote,kill-at-vote", []string{"P1", "P2", "P3"}},
		{faults.AgreedFormat, "upgrade", []string{"logs"}},
	} {
		t.Run(string(c.remove), func(t *testing.T) {
			t.Parallel()
			expectCaught(t, c.checkers, "-remove", string(c.remove), "-faults", c.faults)
		})
	}
}

// TestTheReleasesFaultsAreCaught runs the last release through faults that it is known not to survive.
func TestTheReleasesFaultsAreCaught(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		fault, checker string
		flags          []string
	}{
		{"narrow-links", "P11", []string{"-rate", "60", "-network", "wan"}},
		{"undialable-leader", "P11", []string{"-rate", "60"}},
		{"majority-clock-ahead", "contract", nil},
		{"lone-restart", "logouts", []string{"-stories", "login", "-rate", "500", "-time", "15s"}},
		{"kill-followers", "retries", []string{"-stories", "login", "-rate", "500"}},
	} {
		t.Run(c.fault, func(t *testing.T) {
			t.Parallel()
			expectCaught(t, []string{c.checker}, append(c.flags, "-dsm", *released, "-faults", c.fault, "-recovery", "15s")...)
		})
	}
}

// expectCaught makes a run in which one of the checkers must find a violation.
func expectCaught(t *testing.T, checkers []string, args ...string) {
	t.Helper()
	verdict, run := harness(t, args...)
	if run.LeftOut != nil {
		t.Skip("this machine cannot inject", run.LeftOut)
	}
	broken := verdict.Broken()
	if !slices.ContainsFunc(checkers, func(name string) bool { return slices.Contains(broken, name) }) {
		t.Errorf("nothing was found by %v; broken: %v", checkers, broken)
	}
}
