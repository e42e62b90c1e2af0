package interop

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/manual"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// commandLimit allows for a command that first compiles a program.
const commandLimit = 5 * time.Minute

// shellSetup makes an unset variable and a failed part of a pipe count. Its curl
// keeps each answer's headers, and calls nothing but loopback.
const shellSetup = `set -u -o pipefail
curl() {
	local arg
	for arg; do
		case $arg in
		http://127.0.0.1:*) ;;
		http://* | https://*) echo "$arg is not on this machine" >&2; return 1 ;;
		esac
	done
	command curl -q --noproxy '*' --max-time 60 --dump-header "$(mktemp "$STATE/answer.XXXXXX")" "$@"
}
`

// A shell is one bash, in an empty directory and with dsm on its path, that keeps its
// variables and functions from one command to the next.
type shell struct {
	t          *testing.T
	dir, state string
	input      io.Writer
	exitCodes  *bufio.Scanner
	process    *exec.Cmd
}

func startShell(t *testing.T, env ...string) *shell {
	s := &shell{t: t, dir: t.TempDir(), state: t.TempDir()}
	programs := t.TempDir()
	testkit.NoError(t, os.Symlink(testcluster.Binary(t, ""), filepath.Join(programs, "dsm")))
	env = append(env, "PATH="+programs+":"+os.Getenv("PATH"), "GOBIN="+t.TempDir(), "STATE="+s.state, "TMPDIR="+s.state,
		"GOWORK=off", "PYTHONDONTWRITEBYTECODE=1", "no_proxy=127.0.0.1")
	s.process = bash(env)
	var err error
	s.input, err = s.process.StdinPipe()
	testkit.NoError(t, err)
	output, err := s.process.StdoutPipe()
	testkit.NoError(t, err)
	s.exitCodes = bufio.NewScanner(output)
	testkit.NoError(t, s.process.Start())
	t.Cleanup(func() { endGroup(s.process, syscall.SIGKILL); _ = s.process.Wait() })
	_, err = io.WriteString(s.input, shellSetup)
	testkit.NoError(t, err)
	return s
}

// bash returns a bash that leads a process group, so that its children can be ended with it.
func bash(env []string, args ...string) *exec.Cmd {
	cmd := testcluster.Command(context.Background(), "bash", env, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

func endGroup(leader *exec.Cmd, signal syscall.Signal) {
	_ = syscall.Kill(-leader.Process.Pid, signal) // fails only if all have ended
}

// dirFor returns where a command runs: in the checkout if it names a part of that.
func (s *shell) dirFor(command string) string {
	if !regexp.MustCompile(`\./cmd/dsm|examples/`).MatchString(command) {
		return s.dir
	}
	checkout, err := filepath.Abs("..")
	testkit.NoError(s.t, err)
	return checkout
}

// run runs a command, answers yes to its question, and says how it differs from its comment.
func (s *shell) run(c manual.Command) error {
	testkit.NoError(s.t, os.WriteFile(filepath.Join(s.state, "command"), []byte(c.Text+"\n"), 0o600))
	hung := time.AfterFunc(commandLimit, func() { endGroup(s.process, syscall.SIGKILL) })
	defer hung.Stop()
	_, err := fmt.Fprintf(s.input, `rm -f "$STATE"/answer.*; cd %q; . "$STATE/command" <<<y >"$STATE/output" 2>&1; echo $?`+"\n", s.dirFor(c.Text))
	testkit.NoError(s.t, err)
	if !s.exitCodes.Scan() {
		err = errors.New("the shell has ended")
	} else if code := s.exitCodes.Text(); code != "0" {
		err = errors.New("exit code " + code)
	}
	output := s.read(filepath.Join(s.state, "output"))
	if !strings.Contains(output, c.Prints) {
		err = errors.Join(err, fmt.Errorf("the output lacks %q", c.Prints))
	}
	if err = errors.Join(err, s.checkAnswers(c.Status)); err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

func (s *shell) checkAnswers(want string) error {
	answers, err := filepath.Glob(filepath.Join(s.state, "answer.*"))
	testkit.NoError(s.t, err)
	if want != "" && len(answers) == 0 {
		return errors.New("it made no request")
	}
	for _, path := range answers {
		status := regexp.MustCompile(`(?m)^HTTP/\S+ ([2-5]\d\d)`).FindStringSubmatch(s.read(path))
		if status == nil {
			return errors.New("a request got no answer")
		}
		if status[1] != want && (want != "" || status[1][0] != '2') {
			return errors.New("status " + status[1])
		}
	}
	return nil
}

func (s *shell) read(path string) string {
	content, err := os.ReadFile(path)
	testkit.NoError(s.t, err)
	return string(content)
}

// A terminal runs one server until it is stopped, or the test ends.
type terminal struct {
	shell  *shell
	screen string // the file of its output
	ended  chan struct{}
	stop   func()
}

// openTerminal starts a command with the variables that the shell has exported.
func (s *shell) openTerminal(command string) *terminal {
	testkit.NoError(s.t, s.run(manual.Command{Text: `env -0 >"$STATE/exports"`}))
	exports := strings.Split(strings.TrimSuffix(s.read(filepath.Join(s.state, "exports")), "\x00"), "\x00")
	screen, err := os.CreateTemp(s.state, "screen")
	testkit.NoError(s.t, err)
	defer screen.Close()
	cmd := bash(exports, "-c", "exec "+command)
	cmd.Dir, cmd.Stdout, cmd.Stderr = s.dirFor(command), screen, screen
	testkit.NoError(s.t, cmd.Start())
	term := &terminal{shell: s, screen: screen.Name(), ended: make(chan struct{})}
	go func() {
		defer close(term.ended)
		_ = cmd.Wait() // the screen tells why
	}()
	term.stop = sync.OnceFunc(func() {
		endGroup(cmd, syscall.SIGINT)
		<-term.ended
	})
	s.t.Cleanup(term.stop)
	return term
}

// await returns the terminal's output once that has text so many times.
func (term *terminal) await(text string, times int) (output string) {
	t := term.shell.t
	t.Helper()
	testkit.Within(t, commandLimit, func() error {
		select {
		case <-term.ended:
			t.Fatalf("it has ended:\n%s", term.shell.read(term.screen))
		default:
		}
		if output = term.shell.read(term.screen); strings.Count(output, text) < times {
			return fmt.Errorf("no %q in:\n%s", text, output)
		}
		return nil
	})
	return output
}
