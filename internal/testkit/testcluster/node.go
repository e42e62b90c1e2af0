package testcluster

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"

	"github.com/dsm-cluster/dsm/internal/server"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// Node is one member of a test cluster. It keeps its addresses, data and log
// across restarts.
type Node struct {
	Name       string
	URL        string
	DataDir    string
	ConfigFile string
	// The addresses that it listens on besides URL's.
	ClusterAddress, GossipAddress string
	// RedisAddress is empty without Options.Redis. Clear it to start a release that has no store.
	RedisAddress string
	// Env is added to the environment at its next start.
	Env []string
	// Binary is the program that it runs at its next start. If it is empty, the
	// node runs inside the test's process.
	Binary string

	cluster  *Cluster
	settings document // merged over the cluster's
	log      logBuffer
	instance instance // nil until it first starts
	paused   bool
}

// instance is one run of a node.
type instance interface {
	// signal delivers a signal, or does what a process would on getting it.
	signal(syscall.Signal) error
	// done is closed once it has ended, after which exitCode is valid.
	done() <-chan struct{}
	exitCode() int
	// discard ends it in the quickest way, and waits.
	discard()
}

func (c *Cluster) newNode() *Node {
	name := string(rune('a' + len(c.Nodes)))
	n := &Node{
		Name:       name,
		DataDir:    filepath.Join(c.dir, name),
		ConfigFile: filepath.Join(c.dir, name+".yaml"),
		Binary:     c.opts.Binary,
		cluster:    c,
		settings:   document{},
	}
	n.Move()
	c.Nodes = append(c.Nodes, n)
	return n
}

// Move gives a stopped node new addresses. Every node's cluster.join
// follows at its next start.
func (n *Node) Move() {
	ports := n.cluster.ports
	n.URL, n.ClusterAddress, n.GossipAddress = "http://"+ports.Next(), ports.Next(), ports.Next()
	if n.cluster.opts.Redis {
		n.RedisAddress = ports.Next()
	}
}

// Start writes the node's config file and starts it, without waiting for it to be ready.
func (n *Node) Start() *Node {
	t := n.cluster.t
	t.Helper()
	if n.Running() {
		t.Fatalf("node %s is already running", n.Name)
	}
	n.WriteConfig()
	launch := launchProcess
	if n.Binary == "" {
		launch = launchInProcess
	}
	started, err := launch(n)
	if err != nil {
		t.Fatalf("starting node %s: %v", n.Name, err)
	}
	n.instance, n.paused = started, false
	return n
}

// RestartOn stops the node if it is running, starts it on binary with the same
// data and addresses, and waits until it is ready.
func (n *Node) RestartOn(binary string) {
	n.cluster.t.Helper()
	if n.Running() {
		n.Stop()
	}
	n.Binary = binary
	n.Start().WaitReady()
}

// WaitReady waits until the node has a read lease.
func (n *Node) WaitReady() {
	t := n.cluster.t
	t.Helper()
	testkit.Eventually(t, func() error {
		if !n.Running() {
			t.Fatalf("node %s is not running", n.Name)
		}
		return n.As("").Expect(http.StatusOK, http.MethodGet, "/readyz", "")
	})
}

// Running reports whether the node has been started and has not ended.
func (n *Node) Running() bool {
	if n.instance == nil {
		return false
	}
	select {
	case <-n.instance.done():
		return false
	default:
		return true
	}
}

// Signal sends a signal. Nodes inside the test's process take only SIGTERM and SIGHUP.
func (n *Node) Signal(sig syscall.Signal) {
	n.cluster.t.Helper()
	if err := n.instance.signal(sig); err != nil {
		n.cluster.t.Fatalf("sending %v to node %s: %v", sig, n.Name, err)
	}
}

// Wait waits for the node to end, and returns its exit code.
func (n *Node) Wait() int {
	n.cluster.t.Helper()
	testkit.Eventually(n.cluster.t, func() error {
		if n.Running() {
			return fmt.Errorf("node %s is still running", n.Name)
		}
		return nil
	})
	return n.instance.exitCode()
}

// Stop ends the node as SIGTERM does, and checks that it ended cleanly.
func (n *Node) Stop() {
	n.cluster.t.Helper()
	n.Signal(syscall.SIGTERM)
	if code := n.Wait(); code != 0 {
		n.cluster.t.Fatalf("node %s stopped with exit code %d", n.Name, code)
	}
}

// Kill is kill -9.
func (n *Node) Kill() {
	n.cluster.t.Helper()
	n.Signal(syscall.SIGKILL)
	n.Wait()
}

// Pause freezes the process, and returns once it is frozen.
func (n *Node) Pause() {
	n.cluster.t.Helper()
	n.Signal(syscall.SIGSTOP)
	n.paused = true
}

// Resume wakes a paused process.
func (n *Node) Resume() {
	n.cluster.t.Helper()
	n.Signal(syscall.SIGCONT)
	n.paused = false
}

// Reload writes the node's config file, sends SIGHUP and waits until the node
// has logged the outcome, good or bad.
func (n *Node) Reload() {
	t := n.cluster.t
	t.Helper()
	outcomes := func() int {
		return strings.Count(n.Log(), "config reloaded") + strings.Count(n.Log(), "config not reloaded")
	}
	before := outcomes()
	n.WriteConfig()
	n.Signal(syscall.SIGHUP)
	testkit.Eventually(t, func() error {
		if outcomes() == before {
			return fmt.Errorf("node %s has not logged a reload", n.Name)
		}
		return nil
	})
}

// Wipe deletes a stopped node's data.
func (n *Node) Wipe() {
	n.cluster.t.Helper()
	if err := os.RemoveAll(n.DataDir); err != nil {
		n.cluster.t.Fatal(err)
	}
}

// Server returns a node that runs inside the test's process.
func (n *Node) Server() *server.Server { return n.instance.(*inProcess).server }

// PID returns the id of a node that is a real process.
func (n *Node) PID() int { return n.instance.(*process).cmd.Process.Pid }

// Log returns all that the node has written to standard output and error.
func (n *Node) Log() string { return n.log.String() }

// WaitLog waits until the node's log holds text.
func (n *Node) WaitLog(text string) {
	n.cluster.t.Helper()
	testkit.Eventually(n.cluster.t, func() error {
		if !strings.Contains(n.Log(), text) {
			return fmt.Errorf("node %s has not logged %q", n.Name, text)
		}
		return nil
	})
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

var crashPattern = regexp.MustCompile(`(?m)^(panic:|fatal error:|WARNING: DATA RACE)|panic serving`)

func crashed(log string) bool { return crashPattern.MatchString(log) }

func lastLines(text string, count int) string {
	if crashed(text) {
		return text
	}
	lines := strings.SplitAfter(text, "\n")
	return strings.Join(lines[max(len(lines)-count, 0):], "")
}
