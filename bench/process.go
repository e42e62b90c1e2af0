package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A process is a server that can be killed and started again.
type process struct {
	args  []string
	env   []string // added to ours at the next start
	log   string
	cmd   *exec.Cmd
	ended chan struct{}
}

// start runs a server until the suite ends.
func (l *lab) start(dir string, args ...string) (*process, error) {
	p := &process{args: args, log: filepath.Join(dir, "log")}
	if err := p.start(); err != nil {
		return nil, err
	}
	l.cleanups = append(l.cleanups, p.kill)
	return p, nil
}

// cleanEnv is our environment without the settings of the servers under test.
func cleanEnv() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "DSM_") || strings.HasPrefix(entry, "ETCD_")
	})
}

func (p *process) start() error {
	out, err := os.Create(p.log)
	if err != nil {
		return err
	}
	defer out.Close()
	cmd, ended := exec.Command(p.args[0], p.args[1:]...), make(chan struct{})
	cmd.Stdout, cmd.Stderr, cmd.Env = out, out, append(cleanEnv(), p.env...)
	if err := cmd.Start(); err != nil {
		return err
	}
	p.cmd, p.ended = cmd, ended
	go func() {
		defer close(ended)
		_ = cmd.Wait() // alive reports an early end
	}()
	return nil
}

// kill is kill -9.
func (p *process) kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.ended
}

func (p *process) alive() error {
	select {
	case <-p.ended:
		const shown = 2000
		text, _ := os.ReadFile(p.log)
		return fmt.Errorf("%s ended (%s):\n%s", p.args[0], p.cmd.ProcessState, text[max(len(text)-shown, 0):])
	default:
		return nil
	}
}

// resident returns the process's resident memory now and at its peak, in MB.
func (p *process) resident() (now, peak float64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	if err != nil {
		return 0, 0, err
	}
	const kibInMB = 1024 / 1e6
	if now, err = numberAfter(status, "VmRSS:"); err == nil {
		peak, err = numberAfter(status, "VmHWM:")
	}
	return now * kibInMB, peak * kibInMB, err
}

// numberAfter reads the number on the first line of text that starts with label.
func numberAfter(text []byte, label string) (n float64, err error) {
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			_, err := fmt.Sscan(rest, &n)
			return n, err
		}
	}
	return 0, fmt.Errorf("no line starts with %q", label)
}
