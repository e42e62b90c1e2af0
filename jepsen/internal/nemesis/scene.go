//go:build linux

package nemesis

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// bursts is how often a fault that strikes again and again does so.
const bursts = 5

// A scene is one fault in progress.
type scene struct {
	*Nemesis
	ctx    context.Context
	record *history.Fault
	lead   *testbed.Node // the last node known to lead
	// endure passes the time for which the harm lasts, perhaps with another fault.
	endure func() error
	length time.Duration // of that time; zero leaves it to chance
	// compound is set for a fault of several parts, none of which is judged by itself.
	compound bool

	// These tell watchMajority what P11 asks.
	impaired []*testbed.Node // running, but not well
	patchy   bool            // not all well nodes can reach each other
	backlog  time.Duration
}

// within makes a fault that injects inner while outer is in force.
func within(outer, inner func(*scene) error) func(*scene) error {
	return func(s *scene) error {
		s.compound = true
		return s.during(func() error { return outer(s) }, func() error {
			s.sleep(s.MinLength)
			_ = s.findLeader() // there may be none, and the last one will do
			return inner(s)
		})
	}
}

// during injects a fault, and runs meanwhile in place of waiting it out.
func (s *scene) during(fault, meanwhile func() error) error {
	endure := s.endure
	defer func() { s.endure = endure }()
	s.endure = func() error {
		s.endure = endure
		return meanwhile()
	}
	return fault()
}

// lasting makes a fault last for a set time.
func lasting(d time.Duration, inject func(*scene) error) func(*scene) error {
	return func(s *scene) error {
		s.length = d
		return inject(s)
	}
}

// mixed kills or pauses nodes during a fault of another kind. No clock is set
// back: P8 lets that extend sessions while another node is down.
func mixed(s *scene) error {
	outer := []func(*scene) error{
		isolateLeader, isolateFollower, split, bridge, oneWay, oneWayCalls, loss, delay, subscriberOutage,
		clockJump((*scene).leader, +1), clockJump((*scene).follower, +1),
	}
	inner := []func(*scene) error{killLeader, killFollower, killMajority, killAll, pauseLeader, pauseFollower}
	if s.Bed.Can(testbed.LoopDevices) {
		inner = append(inner, powerLoss)
	}
	// Restarted nodes get time to meet the outer fault.
	then := func(s *scene) error {
		defer s.sleep(s.MinLength)
		return pick(s, inner)(s)
	}
	return within(pick(s, outer), then)(s)
}

func subscriberOutage(s *scene) error {
	s.Clients.CutOffAudience()
	err := s.endure()
	return errors.Join(err, s.count(s.Clients.ReconnectAudience(), "calls to or from subscribers refused"))
}

func (s *scene) between(low, high time.Duration) time.Duration {
	return low + time.Duration(s.Random.Int64N(int64(high-low)))
}

func (s *scene) sleep(d time.Duration) { wait.Sleep(s.ctx, d) }

func (s *scene) now() time.Duration { return time.Since(s.Began) }

func (s *scene) await(try func() error) error { return s.awaitFor(s.Patience, try) }

func (s *scene) awaitFor(limit time.Duration, try func() error) error {
	return wait.Until(s.ctx, limit, testbed.PollInterval, try)
}

// awaitService waits until every member serves, and finds the leader.
func (s *scene) awaitService() error {
	return s.await(func() error { return errors.Join(s.Bed.Serving(s.ctx), s.findLeader()) })
}

// inTurn runs the steps until one fails.
func inTurn(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// note adds to the evidence.
func (s *scene) note(format string, args ...any) {
	s.record.Evidence = append(s.record.Evidence, fmt.Sprintf(format, args...))
}

// count notes how many things a fault did. None means that it had no effect.
func (s *scene) count(n int, what string) error {
	if n == 0 {
		return fmt.Errorf("no effect: 0 %s", what)
	}
	s.note("%d %s", n, what)
	return nil
}

func (s *scene) findLeader() error {
	leader, err := s.Bed.Leader(s.ctx)
	if err == nil {
		s.lead = leader
	}
	return err
}

func (s *scene) leader() *testbed.Node { return s.lead }

// follower picks any other member, the replica included.
func (s *scene) follower() *testbed.Node { return pick(s, s.others(s.lead)) }

// votingFollower picks a voter that does not lead.
func (s *scene) votingFollower() *testbed.Node { return pick(s, without(s.Bed.Voters(), s.lead)) }

func (s *scene) replica() *testbed.Node { return s.others(s.Bed.Voters()...)[0] }

// anyone picks the leader half of the time.
func (s *scene) anyone() *testbed.Node {
	if s.Random.IntN(2) == 0 {
		return s.lead
	}
	return s.follower()
}

// voters returns the voters in random order.
func (s *scene) voters() []*testbed.Node {
	voters := s.Bed.Voters()
	s.Random.Shuffle(len(voters), func(i, j int) { voters[i], voters[j] = voters[j], voters[i] })
	return voters
}

// quorum is the size of the smallest majority of the voters.
func (s *scene) quorum() int { return len(s.Bed.Voters())/2 + 1 }

// others returns the members besides the given ones.
func (s *scene) others(nodes ...*testbed.Node) []*testbed.Node {
	return without(s.Bed.Members(), nodes...)
}

func without(all []*testbed.Node, nodes ...*testbed.Node) []*testbed.Node {
	return slices.DeleteFunc(all, func(n *testbed.Node) bool { return slices.Contains(nodes, n) })
}

func pick[T any](s *scene, among []T) T { return among[s.Random.IntN(len(among))] }

func names(nodes ...*testbed.Node) string {
	list := make([]string, len(nodes))
	for i, n := range nodes {
		list[i] = n.Name
	}
	slices.Sort(list)
	return strings.Join(list, "+")
}
