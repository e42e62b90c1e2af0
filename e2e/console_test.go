package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// The console itself is tested in a browser, in deploy/test. These are the answers that it rests on.

// checksByNode returns how many checks each node has answered, as asked knows it.
func checksByNode(asked *testcluster.Node) map[string]int {
	var status struct{ Nodes []struct{ ID, Name string } }
	var traffic struct {
		Nodes []struct {
			ID     string
			Checks struct{ Count int }
		}
	}
	asked.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&status)
	asked.Root().Must(http.StatusOK, http.MethodGet, "/ui/traffic", "").Decode(&traffic)
	checks := make(map[string]int)
	for _, member := range status.Nodes {
		for _, node := range traffic.Nodes {
			if node.ID == member.ID {
				checks[member.Name] = node.Checks.Count
			}
		}
	}
	return checks
}

func TestOneNodeTellsOfAll(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	for i, n := range c.Nodes {
		for range i {
			n.Root().Must(http.StatusNotFound, http.MethodGet, "/session/none", "")
		}
	}
	testkit.Eventually(t, func() error {
		if got := fmt.Sprint(checksByNode(c.Nodes[0])); got != "map[a:0 b:1 c:2]" {
			return fmt.Errorf("the checks are %s", got)
		}
		return nil
	})

	asked, lost := c.Followers()[0], c.Followers()[1]
	silences := func() (all []time.Time) {
		var status struct {
			Nodes []struct {
				Since time.Time `json:"unreachable_since"`
			}
		}
		asked.Root().Must(http.StatusOK, http.MethodGet, "/cluster", "").Decode(&status)
		for _, n := range status.Nodes {
			if !n.Since.IsZero() {
				all = append(all, n.Since)
			}
		}
		return all
	}
	killed := time.Now()
	lost.Kill()
	first := silences()
	if len(first) != 1 || first[0].Before(killed.Add(-time.Second)) {
		t.Fatalf("a node killed at %v is unreachable since %v", killed, first)
	}
	if checks := checksByNode(asked); len(checks) != 2 {
		t.Errorf("with one node down the checks are %v", checks)
	}
	testkit.Eventually(t, func() error {
		if later := silences(); len(later) != 1 || later[0].Sub(first[0]).Abs() > time.Second {
			t.Fatalf("the time moved from %v to %v", first, later)
		}
		if time.Since(first[0]) < 2*time.Second {
			return fmt.Errorf("the silence is too short to tell")
		}
		return nil
	})
	c.StartAll()
	testkit.Eventually(t, func() error {
		if left := silences(); len(left) > 0 {
			return fmt.Errorf("a node that is back is unreachable since %v", left)
		}
		return nil
	})
}

// A new session takes the place of one that was purged, so a listing in no
// particular order is not one by age.
func TestRecordsComeNewestFirst(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Voters: 1, Config: "cluster: {retention: 0s}"})
	root := c.Nodes[0].Root()
	root.Must(http.StatusCreated, http.MethodPut, "/session/brief", `{"max_lifetime": 0.2}`)
	for _, id := range []string{"1", "2", "3", "4"} {
		root.Must(http.StatusCreated, http.MethodPut, "/session/"+id, "{}")
	}
	root.Await(http.StatusNotFound, http.MethodGet, "/records/brief", "")
	root.Must(http.StatusOK, http.MethodPost, "/session/4", "")
	root.Must(http.StatusCreated, http.MethodPut, "/session/5", "{}")

	var ids []string
	for cursor, more := "", true; more; more = cursor != "" {
		var page struct {
			Records []struct{ ID string }
			Next    string
		}
		root.Must(http.StatusOK, http.MethodGet, "/records/?order=newest&limit=2&cursor="+cursor, "").Decode(&page)
		for _, r := range page.Records {
			ids = append(ids, r.ID)
		}
		cursor = page.Next
	}
	if !slices.Equal(ids, []string{"5", "4", "3", "2", "1"}) {
		t.Errorf("the order is %v", ids)
	}
	unordered := root.Must(http.StatusOK, http.MethodGet, "/records/?limit=1", "").Field("next")
	root.Must(http.StatusBadRequest, http.MethodGet, "/records/?order=newest&cursor="+unordered, "")
	root.Must(http.StatusBadRequest, http.MethodGet, "/records/?order=oldest", "")
}
