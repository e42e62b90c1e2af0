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
	return &request{command: c, encoded: fsm.EncodeCommand(c), threats: fsm.Threats(c), done: make(chan result, 1)}
}

func (r *request) fenced() bool { return len(r.threats) > 0 }

// urgent is true of revocations. A create that evicts is fenced, but not urgent.
func (r *request) urgent() bool { return r.fenced() && !fsm.Creates(r.command) }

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

// take removes the first requests, as many as stay within both limits. The first
// of all is taken whatever its size.
func (q *queue) take(maxCount, maxBytes int) []*request {
	taken, size := make([]*request, 0, min(q.waiting(), maxCount)), 0
	for _, lane := range []*[]*request{&q.urgent, &q.normal} {
		n := 0
		for _, r := range *lane {
			if size += r.encoded.Size(); len(taken) == maxCount || size > maxBytes && len(taken) > 0 {
				break
			}
			taken, n = append(taken, r), n+1
		}
		*lane = slices.Delete(*lane, 0, n)
	}
	return taken
}
