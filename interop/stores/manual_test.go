package stores

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// A block of code that follows a link to a file of this package quotes that file. Its
// comments are the manual's own, and divide it into runs of lines that the file must have.
func TestTheManualsRecipesAreTheLinesThatRun(t *testing.T) {
	const page = "../../docs/redis.md"
	recipe := regexp.MustCompile("(?s)\\]\\(\\.\\./interop/stores/([^)]+)\\)[^\n]*(?:\n[^\n]+)*?\n\n```\\w*\n(.*?)```")
	comments := regexp.MustCompile(`(?m)^((#|//) .*)?\n`)
	quoted := make(map[string]bool)
	for _, m := range recipe.FindAllStringSubmatch(unindented(t, page), -1) {
		quoted[filepath.Base(m[1])] = true
		source := unindented(t, m[1])
		for _, run := range comments.Split(m[2], -1) {
			if !strings.Contains(source, "\n"+run) {
				t.Errorf("%s does not have these lines of the manual:\n%s", m[1], run)
			}
		}
	}
	for _, f := range append(frameworks(), framework{script: "haproxy.cfg"}) {
		if f.script == "" {
			f.script = f.name + "_test.go"
		}
		if !quoted[f.script] {
			t.Errorf("the manual has no recipe from %s", f.script)
		}
	}
}

func unindented(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	testkit.NoError(t, err)
	return regexp.MustCompile(`(?m)^[ \t]+`).ReplaceAllString(string(text), "")
}
