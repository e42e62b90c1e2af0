//go:build linux && jepsen

package main

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
)

// run.sh sets these.
var (
	binDir     = flag.String("bin", "", "the directory that holds jepsen, and dsm built with -tags faults")
	released   = flag.String("released", "", "the last release's dsm, built likewise")
	resultsDir = flag.String("results", "", "the directory for the runs' results")
)

// outcome is what one run found.
type outcome struct {
	check.Verdict
	summary
}

// harness makes one run. It runs this checkout's dsm, unless args have another -dsm.
// What it prints is also in a file beside its directory, as it comes.
func harness(t *testing.T, args ...string) (got outcome) {
	t.Helper()
	if *binDir == "" || *released == "" || *resultsDir == "" {
		t.Fatal("run these tests with jepsen/run.sh")
	}
	dir := filepath.Join(*resultsDir, t.Name())
	testkit.NoError(t, os.MkdirAll(filepath.Dir(dir), 0o755))
	log, err := os.Create(dir + ".log")
	testkit.NoError(t, err)
	defer log.Close()
	args = append([]string{"-dsm", filepath.Join(*binDir, "dsm"), "-released", *released, "-out", dir}, args...)
	cmd := exec.CommandContext(t.Context(), filepath.Join(*binDir, "jepsen"), args...)
	cmd.Stdout, cmd.Stderr = log, log
	failure := cmd.Run()
	output, err := os.ReadFile(log.Name())
	t.Logf("%s", output)
	err = errors.Join(err, readJSON(filepath.Join(dir, verdictFile), &got.Verdict), readJSON(filepath.Join(dir, summaryFile), &got.summary))
	if err != nil {
		t.Fatalf("no verdict (%v): %v", failure, err)
	}
	if broken := got.Broken(); (failure != nil) != (broken != nil) {
		t.Errorf("the harness ended with %v, having found %v broken", failure, broken)
	}
	return got
}

func readJSON[T any](path string, into *T) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

// expectClean fails if a checker found a violation, or if one that is not idle had nothing to check.
func (got outcome) expectClean(t *testing.T, idle ...string) {
	t.Helper()
	if broken := got.Broken(); broken != nil {
		t.Errorf("broken: %v", broken)
	}
	for _, result := range got.Verdict {
		if result.Checked == 0 && !slices.Contains(idle, result.Name) && got.LeftOut == nil {
			t.Errorf("%s had nothing to check", result.Name)
		}
	}
}

// TestPromisesHold has every fault once, shared among clusters of which three run at a
// time, the longest first. The two tests after it add one busy cluster between them.
func TestPromisesHold(t *testing.T) {
	t.Parallel()
	type lane struct {
		name   string
		flags  []string
		faults []string
		idle   []string // the checkers that may have nothing to check
	}
	lanes := []lane{
		{"five-voters", []string{"-rate", "200", "-voters", "5", "-log-store", "mixed"}, []string{
			"split", "bridge", "shatter", "isolate-leader", "flap", "kill-majority", "pause-leader", "power-loss",
			"wipe", "add-remove-voter", "swap-roles", "swap-addresses", "follower-clock-behind", "majority-clock-behind", "mixed",
		}, []string{"rolling"}},
		{"wan-timers", []string{"-rate", "100", "-network", "wan", "-log-store", "mixed"}, []string{
			"long-partition", "long-disk-hang", "delay", "loss", "narrow-links",
		}, []string{"rolling", "retries", "P9", "bulk", "caps"}},
		{"operators", []string{"-rate", "200", "-log-store", "mixed"}, []string{
			"upgrade", "rotate-secret", "backup-restore", "recover", "copied-directory", "remove-journal-holder",
		}, []string{"retries"}},
		{"storage-bolt", []string{"-rate", "200", "-log-store", "bolt"}, []string{
			"kill-at-vote", "kill-at-log", "kill-at-snapshot", "kill-at-journal", "kill-at-identity",
			"low-disk", "full-disk", "disk-fail", "disk-hang", "snapshot-install",
		}, []string{"rolling", "retries"}},
		{"storage-wal", []string{"-rate", "200", "-log-store", "wal"}, []string{
			"kill-at-log", "kill-at-snapshot", "power-loss", "low-disk", "full-disk", "disk-fail", "disk-hang", "snapshot-install",
		}, []string{"rolling", "retries", "P9"}},
	}
	rest := slices.DeleteFunc(nemesis.Names(), func(name string) bool {
		return slices.ContainsFunc(lanes, func(l lane) bool { return slices.Contains(l.faults, name) })
	})
	var running errgroup.Group
	running.SetLimit(3)
	for _, l := range slices.Insert(lanes, 0, lane{"three-voters", []string{"-rate", "300", "-log-store", "mixed"}, rest, []string{"rolling"}}) {
		running.Go(func() error {
			t.Run(l.name, func(t *testing.T) {
				harness(t, append(l.flags, "-store-rate", "100", "-faults", strings.Join(l.faults, ","), "-min-ok", "1000")...).expectClean(t, l.idle...)
			})
			return nil
		})
	}
	testkit.NoError(t, running.Wait())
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
	} {
		t.Run(string(c.remove), func(t *testing.T) {
			takeTurn(t)
			expectCaught(t, c.checkers, "-remove", string(c.remove), "-faults", c.faults, "-store-rate", "0")
		})
	}
	// The old nodes exit at once, so this run mostly waits for them, and takes no turn.
	t.Run(string(faults.AgreedFormat), func(t *testing.T) {
		expectCaught(t, []string{"logs"}, "-remove", string(faults.AgreedFormat), "-faults", "upgrade", "-store-rate", "0", "-recovery", "10s")
	})
	// A node that is cut off answers from memory for over a second, while dozens of values change.
	t.Run(string(faults.StoreFence), func(t *testing.T) {
		takeTurn(t)
		expectCaught(t, []string{"P10"}, "-remove", string(faults.StoreFence), "-faults", "isolate-follower,isolate-follower",
			"-stories", "key,cart", "-store-rate", "800")
	})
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
		// Only a logout by era that reaches the lone node shows the fault, and one round may have none.
		{"lone-restart,lone-restart,lone-restart", "logouts", []string{"-stories", "login", "-rate", "500"}},
		{"kill-followers", "retries", []string{"-stories", "login", "-rate", "500"}},
	} {
		name, _, _ := strings.Cut(c.fault, ",")
		t.Run(name, func(t *testing.T) {
			if c.checker != "P11" { // those runs mostly wait
				takeTurn(t)
			}
			expectCaught(t, []string{c.checker}, append(c.flags, "-dsm", *released, "-faults", c.fault, "-recovery", "15s")...)
		})
	}
}

// busyTurn lets one run that must be caught use the processor at a time.
var busyTurn sync.Mutex

func takeTurn(t *testing.T) {
	busyTurn.Lock()
	t.Cleanup(busyTurn.Unlock)
}

// expectCaught makes a run in which one of the checkers must find a violation.
func expectCaught(t *testing.T, checkers []string, args ...string) {
	t.Helper()
	got := harness(t, args...)
	if got.LeftOut != nil {
		t.Skip("this machine cannot inject", got.LeftOut)
	}
	broken := got.Broken()
	if !slices.ContainsFunc(checkers, func(name string) bool { return slices.Contains(broken, name) }) {
		t.Errorf("nothing was found by %v; broken: %v", checkers, broken)
	}
}
