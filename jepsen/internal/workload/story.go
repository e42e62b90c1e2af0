package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// A plot is a kind of story.
type plot struct {
	name   string
	weight int            // its share of all stories
	cost   int            // about how many requests it makes
	calls  []history.Call // each must be answered at least once in a run
	tell   func(*story)
}

// needsNewestFormat reports whether the release's format has no room for the plot.
func (p plot) needsNewestFormat() bool { return p.name == "account" || p.inStore() }

// inStore reports whether the plot is paced by Config.StoreRate.
func (p plot) inStore() bool { return slices.Contains(p.calls, history.Call{Kind: history.Get}) }

// maxCost is the most that a plot may cost.
const maxCost = 310

func plots() []plot {
	return []plot{
		{"logout", 500, 36, calls("", history.Create, history.Put, history.Check, history.Touch, history.TouchLater, history.Revoke, history.Admit), logout},
		{"timeout", 200, 34, slices.Concat(calls("", history.Check, history.Touch), calls(history.Batch, history.Check)), timeout},
		{"refresh", 120, 55, calls("", history.Issue, history.Validate, history.Refresh, history.Reuse), rotation},
		{"login", 250, 45, slices.Concat(
			calls("", history.Bind, history.RevokeToken), calls(history.OAuth, history.Validate, history.Refresh, history.RevokeToken),
			calls(history.ForwardAuth, history.Validate), calls(history.BackChannel, history.Logout), calls(history.CAEP, history.Logout),
		), login},
		{"ticket", 60, 18, calls("", history.Ticket, history.Redeem), passwordReset},
		{"cap", 40, 45, calls("", history.Create), overCap},
		{"bulk", 60, 35, calls("", history.Bulk), logoutEverywhere},
		// It spreads its many creates over a long time, and is too rare for a short run.
		{"crowd", 1, 100, nil, crowd},
		{"account", 60, 75, calls("", history.Replace, history.List, history.Inspect, history.Erase), account},
		{"key", 30, 55, calls("", history.Get, history.Set, history.Delete, history.Multi), contendedKey},
		{"expiry", 40, 60, calls("", history.Get, history.Expire), expiringValue},
		{"cart", 30, maxCost, slices.Concat(
			calls("", history.Get), calls(history.Redis, history.Issue, history.Inspect, history.RevokeToken, history.Bulk),
		), cart},
	}
}

func calls(route history.Route, kinds ...history.Kind) []history.Call {
	list := make([]history.Call, len(kinds))
	for i, kind := range kinds {
		list[i] = history.Call{Kind: kind, Route: route}
	}
	return list
}

// Stories names the kinds of story.
func Stories() []string {
	var names []string
	for _, p := range plots() {
		names = append(names, p.name)
	}
	return names
}

func plotsNamed(names []string) ([]plot, error) {
	var chosen []plot
	for _, name := range names {
		i := slices.Index(Stories(), name)
		if i < 0 {
			return nil, fmt.Errorf("no story is named %q: choose from %q", name, Stories())
		}
		chosen = append(chosen, plots()[i])
	}
	return chosen, nil
}

func choosePlot(among []plot, random *rand.Rand) plot {
	total := 0
	for _, p := range among {
		total += p.weight
	}
	draw := random.IntN(total)
	for _, p := range among[1:] {
		if draw -= p.weight; draw < 0 {
			return p
		}
	}
	return among[0]
}

// A story is told by one goroutine. Once its context ends, its requests are
// not made and its pauses are over, so it runs to its end at once.
type story struct {
	*Workload
	ctx    context.Context
	random *rand.Rand
	name   string
	turn   int // how many stories of its plot began before it
	marks  int
}

// mark returns a text that no other request of the run carries.
func (s *story) mark() string {
	s.marks++
	return fmt.Sprint(s.name, ".", s.marks)
}

func (s *story) chance(percent int) bool { return s.random.IntN(100) < percent }

func (s *story) between(low, high time.Duration) time.Duration {
	return (low + time.Duration(s.random.Int64N(int64(high-low)))).Truncate(time.Millisecond)
}

func (s *story) sleep(d time.Duration) { wait.Sleep(s.ctx, d) }

func oneOf[T any](s *story, choices ...T) T { return choices[s.random.IntN(len(choices))] }

// nodes returns the nodes in service, in random order.
func (s *story) nodes() []*target {
	nodes := slices.Clone(s.targets)
	s.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	return slices.DeleteFunc(nodes, func(t *target) bool { return !t.InService() })
}

// send makes the request of one node in the background, and delivers the
// answer to a channel that has room for it, if there is one.
func (s *story) send(to *target, r request, answers chan<- answer) {
	slots := to.writes
	switch reads := r.op.Kind.Reads(); {
	case r.commands != nil && reads:
		slots = to.storeReads
	case r.commands != nil:
		slots = to.storeWrites
	case reads:
		slots = to.reads
	}
	deliver := func(a answer) {
		if answers != nil {
			answers <- a
		}
	}
	if s.ctx.Err() == nil && to.InService() {
		select {
		case slots <- struct{}{}:
			s.running.Go(func() {
				defer func() { <-slots }()
				deliver(s.attempt(s.ctx, to, r))
			})
			return
		default:
		}
	}
	deliver(answer{Op: history.Op{Outcome: history.Failed}})
}

// race sends the requests at once, to different nodes while there are enough.
// The channel yields one answer for each, as they come.
func (s *story) race(requests ...request) <-chan answer {
	answers, nodes := make(chan answer, len(requests)), s.nodes()
	for i, r := range requests {
		s.send(nodes[i%len(nodes)], r, answers)
	}
	return answers
}

// all is race, but waits for every answer.
func (s *story) all(requests ...request) []answer {
	answers, got := s.race(requests...), make([]answer, len(requests))
	for i := range got {
		got[i] = <-answers
	}
	return got
}

// ask waits for one random node's answer.
func (s *story) ask(r request) answer { return <-s.race(r) }

// insist asks one node after another, until one has done the request or may have.
func (s *story) insist(r request) (a answer) {
	answers := make(chan answer, 1)
	for _, node := range s.nodes() {
		s.send(node, r, answers)
		if a = <-answers; a.Outcome != history.Failed {
			break
		}
		if r.op.Kind == history.Revoke { // the record must tell the attempts apart
			r = period{id: r.op.Session}.revoke(s.mark())
		}
	}
	return a
}

// persist asks random nodes, with pauses and never two at once, until one answers definitely.
func (s *story) persist(r request) answer {
	a := s.ask(r)
	for tries := 1; a.Outcome != history.OK && tries < 12; tries++ {
		s.sleep(s.between(0, 2*time.Second))
		a = s.ask(r)
	}
	return a
}

// everywhere sends the request to every node in service and does not wait.
func (s *story) everywhere(r request) {
	for _, node := range s.nodes() {
		s.send(node, r, nil)
	}
}
