package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestTheCLICountsValuesAndWarnsOfHiddenLinks(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Redis: true})
	r := c.Nodes[0].Redis()
	link := r.Text("DSM.LOGIN", "alice")
	id := r.Do("DSM.INFO", link).Field("id")
	for _, key := range []string{"phone", "laptop", "grown"} {
		r.Want("+OK", "SET", key, "tea "+link)
	}
	r.Want("+OK", "SET", "grown", "\x01x\x9c"+strings.Repeat("\xe1", 300))

	if record := c.CLI("session", "get", id); !regexp.MustCompile(`Stored values\W+2\n`).MatchString(record) {
		t.Errorf("the record is:\n%s", record)
	}
	expectText(t, c.CLI("session", "get", id, "--json"), `"values":2`)

	backup := filepath.Join(t.TempDir(), "today.dsm")
	c.CLI("backup", backup)
	expectText(t, c.CLI("inspect", backup), "3 values, 1 mark")

	testkit.Eventually(t, func() error {
		if status := c.TryCLI("status"); !strings.Contains(status.Stdout+status.Stderr, "compress: false") {
			return fmt.Errorf("status names no setting: %+v", status)
		}
		return nil
	})
}
