//go:build linux

package testbed

import (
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
// goroutine at a time, but for URL, RedisAddress, Member and InService.
type Node struct {
	Name string
	Role string // what it is started as, and should be counted as
	// These apply from its next start.
	Released  bool // it runs Config.Released
	MaxFormat int  // cluster.max_format, if not zero

	bed      *Bed
	dir      string   // its config, log, control file and trace
	enter    []string // the command that enters its namespace; nil on loopback
	api      netip.AddrPort
	redis    netip.AddrPort
	peer     peerAddress
	logStore LogStore
	disk     disk

	member  atomic.Bool
	drained atomic.Bool
	hooks   hookSettings
	process *process // nil before the first start
}

// process is one life of a node.
type process struct {
	cmd     *exec.Cmd
	done    chan struct{}
	mayExit atomic.Bool
}

// URL is the base of the node's API.
func (n *Node) URL() string { return "http://" + n.api.String() }

// RedisAddress is where the node serves the store, unless it runs the release.
func (n *Node) RedisAddress() string { return n.redis.String() }

// Member reports whether the node is meant to be in the cluster, running or not.
func (n *Node) Member() bool { return n.member.Load() }

// SetMember changes that.
func (n *Node) SetMember(member bool) { n.member.Store(member) }

// InService reports whether clients should use the node, running or not.
func (n *Node) InService() bool { return n.Member() && !n.drained.Load() }

// SetDrained takes a member out of service or puts it back, as a load balancer would.
func (n *Node) SetDrained(drained bool) { n.drained.Store(drained) }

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
func (n *Node) Start() error { return n.start(n.hooks.Kill.Write != "") }

// StartAllowingExit is Start and AllowExit in one step.
func (n *Node) StartAllowingExit() error { return n.start(true) }

func (n *Node) start(mayExit bool) error {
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
	if err := n.traceStart(); err != nil {
		return err
	}
	args := slices.Concat(n.enter, []string{n.binary(), "server", "--config", config})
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
	p.mayExit.Store(mayExit)
	n.process = p
	go func() {
		defer close(p.done)
		if err := cmd.Wait(); !p.mayExit.Load() {
			n.bed.report(n, fmt.Sprintf("exited by itself (%v): %s", err, n.LastLogLine()))
		}
	}()
	return nil
}

func (n *Node) binary() string {
	if n.Released {
		return n.bed.cfg.Released
	}
	return n.bed.cfg.Binary
}

// Recover runs dsm recover on a stopped node.
func (n *Node) Recover() error {
	_, err := execute("", n.binary(), "recover", "--yes", "--config", n.configFile())
	return err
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

func (n *Node) logFile() string { return filepath.Join(n.dir, "dsm.log") }

// LastLogLine is for messages: it is empty if the log cannot be read.
func (n *Node) LastLogLine() string {
	data, _ := os.ReadFile(n.logFile())
	text := strings.TrimSpace(string(data))
	return text[strings.LastIndexByte(text, '\n')+1:]
}
