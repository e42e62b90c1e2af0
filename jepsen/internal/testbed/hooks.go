//go:build linux

package testbed

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// HookDelay is how long a running node may take to notice a change to its hooks.
const HookDelay = 50 * time.Millisecond

// hookSettings is the control file of a binary built with -tags faults.
type hookSettings struct {
	ClockOffset time.Duration `json:"clock_offset"`
	Disk        DiskFault     `json:"disk"`
	Kill        KillPoint     `json:"kill"`
}

// A KillPoint is a moment at which a node kills itself. Points count from 1:
// the odd ones lie just before its writes of one kind, and the even ones just after.
type KillPoint struct {
	Write faults.Write `json:"write"`
	Point int          `json:"point"`
}

// DiskFault is what happens to a node's durable writes.
type DiskFault string

// The states of a node's disk.
const (
	DiskWorks DiskFault = ""
	DiskFails DiskFault = "fail"
	DiskHangs DiskFault = "hang"
)

// SetClock moves the node's wall clock from true time. It lasts across restarts.
func (n *Node) SetClock(offset time.Duration) error {
	n.hooks.ClockOffset = offset
	return n.writeHooks()
}

// SetDisk breaks or mends the node's durable writes.
func (n *Node) SetDisk(fault DiskFault) error {
	n.hooks.Disk = fault
	return n.writeHooks()
}

// SetKillPoint has the node die at a point counted from now, or from its next
// start. The zero KillPoint withdraws that.
func (n *Node) SetKillPoint(at KillPoint) error {
	if n.hooks.Kill = at; at.Write != "" && n.Running() {
		n.AllowExit()
	}
	return n.writeHooks()
}

func (n *Node) writeHooks() error {
	data, err := json.Marshal(n.hooks)
	if err != nil {
		return err
	}
	path := filepath.Join(n.dir, "control.json")
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// traceEvent is a line of the node's trace. Its fault hooks write them, but for
// those of the kind "start", with which the harness describes the life that follows.
type traceEvent struct {
	Kind     string `json:"kind"`
	Index    uint64 `json:"index,omitempty"`
	Hash     string `json:"hash,omitempty"`
	Cluster  int    `json:"cluster,omitempty"`
	Released bool   `json:"released,omitempty"`
}

func (n *Node) traceFile() string { return filepath.Join(n.dir, "trace.jsonl") }

func (n *Node) traceStart() error {
	file, err := os.OpenFile(n.traceFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(json.NewEncoder(file).Encode(traceEvent{Kind: "start", Cluster: n.bed.cluster, Released: n.Released}), file.Close())
}

// trace returns the events so far, but for one that is being written. A trace
// that cannot be read is empty, which fails whatever looks for evidence in it.
func (n *Node) trace() []traceEvent {
	file, err := os.Open(n.traceFile())
	if err != nil {
		return nil
	}
	defer file.Close()
	var events []traceEvent
	for lines := json.NewDecoder(file); ; {
		var e traceEvent
		if lines.Decode(&e) != nil {
			return events
		}
		events = append(events, e)
	}
}

// Felt counts the times that the node ran into "clock", "disk-fail", "disk-hang" or "kill".
func (n *Node) Felt(kind string) int {
	return len(slices.DeleteFunc(n.trace(), func(e traceEvent) bool { return e.Kind != kind }))
}

func (n *Node) hashes() (hashes []history.Hash) {
	var life traceEvent
	for _, e := range n.trace() {
		switch e.Kind {
		case "start":
			life = e
		case "hash":
			hashes = append(hashes, history.Hash{Node: n.Name, Index: e.Index, Hash: e.Hash, Cluster: life.Cluster, Released: life.Released})
		}
	}
	return hashes
}
