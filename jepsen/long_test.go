//go:build linux && jepsen

package main

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
)

var (
	longAnswers   = flag.Int("answers", 0, "make the long run, until it has this many definite answers")
	longTime      = flag.Duration("time", 17*time.Minute, "the longest that the long run may go on for them")
	longRate      = flag.Int("rate", 300, "the long run's -rate on each log")
	longStoreRate = flag.Int("store-rate", 4500, "its -store-rate likewise")
)

// TestLongRun has every fault on each log, in two clusters side by side. Only bolt has
// the upgrade, since the release has no other log and a data directory keeps its own.
func TestLongRun(t *testing.T) {
	if *longAnswers == 0 {
		t.Skip("jepsen/run.sh long makes this run")
	}
	logs := map[string][]string{
		"bolt": nemesis.Names(),
		"wal":  slices.DeleteFunc(nemesis.Names(), func(name string) bool { return name == "upgrade" }),
	}
	var mu sync.Mutex // guards the sums
	outcomes, injected := map[history.Outcome]int{}, 0
	t.Cleanup(func() {
		t.Logf("in all: %d operations (%d ok, %d failed, %d unknown) and %d faults",
			outcomes[history.OK]+outcomes[history.Failed]+outcomes[history.Unknown],
			outcomes[history.OK], outcomes[history.Failed], outcomes[history.Unknown], injected)
	})
	for log, faults := range logs {
		t.Run(log, func(t *testing.T) {
			t.Parallel()
			// A run goes on for up to twice its -time.
			got := harness(t, "-log-store", log, "-faults", strings.Join(faults, ","), "-time", (*longTime / 2).String(),
				"-min-ok", fmt.Sprint((*longAnswers+1)/len(logs)), "-rate", fmt.Sprint(*longRate), "-store-rate", fmt.Sprint(*longStoreRate))
			got.expectClean(t)
			if len(got.Kinds) != len(faults) {
				t.Errorf("it had %d of %d kinds of fault; left out: %v", len(got.Kinds), len(faults), got.LeftOut)
			}
			mu.Lock()
			defer mu.Unlock()
			injected += got.Faults
			for outcome, count := range got.Outcomes {
				outcomes[outcome] += count
			}
		})
	}
}
