package check

import (
	"slices"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

func answersFitTheContract(x *index, r *Result) {
	for i := range x.Ops {
		if op := &x.Ops[i]; op.Status != 0 {
			r.expect(!op.OffContract, "the API does not allow this answer", op)
		}
	}
}

// hashesAgree also compares a node with itself, for it replays its log after a
// restart. A run with two binaries must have compared one with the other.
func hashesAgree(x *index, r *Result) {
	type position struct {
		cluster int
		index   uint64
	}
	first, acrossBinaries := map[position]history.Hash{}, false
	for _, h := range x.Hashes {
		other, seen := first[position{h.Cluster, h.Index}]
		if !seen {
			first[position{h.Cluster, h.Index}] = h
			continue
		}
		acrossBinaries = acrossBinaries || h.Released != other.Released
		r.expectf(h.Hash == other.Hash, nil, "at index %d, %s has %s and %s has %s", h.Index, other.Node, other.Hash, h.Node, h.Hash)
	}
	if r.Checked == 0 {
		r.expect(false, "no two hashes could be compared: was the binary built with -tags faults?")
	}
	upgraded := slices.ContainsFunc(x.Faults, func(f history.Fault) bool { return f.Name == "upgrade" })
	if upgraded || slices.ContainsFunc(x.Hashes, func(h history.Hash) bool { return h.Released }) {
		r.expect(acrossBinaries, "no hash of the release could be compared with one of the new binary")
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

func enoughProgress(x *index, r *Result) {
	total, byCall := 0, map[history.Call]int{}
	for i := range x.Ops {
		if op := &x.Ops[i]; op.Outcome == history.OK {
			total++
			byCall[op.Call()]++
		}
	}
	r.expectf(total >= x.MinOK, nil, "only %d requests had a definite answer, and the run needs %d", total, x.MinOK)
	for _, call := range x.Calls {
		r.expectf(byCall[call] > 0, nil, "no %s had a definite answer", call)
	}
	r.expect(x.Audit != nil && x.Aborted == "", "the run did not finish: "+x.Aborted)
}
