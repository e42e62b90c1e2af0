package check

import (
	"net/http"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// wellMajorityServes checks P11 while each fault is in force. A well node must
// serve the harness in time, and must not fail the clients for longer than that.
func wellMajorityServes(x *index, r *Result) {
	for _, f := range x.Faults {
		for _, m := range f.Majorities {
			idle := slices.DeleteFunc(slices.Clone(m.Nodes), func(node string) bool {
				at, served := m.Served[node]
				return served && at-m.From <= m.Limit() && x.longestWithoutCreate(node, m) <= m.Limit()
			})
			r.expectf(len(m.Nodes)-len(idle) >= m.Needed, nil,
				"during %s at %v, %v were well but went without serving for over %v", f.Name, f.Start.Round(time.Second), idle, m.Limit())
		}
	}
}

// longestWithoutCreate returns the longest part of m in which the node made no
// session for a client. A create needs the most of a node: a leader, a quorum and free disk.
func (x *index) longestWithoutCreate(node string, m history.WellMajority) time.Duration {
	moments := []time.Duration{m.From, m.To}
	for i := range x.Ops {
		op := &x.Ops[i]
		if op.Node == node && op.Start >= m.From && op.End <= m.To && op.Kind.Creates() && op.Got(http.StatusCreated) {
			moments = append(moments, op.End)
		}
	}
	moments = append(moments, m.Served[node])
	slices.Sort(moments)
	var longest time.Duration
	for i := 1; i < len(moments); i++ {
		longest = max(longest, moments[i]-moments[i-1])
	}
	return longest
}

func serviceReturns(x *index, r *Result) {
	for _, f := range x.Faults {
		r.expectf(f.Recovered != 0 && f.Recovered-f.Healed <= x.Recovery, nil,
			"service was not back on every node within %v of the end of %s at %v", x.Recovery, f.Name, f.Healed)
	}
}

// rollingRestartsCostNothing checks that every request during a rolling restart
// got a definite answer, and no revocation was put off.
func rollingRestartsCostNothing(x *index, r *Result) {
	for _, f := range x.Faults {
		if !f.Rolling {
			continue
		}
		for i := range x.Ops {
			op := &x.Ops[i]
			if op.Start < f.Start || op.End > f.Healed || op.Kind == history.Admit {
				continue
			}
			r.expectf(op.Outcome == history.OK && !op.Journalled(), op, "a request failed during %s", f.Name)
		}
	}
}
