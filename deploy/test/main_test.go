// Package deploytest tests DSM as it is shipped: the archive, the image, the
// files under deploy/ and the console. It is a module of its own, to keep the
// browser driver and Kubernetes' types out of the product's go.mod. Start it
// with run.sh, which installs the programs that it needs.
package deploytest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const (
	repoRoot    = "../.."
	testVersion = "v0.0.0-test"
	archiveName = "dsm_0.0.0-test_" + runtime.GOOS + "_" + runtime.GOARCH
)

// release is the directory where TestMain built the archive and unpacked it.
var release string

func binary() string { return filepath.Join(release, archiveName, "dsm") }

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "dsm-release")
	if err == nil {
		release = dir
		err = buildRelease()
	}
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	os.RemoveAll(dir)
	os.Exit(code)
}

func buildRelease() error {
	env := []string{"VERSION=" + testVersion, "DIST=" + release, "PLATFORMS=" + runtime.GOOS + "/" + runtime.GOARCH}
	if _, err := (shell{env: env}).try("../dist.sh"); err != nil {
		return err
	}
	_, err := shell{dir: release}.try("tar", "-xzf", archiveName+".tar.gz")
	return err
}

// shell runs programs in dir, with env added to the environment.
type shell struct {
	dir string
	env []string
}

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir = s.dir
	cmd.Env = append(cmd.Environ(), s.env...)
	return cmd
}

// try returns a program's standard output. Its error holds all the output.
func (s shell) try(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := s.command(args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(args, " "), err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), err
}

func (s shell) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := s.try(args...)
	testkit.NoError(t, err)
	return out
}

// process is a program that runs until its test ends.
type process struct {
	cmd *exec.Cmd
	log string
}

func (s shell) start(t *testing.T, args ...string) *process {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	testkit.NoError(t, err)
	defer log.Close()
	p := &process{cmd: s.command(args...), log: log.Name()}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	testkit.NoError(t, p.cmd.Start())
	t.Cleanup(func() {
		p.kill()
		if t.Failed() {
			t.Logf("%s:\n%s", strings.Join(args, " "), readFile(t, p.log))
		}
	})
	return p
}

// kill does nothing to a process that has ended already.
func (p *process) kill() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// stop asks the process to end, and returns an error unless it exits with 0.
func (p *process) stop() error {
	if err := p.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	return p.cmd.Wait()
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	testkit.NoError(t, err)
	return string(content)
}

func writeFile(t *testing.T, path, content string) string {
	t.Helper()
	testkit.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	testkit.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// manualBlocks returns the shell blocks under a heading of docs/deploy.md.
func manualBlocks(t *testing.T, heading string) (blocks []string) {
	t.Helper()
	_, section, _ := strings.Cut(readFile(t, repoRoot+"/docs/deploy.md"), "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, rest := range strings.Split(section, "```sh\n")[1:] {
		block, _, _ := strings.Cut(rest, "```")
		blocks = append(blocks, block)
	}
	if len(blocks) == 0 {
		t.Fatalf("the manual has no commands under %q", heading)
	}
	return blocks
}
