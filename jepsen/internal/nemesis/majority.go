//go:build linux

package nemesis

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// impair notes that the fault in progress leaves these nodes unwell. Stopped nodes need no note.
func (s *scene) impair(nodes ...*testbed.Node) { s.impaired = append(s.impaired, nodes...) }

// watchMajority passes the time for which a fault lasts. If a majority of the
// voters is well, it goes on until they serve or P11's limit has passed, and
// records which for the checker.
func (s *scene) watchMajority() error {
	length, from := cmp.Or(s.length, s.between(s.MinLength, s.MinLength*3/2)), s.now()
	well := slices.DeleteFunc(s.others(s.impaired...), func(n *testbed.Node) bool { return !n.Running() })
	voters := slices.DeleteFunc(slices.Clone(well), func(n *testbed.Node) bool { return n.Role != testbed.Voter })
	if s.compound || len(voters) < s.quorum() {
		s.sleep(length)
		return nil
	}
	m := history.WellMajority{From: from, Needed: len(well), Backlog: s.backlog}
	if s.patchy {
		well, m.Needed = voters, s.quorum()
	}
	for _, n := range well {
		m.Nodes = append(m.Nodes, n.Name)
	}
	// Until its read lease has run out, a node may not have noticed the fault.
	s.sleep(testbed.Lease)
	m.Served = s.awaitServed(well, m.Needed, from+m.Limit())
	s.sleep(from + length - s.now())
	m.To = s.now()
	s.record.Majorities = append(s.record.Majorities, m)
	return nil
}

// awaitServed asks each of the nodes until enough have served or the deadline
// has passed, and returns when each did.
func (s *scene) awaitServed(nodes []*testbed.Node, enough int, deadline time.Duration) map[string]time.Duration {
	ctx, cancel := context.WithTimeout(s.ctx, deadline-s.now())
	defer cancel()
	type result struct {
		node string
		at   time.Duration
		err  error
	}
	results := make(chan result)
	for _, n := range nodes {
		go func() {
			err := wait.Until(ctx, deadline, testbed.PollInterval, func() error { return s.Bed.Serves(ctx, n) })
			results <- result{n.Name, s.now(), err}
		}()
	}
	served := map[string]time.Duration{}
	for range nodes {
		if r := <-results; r.err == nil {
			served[r.node] = r.at
		} else if len(served) < enough {
			s.note("%s did not serve %v", r.node, r.err)
		}
		if len(served) == enough {
			cancel()
		}
	}
	return served
}
