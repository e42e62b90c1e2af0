//go:build faults

package faults

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// steer points the hooks at a new directory, and returns functions that set
// the control file and read the trace.
func steer(t *testing.T) (set func(string), trace func() string) {
	dir := t.TempDir()
	t.Setenv("FAULTS_DIR", dir)
	t.Setenv("FAULTS_REMOVE", "fence,dedup")
	t.Setenv("FAULTS_HASH_EVERY", "10")
	before := hooks
	hooks = fromEnvironment()
	t.Cleanup(func() { hooks = before })
	set = func(content string) {
		next := filepath.Join(dir, "next")
		must(os.WriteFile(next, []byte(content), 0o600))
		must(os.Rename(next, filepath.Join(dir, "control.json")))
		time.Sleep(2 * pollInterval)
	}
	return set, func() string {
		data, _ := os.ReadFile(filepath.Join(dir, "trace.jsonl"))
		return string(data)
	}
}

func TestClockFollowsTheControlFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		set, trace := steer(t)
		set(`{"clock_offset": -3600000000000}`)
		for range 2 {
			if got := time.Since(Wall()); got != time.Hour {
				t.Errorf("the clock is %v behind, want an hour", got)
			}
		}
		set(`{}`)
		if got := time.Since(Wall()); got != 0 {
			t.Errorf("the healed clock is %v behind", got)
		}
		if got := trace(); got != `{"kind":"clock"}`+"\n" {
			t.Errorf("trace = %q", got)
		}
	})
}

func TestDiskHangsUntilToldOtherwise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		set, trace := steer(t)
		set(`{"disk": "hang"}`)
		result := make(chan error, 1)
		go func() { result <- DiskWrite() }()
		time.Sleep(time.Minute)
		if len(result) != 0 {
			t.Fatal("the write did not hang")
		}
		set(`{"disk": "fail"}`)
		if err := <-result; !errors.Is(err, syscall.EIO) {
			t.Errorf("the write returned %v, want EIO", err)
		}
		if got := trace(); !strings.Contains(got, "disk-hang") || !strings.Contains(got, "disk-fail") {
			t.Errorf("trace = %q", got)
		}
	})
}

func TestTheProcessDiesAtTheChosenKillPoint(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		set, trace := steer(t)
		deaths := 0
		hooks.die = func() { deaths++ }
		KillPoint(Vote) // before the order, so it does not count
		set(`{"kill": {"write": "vote", "point": 3}}`)
		for _, w := range []Write{Vote, Log, Log, Log, Vote} {
			KillPoint(w)
		}
		if deaths != 0 {
			t.Fatal("it died before the third kill point of a vote")
		}
		KillPoint(Vote)
		if got := trace(); deaths != 1 || got != `{"kind":"kill"}`+"\n" {
			t.Errorf("%d deaths, and the trace is %q", deaths, got)
		}
	})
}

func TestOnlyNamedSafeguardsAreRemoved(t *testing.T) {
	steer(t)
	if !Removed(Fence) || !Removed(Dedup) || Removed(LeaseTest) {
		t.Errorf("removed = %v", hooks.removed)
	}
}

func TestStateIsHashedAtChosenIndexes(t *testing.T) {
	_, trace := steer(t)
	for index := range uint64(25) {
		Applied(index+1, func() [32]byte { return [32]byte{0xab} })
	}
	if got := trace(); strings.Count(got, `"hash":"ab00`) != 2 || !strings.Contains(got, `"index":20`) {
		t.Errorf("trace = %q", got)
	}
}
