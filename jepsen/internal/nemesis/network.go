//go:build linux

package nemesis

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// filters says what each node's host drops.
type filters map[*testbed.Node]testbed.Filter

func isolateLeader(s *scene) error { return s.isolate(s.lead) }

func isolateFollower(s *scene) error { return s.isolate(s.follower()) }

// split leaves the leader with the replica and too few voters, so that it would
// have a majority if it counted the replica.
func split(s *scene) error {
	followers := without(s.voters(), s.lead)
	return s.isolate(append(followers[:len(followers)/2-1], s.lead, s.replica())...)
}

// shatter leaves every node alone.
func shatter(s *scene) error {
	var groups [][]*testbed.Node
	for _, n := range s.Bed.Members() {
		groups = append(groups, []*testbed.Node{n})
	}
	s.impair(s.Bed.Members()...)
	return s.partition(groups...)
}

// bridge makes two sides that only one voter can both reach.
func bridge(s *scene) error {
	voters := s.voters()
	middle, left := voters[0], voters[1:len(voters)/2+1]
	s.note("%s is the bridge", middle.Name)
	s.patchy = true
	return s.partition(left, without(s.others(left...), middle))
}

// oneWay lets a node only hear, or only be heard.
func oneWay(s *scene) error {
	return s.filterOneWay("packets", func(f testbed.Filter) testbed.Filter { return f })
}

// oneWayCalls lets a node only call, or only be called, as a firewall would.
func oneWayCalls(s *scene) error { return s.filterOneWay("calls", testbed.Filter.Calls) }

// undialableLeader lets the leader call the others, so that it stays in office,
// while nobody can send it a request.
func undialableLeader(s *scene) error {
	s.note("no calls to %s", s.lead.Name)
	s.impair(s.lead)
	return s.filter(filters{s.lead: testbed.From(s.others(s.lead)...).Calls()})
}

// The shape of narrowLinks: what the leader is sent takes several times as long
// to replicate as any fixed deadline between nodes.
const (
	narrowRate        = 500_000 // bytes a second
	writesToLeader    = 24
	writesToFollowers = 2
)

// narrowLinks limits what each node can receive, and sends a burst of large writes.
func narrowLinks(s *scene) error {
	write, size, err := s.Bed.LargeWrite(s.ctx, s.lead)
	if err != nil {
		return err
	}
	for _, n := range s.Bed.Members() {
		err = errors.Join(err, n.LimitRate(narrowRate))
	}
	targets := slices.Concat(slices.Repeat([]*testbed.Node{s.lead}, writesToLeader), slices.Repeat(s.others(s.lead), writesToFollowers))
	var burst errgroup.Group
	for _, n := range targets {
		burst.Go(func() error { return write(n) })
	}
	s.note("%d writes of %d kB on links of %d Mbit/s", len(targets), size/1000, narrowRate*8/1_000_000)
	s.backlog = time.Duration(len(targets)*size) * time.Second / narrowRate
	err = errors.Join(err, s.endure(), burst.Wait())
	total := 0
	for _, n := range s.Bed.Members() {
		waits, failure := n.LiftRateLimit()
		total, err = total+waits, errors.Join(err, failure)
	}
	return errors.Join(err, s.count(total, "waits for a link"))
}

func isolateAnyone(s *scene) error { return s.isolate(s.anyone()) }

func loss(s *scene) error {
	percent, drop := 5+s.Random.IntN(21), filters{}
	for _, n := range s.Bed.Members() {
		drop[n] = testbed.From(s.others(n)...).Share(percent)
	}
	s.note("every link loses %d%%", percent)
	s.patchy = true
	return s.filter(drop)
}

// delay slows the links of the leader and one other node.
func delay(s *scene) error {
	return s.slow(time.Duration(20+s.Random.IntN(100))*time.Millisecond, s.lead, s.follower())
}

// muteLeaderDies loses the leader's replies for a moment and then kills it, so
// that batches which it committed are sent to its successor.
func muteLeaderDies(s *scene) error {
	drop := filters{}
	for _, n := range s.others(s.lead) {
		drop[n] = testbed.From(s.lead).Replies()
	}
	s.note("no replies from %s", s.lead.Name)
	err := s.during(func() error { return s.filter(drop) }, func() error {
		s.sleep(700 * time.Millisecond)
		return s.kill(s.lead)
	})
	return errors.Join(err, s.endure(), s.lead.Start())
}

// flap cuts off one node after another, each for about as long as an election
// or a read lease takes, and gives the cluster no time to settle.
func flap(s *scene) error {
	s.compound = true
	for range bursts {
		_ = s.findLeader() // the last one will do
		if err := lasting(s.between(testbed.Lease/4, testbed.Lease*5/4), isolateAnyone)(s); err != nil {
			return err
		}
	}
	return nil
}

// isolate cuts a minority off from the rest.
func (s *scene) isolate(nodes ...*testbed.Node) error {
	s.impair(nodes...)
	return s.partition(nodes, s.others(nodes...))
}

// partition drops everything between the groups. A node in none reaches all.
func (s *scene) partition(groups ...[]*testbed.Node) error {
	drop, picture := filters{}, "cut"
	for i, group := range groups {
		var strangers []*testbed.Node
		for j, other := range groups {
			if j != i {
				strangers = append(strangers, other...)
			}
		}
		for _, n := range group {
			drop[n] = testbed.From(strangers...)
		}
		picture += " [" + names(group...) + "]"
	}
	s.note("%s", picture)
	return s.filter(drop)
}

func (s *scene) filterOneWay(what string, narrow func(testbed.Filter) testbed.Filter) error {
	victim, drop := s.anyone(), filters{}
	s.impair(victim)
	if s.Random.IntN(2) == 0 {
		s.note("no %s to %s", what, victim.Name)
		drop[victim] = narrow(testbed.From(s.others(victim)...))
	} else {
		s.note("no %s from %s", what, victim.Name)
		for _, n := range s.others(victim) {
			drop[n] = narrow(testbed.From(victim))
		}
	}
	return s.filter(drop)
}

func (s *scene) filter(drop filters) (err error) {
	for n, filter := range drop {
		err = errors.Join(err, n.Drop(filter))
	}
	if err == nil {
		err = s.endure()
	}
	total := 0
	for n := range drop {
		dropped, failure := n.Unblock()
		total, err = total+dropped, errors.Join(err, failure)
	}
	return errors.Join(err, s.count(total, "packets dropped"))
}

func (s *scene) slow(latency time.Duration, nodes ...*testbed.Node) (err error) {
	var delays []*testbed.Delay
	for _, n := range nodes {
		d, failure := n.Delay(latency, latency/4)
		if err = errors.Join(err, failure); failure == nil {
			delays = append(delays, d)
		}
	}
	if err == nil {
		s.note("%v each way at %s", latency, names(nodes...))
		err = s.endure()
	}
	total := 0
	for _, d := range delays {
		frames, failure := d.Remove()
		total, err = total+frames, errors.Join(err, failure)
	}
	return errors.Join(err, s.count(total, "frames delayed"))
}
