package cluster

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// viewOf makes a healthy voter, changed by words. Its name is its id's first letter.
func viewOf(spec string) nodeView {
	words := strings.Fields(spec)
	id, has := words[0], func(w string) bool { return slices.Contains(words, w) }
	role := clusterapi.RoleVoter
	if has("replica") {
		role = clusterapi.RoleReplica
	}
	s := nodeView{
		id: id, inRaft: !has("new"), votes: !has("new") && !has("voteless"), missing: has("missing"),
		recorded: fsm.Member{ID: id, Name: id[:1], Role: role, Removed: has("removed")},
	}
	if !has("silent") && !has("missing") {
		s.probe = probe{ok: true, Report: peer.Report{Name: id[:1], Role: role, Lease: time.Second}}
	}
	if has("behind") {
		s.probe.Lease = 0
	}
	return s
}

func TestPlan(t *testing.T) {
	for _, tc := range []struct {
		nodes string
		kind  changeKind
		id    string
	}{
		{"a, b, c", noChange, ""},
		{"a, b, c missing", noChange, ""},
		{"a, b new", admit, "b"},
		{"a, b new silent", noChange, ""},
		{"a, b voteless behind", noChange, ""},
		{"a, b voteless", promote, "b"},
		{"a, b voteless replica", noChange, ""},
		{"a, b, c replica", demote, "c"},
		{"a, b missing, c replica", noChange, ""},
		{"a replica", noChange, ""},
		{"a, b, c removed", expel, "c"},
		{"a, b missing, c removed", noChange, ""},
		{"a, b, c new removed", noChange, ""},
		{"a, b, c1, c2 new", noChange, ""},
		{"a, b, c1 silent, c2 new", noChange, ""},
		{"a, b, c1 missing, c2 new", record, "c1"},
	} {
		var nodes []nodeView
		for spec := range strings.SplitSeq(tc.nodes, ",") {
			nodes = append(nodes, viewOf(spec))
		}
		if got := plan(nodes); got.kind != tc.kind || got.member.ID != tc.id {
			t.Errorf("%s: got change %d to %q; want %d to %q", tc.nodes, got.kind, got.member.ID, tc.kind, tc.id)
		}
	}
}
