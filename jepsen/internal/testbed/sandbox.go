//go:build linux

package testbed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
)

// sandboxVariable marks the copy of this program that Sandbox starts.
const sandboxVariable = "JEPSEN_SANDBOX"

// sandboxScratch is in memory, and seen only inside the sandbox.
const sandboxScratch = "/run/jepsen"

// ErrNoSandbox means that this user or machine cannot make namespaces.
var ErrNoSandbox = errors.New("cannot make namespaces")

// Sandbox runs this program again in new network, mount and process
// namespaces, and returns its exit code. Every host, bridge, rule, mount and
// node of a run lives in those, so the kernel removes them all however it ends.
func Sandbox(ctx context.Context) (int, error) {
	if os.Geteuid() != 0 {
		return 0, fmt.Errorf("%w: not root", ErrNoSandbox)
	}
	for _, tool := range []string{"ip", "nft", "nsenter"} {
		if _, err := exec.LookPath(tool); err != nil {
			return 0, fmt.Errorf("%w: %w", ErrNoSandbox, err)
		}
	}
	cmd := exec.CommandContext(ctx, "/proc/self/exe")
	cmd.Args = os.Args
	cmd.Env = append(os.Environ(), sandboxVariable+"=1")
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		Unshareflags: syscall.CLONE_NEWNS,
		Pdeathsig:    syscall.SIGKILL,
	}
	if err := cmd.Start(); err != nil {
		return 0, fmt.Errorf("%w: %w", ErrNoSandbox, err)
	}
	_ = cmd.Wait() // the exit code says it all
	return cmd.ProcessState.ExitCode(), nil
}

// InSandbox reports whether this process was started by Sandbox.
func InSandbox() bool { return os.Getenv(sandboxVariable) != "" && os.Getpid() == 1 }

// furnishSandbox gives the sandbox its own /proc and /run. It refuses a
// network namespace that is in use.
func furnishSandbox() error {
	links, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, link := range links {
		if link.Flags&net.FlagUp != 0 {
			return fmt.Errorf("not a new network namespace: %s is up", link.Name)
		}
	}
	if err := syscall.Mount("proc", "/proc", "proc", 0, ""); err != nil {
		return fmt.Errorf("mount /proc: %w", err)
	}
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount /run: %w", err)
	}
	return os.Mkdir(sandboxScratch, 0o700)
}

// execute runs a tool with the given input and returns its output.
func execute(input string, command ...string) ([]byte, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(input)
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", strings.Join(command, " "), err, bytes.TrimSpace(complaint.Bytes()))
	}
	return output, nil
}
