package cluster

import (
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// A command is refused when this many are unanswered already, unless few of them
// are its caller's. Under overload, creates are thus the first to be refused and
// revocations the last, and whoever causes the overload bears it.
const (
	createLimit = 4096
	updateLimit = 8192
	threatLimit = 16384
	// queueCeiling bounds the commands of all callers together.
	queueCeiling = 2 * threatLimit
)

var errOverloaded = fmt.Errorf("%w: this node is overloaded", clusterapi.ErrUnavailable)

// request is a command and the caller who waits for it.
type request struct {
	caller  fair.Caller
	command fsm.Command
	encoded *fsm.EncodedCommand
	threats []fsm.Selector // the sessions that it may take validity from
	done    chan result
}

type result struct {
	outcome fsm.Outcome
	err     error
}

// newRequest encodes c, on its caller's goroutine and under no lock.
func newRequest(c fsm.Command) *request {
	r := &request{command: c, encoded: fsm.EncodeCommand(c), threats: fsm.Threats(c), done: make(chan result, 1)}
	if faults.Removed(faults.StoreFence) && !threatensSessions(r.threats) {
		r.threats = nil
	}
	return r
}

func (r *request) fenced() bool { return len(r.threats) > 0 }

// urgent is true of revocations, and of deleting a value. A create that evicts is fenced, but not urgent.
func (r *request) urgent() bool { return r.fenced() && !fsm.Creates(r.command) }

// queue holds the requests that are in no batch yet: revocations first, and
// among either kind the callers in turn.
type queue struct {
	urgent, normal fair.Queue[*request]
	unanswered     fair.Tally // these, and the requests that are in flight or being fenced
}

func (q *queue) lane(r *request) *fair.Queue[*request] {
	if r.urgent() {
		return &q.urgent
	}
	return &q.normal
}

func (q *queue) admit(r *request) error {
	limit := updateLimit
	if r.urgent() {
		limit = threatLimit
	} else if fsm.Creates(r.command) {
		limit = createLimit
	}
	if !q.unanswered.Admits(r.caller, limit, queueCeiling) {
		return errOverloaded
	}
	q.unanswered.Add(r.caller)
	q.lane(r).Push(r.caller, r)
	return nil
}

// withdraw reports whether r was still waiting, and so will never be sent.
func (q *queue) withdraw(r *request) bool {
	waiting := q.lane(r).Remove(r.caller, r)
	if waiting {
		q.unanswered.Remove(r.caller)
	}
	return waiting
}

// answered stops counting requests that take has returned.
func (q *queue) answered(requests []*request) {
	for _, r := range requests {
		q.unanswered.Remove(r.caller)
	}
}

func (q *queue) waiting() int { return q.urgent.Len() + q.normal.Len() }

// take removes the next requests, as many as stay within both limits. The first
// of all is taken whatever its size.
func (q *queue) take(maxCount, maxBytes int) []*request {
	taken, size := make([]*request, 0, min(q.waiting(), maxCount)), 0
	for _, lane := range []*fair.Queue[*request]{&q.urgent, &q.normal} {
		for lane.Len() > 0 {
			if size += lane.Peek().encoded.Size(); len(taken) == maxCount || size > maxBytes && len(taken) > 0 {
				return taken
			}
			taken = append(taken, lane.Pop())
		}
	}
	return taken
}
