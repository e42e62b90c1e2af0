package deploytest

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const containerMemory = 80_000_000

// The nodes are not told of the limit: they find it in their control groups.
func TestComposeUnderAMemoryLimit(t *testing.T) {
	c := composeUp(t, fmt.Sprint("DSM_MEMORY=", containerMemory))
	admin := c.logIn(t)
	admin.awaitThreeVoters()
	var nodes []testkit.Caller
	for name, url := range c.urls {
		nodes = append(nodes, admin.At(url))
		admin.createSession("kept-"+name, "ann")
		admin.createSession("ended-"+name, "ann")
	}
	created, err := testcluster.Fill{
		Prefix: "00000000-0000-0000-0000-0000000", Clients: 192,
		Body:   func(i int64) string { return fmt.Sprintf(`{"subject": "%036d", "inactivity_window": "30m"}`, i/3) },
		Status: http.StatusServiceUnavailable, Detail: "is short of memory", Refusals: 20_000, Most: 500_000,
	}.TryOn(nodes...)
	testkit.NoError(t, err)
	t.Logf("creates were refused after %d sessions", created)

	for name, url := range c.urls {
		admin.at(url).Must(http.StatusOK, http.MethodDelete, sessionPath("ended-"+name), "")
		admin.at(url).Must(http.StatusOK, http.MethodGet, "/admin/backup", "")
	}
	stillServes := func(during string) {
		t.Helper()
		admin.awaitThreeVoters()
		for name, url := range c.urls {
			node := admin.at(url)
			node.Must(http.StatusOK, http.MethodPost, sessionPath("kept-"+name), "")
			node.Must(http.StatusGone, http.MethodGet, sessionPath("ended-"+name), "")
			if detail := node.Must(http.StatusServiceUnavailable, http.MethodPost, "/session/", "{}").Field("detail"); !strings.Contains(detail, "node "+name+" is short of memory") {
				t.Errorf("node %s refuses a create with %q", name, detail)
			}
			c.checkMemory(t, name, during)
		}
	}
	stillServes("through the fill and a backup")

	c.run(t, composeScript, "kill")
	c.run(t, composeScript, "start")
	stillServes("through a restart")

	var bulk struct{ Revoked int64 }
	admin.Must(http.StatusOK, http.MethodPost, "/revocations", `{"created_from": "2020-01-01T00:00:00Z", "reason": "all"}`).Decode(&bulk)
	if bulk.Revoked < created {
		t.Errorf("a bulk revocation ended %d of %d sessions", bulk.Revoked, created)
	}
	for name, url := range c.urls {
		admin.at(url).Must(http.StatusGone, http.MethodGet, sessionPath("kept-"+name), "")
		c.checkMemory(t, name, "through the revocation of every session")
	}
}

// checkMemory needs the Docker engine to run on this machine, to see its processes.
func (c *composeCluster) checkMemory(t *testing.T, node, during string) {
	t.Helper()
	state := c.run(t, "docker", "inspect", "--format", "{{.State.Pid}} {{.HostConfig.Memory}} {{.RestartCount}} {{.State.OOMKilled}}", c.container(t, node))
	pidText, rest, _ := strings.Cut(state, " ")
	if want := fmt.Sprint(containerMemory, " 0 false"); rest != want {
		t.Fatalf("node %s: its limit, restarts and whether it was killed for memory are %q, want %q", node, rest, want)
	}
	pid, err := strconv.Atoi(pidText)
	testkit.NoError(t, err)
	_, peak, err := testcluster.Resident(pid)
	testkit.NoError(t, err)
	if t.Logf("%s, node %s peaked at %.1f MB", during, node, float64(peak)/1e6); peak >= containerMemory {
		t.Error("that is above its limit")
	}
}
