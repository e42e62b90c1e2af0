package testcluster

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

const module = "github.com/dsm-cluster/dsm"

// builds holds a func() (string, error) for each set of build tags.
var builds sync.Map

// Binary returns the path of the dsm binary, built at most once per test process.
func Binary(t testing.TB, tags string) string {
	t.Helper()
	once, _ := builds.LoadOrStore(tags, sync.OnceValues(func() (string, error) { return build(tags) }))
	path, err := once.(func() (string, error))()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// build keeps one binary per checkout and set of tags in the user's cache, where
// the go command leaves it alone while it is up to date.
func build(tags string) (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	if err != nil {
		return "", fmt.Errorf("finding module %s: %w", module, err)
	}
	root := strings.TrimSpace(string(out))
	// The go command reuses a test's result until a file that the test looked at changes.
	if _, err := os.ReadDir(filepath.Join(root, "cmd", "dsm")); err != nil {
		return "", err
	}

	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	sum := sha256.Sum256([]byte(root + " " + tags))
	dir := filepath.Join(cache, "dsm-test", fmt.Sprintf("%x", sum[:8]))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}

	binary := filepath.Join(dir, "dsm")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-tags", tags, "-o", binary, "./cmd/dsm")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building dsm: %w\n%s", err, out)
	}
	return binary, nil
}
