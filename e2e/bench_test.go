package e2e

import (
	"encoding/json"
	"strconv"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestBenchRunsEveryWorkload(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	const sessions = 20
	workloads := []string{"check", "batch", "unknown", "validate", "create", "touch", "touch-async", "revoke"}
	out := c.CLI(append([]string{"bench", "--json", "--clients=2", "--duration=100ms", "--rate=400", "--sessions=" + strconv.Itoa(sessions)}, workloads...)...)
	var reports []struct {
		Workload   string
		OK, Failed int
		P99        float64 `json:"p99_ms"`
	}
	if err := json.Unmarshal([]byte(out), &reports); err != nil || len(reports) != len(workloads) {
		t.Fatalf("%v in %s", err, out)
	}
	for i, r := range reports {
		if r.Workload != workloads[i] || r.OK < 1 || r.OK > 40 || r.Failed != 0 || r.P99 <= 0 {
			t.Errorf("%s: %+v", workloads[i], r)
		}
	}
	var feed struct{ Sessions []struct{ ID string } }
	c.Nodes[0].Root().Must(200, "GET", "/expiry/", "").Decode(&feed)
	if revoked := reports[len(reports)-1].OK; len(feed.Sessions) != revoked {
		t.Errorf("bench counted %d revocations, and the feed has %d", revoked, len(feed.Sessions))
	}

	for arg, want := range map[string]string{"chekc": "unknown workload", "--clients=0": "--clients must be", "--rate=NaN": "--rate must be"} {
		expectExit(t, c.TryCLI("bench", arg), 2, want)
	}
	readOnly := append(c.CLIEnv(), "DSM_TOKEN="+c.Token(testcluster.RootClient, "session/read"))
	if r := testcluster.Run(t, readOnly, "", "bench"); r.Code == 0 || !strings.Contains(r.Stderr, "session/create") {
		t.Errorf("without the scope to create: %+v", r)
	}
}
