package testcluster

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// process is a node that runs as a child of the test.
type process struct {
	cmd   *exec.Cmd
	ended chan struct{}
}

// Command prepares a child that does not outlive the test's process, and sees
// none of the developer's DSM_ variables.
func Command(ctx context.Context, binary string, env []string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, args...)
	inherited := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "DSM_") })
	cmd.Env = append(inherited, env...)
	cmd.SysProcAttr = dieWithParent()
	return cmd
}

func launchProcess(n *Node) (instance, error) {
	cmd := Command(context.Background(), n.Binary, n.Env, "server", "--config", n.ConfigFile)
	cmd.Stdout, cmd.Stderr = &n.log, &n.log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, ended: make(chan struct{})}
	go func() {
		defer close(p.ended)
		_ = cmd.Wait() // exitCode tells
	}()
	return p, nil
}

func (p *process) signal(sig syscall.Signal) error {
	if err := p.cmd.Process.Signal(sig); err != nil || sig != syscall.SIGSTOP {
		return err
	}
	// A signal is only queued when the call returns.
	return wait.Until(context.Background(), testkit.Patience, time.Millisecond, func() error {
		if !isStopped(p.cmd.Process.Pid) {
			return fmt.Errorf("process %d has not stopped", p.cmd.Process.Pid)
		}
		return nil
	})
}

func (p *process) done() <-chan struct{} { return p.ended }
func (p *process) exitCode() int         { return p.cmd.ProcessState.ExitCode() }

func (p *process) discard() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.ended
}

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs the dsm binary to its end, with input on its standard input.
func Run(t testing.TB, env []string, input string, args ...string) Result {
	t.Helper()
	binary := Binary(t, "")
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := Command(ctx, binary, env, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil || crashed(stderr.String()) {
		t.Fatalf("dsm %s: %v\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// CLIEnv points the CLI at the running nodes, as RootClient.
func (c *Cluster) CLIEnv() []string {
	var urls []string
	for _, n := range c.Running() {
		urls = append(urls, n.URL)
	}
	return []string{"DSM_URL=" + strings.Join(urls, ","), "DSM_CLIENT_ID=" + RootClient, "DSM_CLIENT_SECRET=" + ClientSecret}
}

// TryCLI runs a command of the CLI against the cluster.
func (c *Cluster) TryCLI(args ...string) Result {
	c.t.Helper()
	return Run(c.t, c.CLIEnv(), "", args...)
}

// CLI runs a command that must succeed, and returns its standard output.
func (c *Cluster) CLI(args ...string) string {
	c.t.Helper()
	r := c.TryCLI(args...)
	if r.Code != 0 {
		c.t.Fatalf("dsm %s: exit code %d\n%s%s", strings.Join(args, " "), r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}
