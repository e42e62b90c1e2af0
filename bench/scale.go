package main

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// A sizedNode is a cluster of one node that holds many sessions.
type sizedNode struct {
	*dsmCluster
	cohort
	label string
}

// scale compares two single nodes, of which one holds ten times as many sessions.
func (l *lab) scale(ctx context.Context) error {
	var nodes []sizedNode
	for _, size := range []int{10 * l.sessions, l.sessions} {
		c, err := l.startDSM(ctx, layout{nodes: 1})
		if err != nil {
			return err
		}
		n := sizedNode{c, cohort{load.NewNames(), size, "bench", 24 * time.Hour}, grouped(float64(size))}
		if err := l.preload(ctx, c, n.cohort); err != nil {
			return err
		}
		nodes = append(nodes, n)
	}
	large, small := nodes[0], nodes[1]
	f, err := l.inTurn(ctx, large.restart(), small.restart())
	if err != nil {
		return err
	}
	const allowed = 2 / 1e6 // seconds for each session
	with := "With " + large.label + " sessions: "
	l.report.add("With "+small.label+" sessions: restart", "s", f[1], noMoreThan(allowed*float64(small.count)))
	l.report.add(with+"restart", "s", f[0], noMoreThan(allowed*float64(large.count)), atMost(10, f[1]))

	cost := func(n sizedNode, clients int, work load.Workload) trial {
		plan := load.Plan{Clients: clients, Duration: l.duration}
		return trialOf(n.label, plan, work, func(r *load.Result) float64 { return 1e6 / r.PerSecond() })
	}
	check := func(n sizedNode) trial { return cost(n, readers, n.at().Check(n.names, load.Among(n.count))) }
	write := func(n sizedNode) trial { return cost(n, writers, n.at().Touch(n.names, load.Among(n.count))) }
	if f, err = l.inTurn(ctx, check(large), check(small), write(large), write(small), large.memory(), small.memory()); err != nil {
		return err
	}
	l.report.add(with+"time for each check", "µs", f[0], atMost(1.3, f[1]))
	l.report.add(with+"time for each write", "µs", f[2], atMost(1.3, f[3]))
	l.report.add(with+"resident memory under load", mb, f[4], atMost(10, f[5]))
	return nil
}

// restart is a trial of the time from the start of a killed node to its first valid check.
func (n sizedNode) restart() trial {
	return trial{n.label, func(ctx context.Context) (float64, error) {
		n.node(0).kill()
		start := time.Now()
		if err := n.node(0).start(); err != nil {
			return 0, err
		}
		err := n.awaitValid(ctx, 0, n.names.ID(n.count-1))
		return time.Since(start).Seconds(), err
	}}
}

func (n sizedNode) memory() trial {
	return trial{n.label, func(context.Context) (float64, error) {
		resident, _, err := n.node(0).resident()
		return resident, err
	}}
}
