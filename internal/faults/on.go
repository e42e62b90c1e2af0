//go:build faults

package faults

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// A test steers this build through the environment:
//
//	FAULTS_DIR         holds control.json, which the test replaces at will,
//	                   and trace.jsonl, to which the node appends
//	FAULTS_REMOVE      safeguards to leave out, separated by commas
//	FAULTS_HASH_EVERY  trace the state's hash at multiples of this index
//
// The hooks are plain functions, so their state has to be global.
var hooks = fromEnvironment()

// control is the content of control.json.
type control struct {
	ClockOffset time.Duration `json:"clock_offset"`
	Disk        string        `json:"disk"` // "", "fail" or "hang"
	Kill        killOrder     `json:"kill"`
}

// killOrder has the process killed at a kill point of one kind of write.
type killOrder struct {
	Write Write `json:"write"`
	// Point counts from 1, from when the process first reads this order. Odd
	// points lie before a write, and even ones after it.
	Point int `json:"point"`
}

// event is a line of trace.jsonl: a state hash, or proof that a fault was felt.
type event struct {
	Kind  string `json:"kind"`
	Index uint64 `json:"index,omitempty"`
	Hash  string `json:"hash,omitempty"`
}

// pollInterval is how long a reading of control.json is trusted.
const pollInterval = 20 * time.Millisecond

type injector struct {
	dir       string
	removed   []string
	hashEvery uint64
	die       func()

	tracedOffset atomic.Int64 // the clock offset that was last traced

	mu      sync.Mutex // guards the fields below
	control control
	readAt  time.Time
	order   killOrder // the one that passed counts for
	passed  int
}

func fromEnvironment() *injector {
	// Anything but a number turns hashing off, which the harness reports.
	every, _ := strconv.ParseUint(os.Getenv("FAULTS_HASH_EVERY"), 10, 64)
	return &injector{
		dir:       os.Getenv("FAULTS_DIR"),
		removed:   strings.Split(os.Getenv("FAULTS_REMOVE"), ","),
		hashEvery: every,
		die: func() {
			must(syscall.Kill(os.Getpid(), syscall.SIGKILL))
			select {} // the signal may take a moment
		},
	}
}

// Wall reads the wall clock, moved by the offset under test. A moved time has
// no monotonic reading: a real jump would not move that one.
func Wall() time.Time {
	offset := hooks.current().ClockOffset
	if hooks.tracedOffset.Swap(int64(offset)) != int64(offset) && offset != 0 {
		hooks.trace(event{Kind: "clock"})
	}
	if offset == 0 {
		return time.Now()
	}
	return time.Now().Round(0).Add(offset)
}

// DiskWrite is called before each durable write, which fails if it does. It
// blocks for as long as the disk is set to hang.
func DiskWrite() error {
	if hooks.current().Disk == "hang" {
		hooks.trace(event{Kind: "disk-hang"})
		for hooks.current().Disk == "hang" {
			time.Sleep(pollInterval)
		}
	}
	if hooks.current().Disk == "fail" {
		hooks.trace(event{Kind: "disk-fail"})
		return fmt.Errorf("injected disk fault: %w", syscall.EIO)
	}
	return nil
}

// KillPoint is called just before and just after each durable write. At the
// point that the test has chosen, the process dies as by kill -9.
func KillPoint(w Write) {
	if hooks.reached(hooks.current().Kill, w) {
		hooks.trace(event{Kind: "kill"})
		hooks.die()
	}
}

// reached counts a kill point of w, and reports whether it is the one ordered.
func (in *injector) reached(order killOrder, w Write) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if order != in.order {
		in.order, in.passed = order, 0
	}
	if w != order.Write {
		return false
	}
	in.passed++
	return in.passed == order.Point
}

// Removed reports whether this process leaves s out.
func Removed(s Safeguard) bool { return slices.Contains(hooks.removed, string(s)) }

// Applied is called after each log entry, before the next is applied. The
// function it is given hashes the whole state.
func Applied(index uint64, hash func() [32]byte) {
	if hooks.hashEvery == 0 || index%hooks.hashEvery != 0 {
		return
	}
	sum := hash()
	hooks.trace(event{Kind: "hash", Index: index, Hash: hex.EncodeToString(sum[:])})
}

// current returns the faults in force. A missing control file means none.
func (in *injector) current() control {
	if in.dir == "" {
		return control{}
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if time.Since(in.readAt) >= pollInterval {
		in.control, in.readAt = control{}, time.Now()
		if data, err := os.ReadFile(filepath.Join(in.dir, "control.json")); err == nil {
			must(json.Unmarshal(data, &in.control))
		}
	}
	return in.control
}

// trace appends e in one write, so that kill -9 cannot leave half a line.
func (in *injector) trace(e event) {
	if in.dir == "" {
		return
	}
	file, err := os.OpenFile(filepath.Join(in.dir, "trace.jsonl"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(err)
	must(json.NewEncoder(file).Encode(e))
	must(file.Close())
}

// must stops a node whose test can no longer steer or observe it.
func must(err error) {
	if err != nil {
		panic(fmt.Errorf("fault hooks: %w", err))
	}
}
