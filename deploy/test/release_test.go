package deploytest

import (
	"debug/elf"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const module = "github.com/dsm-cluster/dsm"

func TestArchive(t *testing.T) {
	shell{dir: release}.run(t, "sha256sum", "--check", "--strict", "SHA256SUMS")
	if version := (shell{}).run(t, binary(), "version"); !strings.Contains(version, testVersion) {
		t.Errorf("the version is %q", version)
	}
	program, err := elf.Open(binary())
	testkit.NoError(t, err)
	defer program.Close()
	if slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}

	link := tryDev(t, binary())
	origin, fragment, _ := strings.Cut(link, "/ui/")
	openConsole(t, origin, fragment).see(".tile", "3 of 3")
}

func TestArchiveHasWhatItsPagesLinkTo(t *testing.T) {
	root := filepath.Join(release, archiveName)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	testkit.NoError(t, err)
	link, examples := regexp.MustCompile(`\]\(([^):#]+)(?:#[^)]*)?\)`), 0
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, m := range link.FindAllStringSubmatch(readFile(t, page), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s links to %s, which is not in the archive", filepath.Base(page), m[1])
			}
			examples += strings.Count(m[1], "examples/")
		}
	}
	if examples == 0 {
		t.Error("no link to an example was found")
	}
}

// TestGoInstall installs the last commit, so it sees nothing uncommitted.
func TestGoInstall(t *testing.T) {
	dir := t.TempDir()
	repo := filepath.Join(dir, "dsm.git")
	git := shell{dir: repoRoot}
	git.run(t, "git", "init", "--quiet", "--bare", "--initial-branch", "main", repo)
	git.run(t, "git", "-C", repo, "fetch", "--quiet", "--depth", "1", "file://"+git.run(t, "git", "rev-parse", "--show-toplevel"), "HEAD:main")
	git.run(t, "git", "-C", repo, "tag", "v0.99.0", "main")

	// A module cache of its own keeps the made-up version out of the real one,
	// which supplies the dependencies. The build flags are dist.sh's, so that
	// those need not be compiled again.
	git.run(t, "go", "mod", "download")
	shell{dir: dir, env: []string{
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + repo + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + module,
		"GIT_ALLOW_PROTOCOL=file", "GONOPROXY=" + module, "GOSUMDB=off",
		"GOPROXY=file://" + git.run(t, "go", "env", "GOMODCACHE") + "/cache/download",
		"GOMODCACHE=" + filepath.Join(dir, "modules"), "GOBIN=" + dir, "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
	}}.run(t, "go", "install", module+"/cmd/dsm@v0.99.0")

	installed := filepath.Join(dir, "dsm")
	if version := (shell{}).run(t, installed, "version"); !strings.Contains(version, "v0.99.0") {
		t.Errorf("the version is %q", version)
	}
	testkit.NewCaller(t, strings.Split(tryDev(t, installed), "#")[0]).Must(http.StatusOK, http.MethodGet, "", "")
}

// tryDev starts dsm dev in an empty directory, pastes the curl lines that it
// prints, and returns its link to the console.
func tryDev(t *testing.T, program string) string {
	t.Helper()
	away := shell{dir: t.TempDir(), env: []string{"TMPDIR=" + t.TempDir()}}
	dev := away.start(t, program, "dev")
	t.Cleanup(func() {
		testkit.NoError(t, dev.stop())
		if left, _ := os.ReadDir(away.dir); len(left) > 0 {
			t.Errorf("dsm dev left %v behind", left)
		}
	})

	var welcome string
	testkit.Eventually(t, func() error {
		if welcome = readFile(t, dev.log); !strings.Contains(welcome, "Ctrl-C") {
			return errors.New("dsm dev has not printed its welcome")
		}
		return nil
	})
	var statuses []string
	for _, line := range regexp.MustCompile(`(?m)^ *curl .*`).FindAllString(welcome, -1) {
		statuses = append(statuses, strings.Fields(away.run(t, "sh", "-c", line))[1])
	}
	if want := []string{"201", "200", "200", "410"}; !slices.Equal(statuses, want) {
		t.Errorf("the curl lines give %v, want %v", statuses, want)
	}
	return regexp.MustCompile(`http\S+/ui/\S*`).FindString(welcome)
}
