//go:build linux

package testbed

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// A Node is one dsm server, through all its restarts. Its methods are for one
// goroutine at a time, but for URL and Member.
type Node struct {
	Name string
	Role string // what it is started as, and should be counted as

	bed   *Bed
	dir   string   // its config, log, control file and trace
	enter []string // the command that enters its namespace; nil on loopback
	api   netip.AddrPort
	peer  peerAddress
	disk  disk

	member  atomic.Bool
	hooks   hookSettings
	process *process // nil before the first start
}

// process is one life of a node.
type process struct {
	cmd     *exec.Cmd
	done    chan struct{}
	mayExit atomic.Bool
}

// hookSettings is the control file of a binary built with -tags faults.
type hookSettings struct {
	ClockOffset time.Duration `json:"clock_offset"`
	Disk        DiskFault     `json:"disk"`
}

// DiskFault is what happens to a node's durable writes.
type DiskFault string

// The states of a node's disk.
const (
	DiskWorks DiskFault = ""
	DiskFails DiskFault = "fail"
	DiskHangs DiskFault = "hang"
)

// URL is the base of the node's API.
func (n *Node) URL() string { return "http://" + n.api.String() }

// Member reports whether the node is meant to be in the cluster, running or not.
func (n *Node) Member() bool { return n.member.Load() }

// SetMember changes that.
func (n *Node) SetMember(member bool) { n.member.Store(member) }

// Running reports whether the node has a process, which may be paused.
func (n *Node) Running() bool {
	if n.process == nil {
		return false
	}
	select {
	case <-n.process.done:
		return false
	default:
		return true
	}
}

// Start runs the server, unless it is running.
func (n *Node) Start() error {
	if n.Running() {
		return nil
	}
	config, err := n.writeConfig()
	if err != nil {
		return err
	}
	log, err := os.OpenFile(n.logFile(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	args := slices.Concat(n.enter, []string{n.bed.cfg.Binary, "server", "--config", config})
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = []string{
		"FAULTS_DIR=" + n.dir,
		"FAULTS_REMOVE=" + n.bed.cfg.Remove,
		fmt.Sprint("FAULTS_HASH_EVERY=", n.bed.cfg.Stride),
	}
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start %s: %w", n.Name, err)
	}
	p := &process{cmd: cmd, done: make(chan struct{})}
	n.process = p
	go func() {
		defer close(p.done)
		if err := cmd.Wait(); !p.mayExit.Load() {
			n.bed.report(n, fmt.Sprintf("exited by itself (%v): %s", err, n.lastLogLine()))
		}
	}()
	return nil
}

// AllowExit excuses the running process if it ends by itself.
func (n *Node) AllowExit() { n.process.mayExit.Store(true) }

// ForbidExit withdraws that.
func (n *Node) ForbidExit() { n.process.mayExit.Store(false) }

// Kill sends SIGKILL to all the nodes at once and waits until they are gone.
// It returns those that were running.
func Kill(nodes ...*Node) []*Node {
	var killed []*Node
	for _, n := range nodes {
		if n.Running() {
			n.AllowExit()
			_ = n.process.cmd.Process.Kill() // it may just have exited
			killed = append(killed, n)
		}
	}
	for _, n := range killed {
		<-n.process.done
	}
	return killed
}

// Stop sends SIGTERM and waits for a clean exit.
func (n *Node) Stop(limit time.Duration) error {
	n.AllowExit()
	if err := n.process.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		return fmt.Errorf("stop %s: %w", n.Name, err)
	}
	select {
	case <-n.process.done:
	case <-time.After(limit):
		return fmt.Errorf("%s is still running %v after SIGTERM", n.Name, limit)
	}
	if state := n.process.cmd.ProcessState; !state.Success() {
		return fmt.Errorf("%s answered SIGTERM with %v", n.Name, state)
	}
	return nil
}

// Pause sends SIGSTOP.
func (n *Node) Pause() error { return n.process.cmd.Process.Signal(syscall.SIGSTOP) }

// Resume sends SIGCONT. It fails if the kernel does not show the node as stopped.
func (n *Node) Resume() error {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.process.cmd.Process.Pid))
	if err == nil && !strings.Contains(string(status), "State:\tT") {
		err = fmt.Errorf("%s was not stopped", n.Name)
	}
	return errors.Join(err, n.process.cmd.Process.Signal(syscall.SIGCONT))
}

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

// traceEvent is a line that the node's fault hooks wrote.
type traceEvent struct {
	Kind  string
	Index uint64
	Hash  string
}

// trace returns the events so far, but for one that is being written.
func (n *Node) trace() []traceEvent {
	file, err := os.Open(filepath.Join(n.dir, "trace.jsonl"))
	if err != nil {
		return nil // the callers complain of what they miss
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

// Felt counts the times that the node ran into "clock", "disk-fail" or "disk-hang".
func (n *Node) Felt(kind string) int {
	return len(slices.DeleteFunc(n.trace(), func(e traceEvent) bool { return e.Kind != kind }))
}

func (n *Node) logFile() string { return filepath.Join(n.dir, "dsm.log") }

func (n *Node) lastLogLine() string {
	data, _ := os.ReadFile(n.logFile()) // for a message only
	text := strings.TrimSpace(string(data))
	return text[strings.LastIndexByte(text, '\n')+1:]
}
