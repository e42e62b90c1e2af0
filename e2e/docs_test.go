package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func readFiles(t *testing.T, patterns ...string) map[string]string {
	t.Helper()
	texts := make(map[string]string)
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			text, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			texts[path] = string(text)
		}
	}
	if len(texts) == 0 {
		t.Fatalf("no file matches %q", patterns)
	}
	return texts
}

func TestTheTestsBehindThePromisesExist(t *testing.T) {
	const page = "../docs/architecture.md"
	named := regexp.MustCompile("`(\\w+)\\.(Test\\w+)`").FindAllStringSubmatch(readFiles(t, page)[page], -1)
	if len(named) < 9 {
		t.Fatalf("the page names %d tests for nine promises", len(named))
	}
	for _, name := range named {
		found := false
		for _, source := range readFiles(t, "../"+name[1]+"/*_test.go") {
			found = found || strings.Contains(source, "func "+name[2]+"(")
		}
		if !found {
			t.Errorf("there is no test %s", name[0])
		}
	}
}

// The page names a file as `dir/file.go`, and may follow it with (`function`, `function`).
func TestTheCodeThatTheArchitectureNamesExists(t *testing.T) {
	const page = "../docs/architecture.md"
	named := regexp.MustCompile("`([\\w/]+\\.go)`(?: \\((`[\\w`, ]+`)\\))?").FindAllStringSubmatch(readFiles(t, page)[page], -1)
	if len(named) < 20 {
		t.Fatalf("the page names only %d files", len(named))
	}
	for _, m := range named {
		source, err := os.ReadFile("../" + m[1])
		if err != nil {
			t.Error(err)
			continue
		}
		for _, name := range regexp.MustCompile(`\w+`).FindAllString(m[2], -1) {
			if !regexp.MustCompile(`(?m)^func (\(.*?\) )?` + name + `\(`).Match(source) {
				t.Errorf("%s has no function %s", m[1], name)
			}
		}
	}
}

func TestTheArchitectureListsEveryInternalPackage(t *testing.T) {
	const page = "../docs/architecture.md"
	listed := make(map[string]bool)
	for _, row := range regexp.MustCompile("(?m)^\\| `((?:\\w+/)?internal/\\w+)` \\|").FindAllStringSubmatch(readFiles(t, page)[page], -1) {
		listed[row[1]] = true
	}
	present := make(map[string]bool)
	for file := range readFiles(t, "../internal/*/*.go", "../cluster/internal/*/*.go", "../httpapi/internal/*/*.go") {
		present[strings.TrimPrefix(filepath.Dir(file), "../")] = true
	}
	for dir := range present {
		if !listed[dir] {
			t.Errorf("the table of packages lacks %s", dir)
		}
	}
	for dir := range listed {
		if !present[dir] {
			t.Errorf("there is no package %s", dir)
		}
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	pages := readFiles(t, "../README.md", "../docs/*.md")
	for page, text := range pages {
		for _, m := range link.FindAllStringSubmatch(text, -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			if _, err := os.Stat(target); err != nil || m[2] != "" && !hasHeading(pages[target], m[2]) {
				t.Errorf("%s: %s leads nowhere", page, m[0])
			}
		}
	}
}

func hasHeading(page, anchor string) bool {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for line := range strings.Lines(page) {
		title := strings.TrimSpace(punctuation.ReplaceAllString(strings.ToLower(line), ""))
		if strings.HasPrefix(line, "#") && strings.ReplaceAll(title, " ", "-") == anchor {
			return true
		}
	}
	return false
}

// DSM_URL may list several nodes, and curl takes one.
func TestTheManualGivesCurlOneNode(t *testing.T) {
	wholeList := regexp.MustCompile(`\$(DSM_URL|\{DSM_URL\})"?/.*`)
	for page, text := range readFiles(t, "../README.md", "../docs/*.md", "../cmd/dsm/*.go") {
		for _, use := range wholeList.FindAllString(text, -1) {
			t.Errorf("%s has %s; write ${DSM_URL%%%%,*}", page, use)
		}
	}
}
