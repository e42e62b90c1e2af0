package report

import (
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

func TestBothReportsShowTheOffendingHistory(t *testing.T) {
	run := &history.Run{
		Seed: 7, Length: time.Minute, LeftOut: []string{"bridge (needs network namespaces)"},
		Faults: []history.Fault{{Name: "kill-all", Start: time.Second, Healed: 2 * time.Second, Error: "<script>"}},
		Ops: []history.Op{
			{Kind: history.Revoke, Node: "n1", Session: "s", Start: 1, End: 2, Outcome: history.OK, Status: 200, Says: history.Revoked},
			{Kind: history.Check, Node: "n2", Session: "s", Start: time.Hour, End: 2 * time.Hour, Outcome: history.OK, Status: 200, Says: history.Valid},
		},
	}
	verdict := check.Run(run)
	var text, page strings.Builder
	Text(&text, run, verdict)
	if err := HTML(&page, run, verdict); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"valid after its revocation was acknowledged", "n2      check", "kill-all", "bridge (needs"} {
		if !strings.Contains(text.String(), want) || !strings.Contains(page.String(), want) {
			t.Errorf("%q is missing from a report", want)
		}
	}
	if strings.Contains(page.String(), "<script>") {
		t.Error("a fault's text became markup")
	}
}

func TestPercentile(t *testing.T) {
	var c counts
	for latency := time.Duration(200); latency > 0; latency-- {
		c.add(&history.Op{Outcome: history.OK, End: latency})
	}
	c.add(&history.Op{Outcome: history.Unknown, End: time.Hour})
	if median, tail := c.Percentile(50), c.Percentile(99); median != 100 || tail != 198 {
		t.Errorf("median %d and 99th percentile %d, want 100 and 198", median, tail)
	}
}
