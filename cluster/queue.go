package cluster

import (
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// A command is refused when this many are unanswered already. Under overload,
// creates are thus the first to be refused and revocations the last.
const (
	createLimit = 4096
	updateLimit = 8192
	threatLimit = 16384
)

var errOverloaded = fmt.Errorf("%w: this node is overloaded", clusterapi.ErrUnavailable)

// request is a command and the caller who waits for it.
type request struct {
	command fsm.Command
	threat  fsm.Selector // the sessions that it may take validity from
	fenced  bool         // it has a threat
	done    chan result
}

type result struct {
	outcome fsm.Outcome
	err     error
}

func newRequest(c fsm.Command) *request {
	r := &request{command: c, done: make(chan result, 1)}
	r.threat, r.fenced = fsm.Threat(c)
	return r
}

// urgent is true of revocations. A create that evicts is fenced, but not urgent.
func (r *request) urgent() bool { return r.fenced && !fsm.Creates(r.command) }

// queue holds the requests that are in no batch yet, revocations first.
type queue struct {
	urgent, normal []*request
	unanswered     int // these, and the requests that are in flight or being fenced
}

func (q *queue) lane(r *request) *[]*request {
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
	if q.unanswered >= limit {
		return errOverloaded
	}
	q.unanswered++
	lane := q.lane(r)
	*lane = append(*lane, r)
	return nil
}

// withdraw reports whether r was still waiting, and so will never be sent.
func (q *queue) withdraw(r *request) bool {
	lane := q.lane(r)
	i := slices.Index(*lane, r)
	if i < 0 {
		return false
	}
	*lane = slices.Delete(*lane, i, i+1)
	q.unanswered--
	return true
}

func (q *queue) waiting() int { return len(q.urgent) + len(q.normal) }

// peek returns the first n requests, or all if there are fewer.
func (q *queue) peek(n int) []*request {
	urgent := min(n, len(q.urgent))
	return slices.Concat(q.urgent[:urgent], q.normal[:min(n-urgent, len(q.normal))])
}

// drop removes the n requests that peek returned.
func (q *queue) drop(n int) {
	urgent := min(n, len(q.urgent))
	q.urgent = slices.Delete(q.urgent, 0, urgent)
	q.normal = slices.Delete(q.normal, 0, n-urgent)
}
