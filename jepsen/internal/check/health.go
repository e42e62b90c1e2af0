package check

import (
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

func answersFitTheContract(x *index, r *Result) {
	for i := range x.Ops {
		if op := &x.Ops[i]; op.Status != 0 {
			r.expect(!op.OffContract || x.misjudgedToken(op), "the API does not allow this answer", op)
		}
	}
}

// misjudgedToken reports whether op's API token was refused by a node that had
// only a wrong wall clock to go by, as it has from a restart until its first batch.
func (x *index) misjudgedToken(op *history.Op) bool {
	return op.Status == http.StatusUnauthorized && op.Outcome == history.Failed &&
		slices.ContainsFunc(x.Faults, func(f history.Fault) bool {
			return f.Misled == op.Node && op.End >= f.Start && op.Start <= f.Recovered
		})
}

// hashesAgree also compares a node with itself, for it replays its log after a restart.
func hashesAgree(x *index, r *Result) {
	first := map[uint64]history.Hash{}
	for _, h := range x.Hashes {
		other, seen := first[h.Index]
		if !seen {
			first[h.Index] = h
			continue
		}
		r.expectf(h.Hash == other.Hash, nil, "at index %d, %s has %s and %s has %s", h.Index, other.Node, other.Hash, h.Node, h.Hash)
	}
	if r.Checked == 0 {
		r.expect(false, "no two hashes could be compared: was the binary built with -tags faults?")
	}
}

func noIncidents(x *index, r *Result) {
	for _, incident := range x.Incidents {
		r.expect(false, incident.Node+": "+incident.Text)
	}
	r.Checked = x.Logs
}

func faultsTookEffect(x *index, r *Result) {
	for _, f := range x.Faults {
		if f.Error != "" {
			r.expectf(false, nil, "%s at %v: %s", f.Name, f.Start, f.Error)
		} else {
			r.expectf(len(f.Evidence) > 0, nil, "nothing shows that %s at %v was felt", f.Name, f.Start)
		}
	}
}

func serviceReturns(x *index, r *Result) {
	for _, f := range x.Faults {
		r.expectf(f.Recovered != 0 && f.Recovered-f.Healed <= x.Recovery, nil,
			"service was not back on every node within %v of the end of %s at %v", x.Recovery, f.Name, f.Healed)
	}
}

func enoughProgress(x *index, r *Result) {
	total, byKind := 0, map[history.Kind]int{}
	for i := range x.Ops {
		if op := &x.Ops[i]; op.Outcome == history.OK {
			total++
			byKind[op.Kind]++
		}
	}
	r.expectf(total >= x.MinOK, nil, "only %d requests had a definite answer, and the run needs %d", total, x.MinOK)
	for _, kind := range x.Kinds {
		r.expectf(byKind[kind] > 0, nil, "no %s had a definite answer", kind)
	}
	r.expect(x.Audit != nil && x.Aborted == "", "the run did not finish: "+x.Aborted)
}
