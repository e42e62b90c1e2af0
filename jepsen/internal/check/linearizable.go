package check

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// searchLimit bounds the search for one session's or key's order. Reaching it fails the run.
const searchLimit = 20 * time.Second

// linearizable gives each session's writes to Porcupine. Checks are left out:
// nodes may differ while a write is under way, so they are not linearizable.
func linearizable(x *index, r *Result) {
	for _, s := range x.sessions {
		writes := s.writes()
		result := search(writes)
		if result == porcupine.Illegal && r.Broken < keptViolations {
			writes = shrink(writes)
		}
		r.expectOrder(result, writes)
	}
}

func (r *Result) expectOrder(result porcupine.CheckResult, writes []*history.Op) {
	if result == porcupine.Unknown {
		r.expect(false, "the search for an order timed out", writes...)
	} else {
		r.expect(result == porcupine.Ok, "these writes fit no order", writes...)
	}
}

// writes returns the operations that went, or may have gone, through the log.
func (s *session) writes() []*history.Op {
	journalled := func(by time.Duration) bool {
		return slices.ContainsFunc(s.ops, func(op *history.Op) bool { return op.Kind.Revokes() && op.Open() && op.Start <= by })
	}
	writes := where(s.ops, func(op *history.Op) bool {
		switch {
		case op.Kind.Reads(), op.Outcome == history.Failed:
			return false
		case op.Kind == history.Touch, op.Kind == history.TouchLater:
			if op.Outcome == history.Unknown || op.Kind == history.TouchLater && !op.Got(http.StatusOK) {
				return false // invisible to the model, or answered like a check
			}
		}
		// A journal may answer for a revocation that is not committed yet (P9).
		ended := op.Says == history.Revoked || op.Says == history.Refused
		return op.Kind.Revokes() || op.Got(http.StatusCreated) || !ended || !journalled(op.End)
	})
	writes = append(writes, where(s.sweeps(), mayRevoke)...)
	if s.evictable() {
		writes = append(writes, &history.Op{Kind: history.Revoke, Node: "(cap)", Session: s.id, Outcome: history.Unknown})
	}
	return writes
}

func search(writes []*history.Op) porcupine.CheckResult {
	return searchFrom(register{state: history.Absent}, register.step, writes)
}

// searchFrom looks for an order of the writes in which step accepts each.
func searchFrom[State comparable](first State, step func(State, *history.Op) (State, bool), writes []*history.Op) porcupine.CheckResult {
	operations := make([]porcupine.Operation, len(writes))
	for i, op := range writes {
		operations[i] = porcupine.Operation{Input: op, Call: int64(op.Start), Return: int64(op.End)}
		if op.Open() {
			// Ordered last, it is the same as one that never happened.
			operations[i].Return = math.MaxInt64
		}
	}
	model := porcupine.Model{
		Init: func() any { return first },
		Step: func(before, input, _ any) (bool, any) {
			after, ok := step(before.(State), input.(*history.Op))
			return ok, after
		},
	}
	return porcupine.CheckOperationsTimeout(model, operations, searchLimit)
}

// shrink cuts an illegal history at the first answer that cannot be explained,
// then drops the writes that changed nothing and are not needed to show it.
func shrink(writes []*history.Op) []*history.Op {
	byEnd := slices.SortedFunc(slices.Values(writes), func(a, b *history.Op) int { return cmp.Compare(a.End, b.End) })
	for _, last := range byEnd {
		if prefix := seenAt(writes, last.End); search(prefix) == porcupine.Illegal {
			writes = prefix
			break
		}
	}
	for i := len(writes) - 1; i >= 0; i-- {
		op := writes[i]
		if op.Open() || op.Got(http.StatusCreated) || op.Issued != "" || mayRevoke(op) {
			continue
		}
		if without := slices.Delete(slices.Clone(writes), i, i+1); search(without) == porcupine.Illegal {
			writes = without
		}
	}
	return writes
}

// seenAt returns the history as it stood at a moment, when later answers were unknown.
func seenAt(writes []*history.Op, moment time.Duration) []*history.Op {
	var seen []*history.Op
	for _, op := range writes {
		if op.Start > moment {
			continue
		}
		if op.End > moment {
			pending := *op
			pending.Outcome, pending.Status, pending.Says, pending.Issued = history.Unknown, 0, "", ""
			op = &pending
		}
		seen = append(seen, op)
	}
	return seen
}
