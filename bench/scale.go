package main

import (
	"context"
	"log"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// The larger node of a scale row holds ten times as much. Its requests may cost 30%
// more, and its memory and its restart may be 15% beyond linear.
const scaleFactor, allowedCost, allowedGrowth = 10, 1.3, 11.5

// A sizedNode is a cluster of one node that holds many sessions.
type sizedNode struct {
	*dsmCluster
	cohort
	label       string
	read, write load.Workload
}

func (l *lab) startSized(ctx context.Context, lay layout, size int) (sizedNode, error) {
	c, err := l.startDSM(ctx, lay)
	if err != nil {
		return sizedNode{}, err
	}
	n := sizedNode{dsmCluster: c, cohort: cohort{load.NewNames(), size, "bench", 24 * time.Hour}, label: grouped(float64(size))}
	return n, l.preload(ctx, c, n.cohort)
}

func (l *lab) sessionScale(ctx context.Context) error {
	return l.scale(ctx, "sessions", "check", "write", func(size int) (sizedNode, error) {
		n, err := l.startSized(ctx, layout{nodes: 1}, size)
		if err == nil {
			n.read, n.write = n.at().Check(n.names, load.Among(size)), n.at().Touch(n.names, load.Among(size))
		}
		return n, err
	})
}

func (l *lab) valueScale(ctx context.Context) error {
	return l.scale(ctx, "values", "GET", "changing SET", func(size int) (sizedNode, error) {
		// A node keeps room for a second copy of its state, which this one never makes. So its
		// ceiling may be above the machine's memory. It is in proportion, since it also sizes the log.
		const ceilingForEach = 4000
		n, err := l.startSized(ctx, layout{nodes: 1, maxMemory: max(size*ceilingForEach, 1<<30)}, size)
		if err != nil {
			return n, err
		}
		log.Printf("  storing %s values", n.label)
		v, err := linkValues(ctx, n.dsmCluster, n.names, size)
		if err == nil {
			err = v.store(ctx, n.listeners())
		}
		if err == nil {
			err = n.snapshotAll(ctx)
		}
		n.read, n.write = v.get(n.listeners(), 1), v.change(n.listeners())
		return n, err
	})
}

// snapshotAll stops the node with nothing left to replay. Otherwise a restart would depend on
// where the last snapshot happened to fall.
func (n sizedNode) snapshotAll(ctx context.Context) error {
	taken, err := n.snapshotWithoutPause(ctx, 0)
	if err == nil {
		err = n.awaitMetric(ctx, 0, snapshotsTaken, taken+2) // the first may have begun during the replay
	}
	n.node(0).kill()
	return err
}

// scale compares two lone nodes that differ in size.
func (l *lab) scale(ctx context.Context, things, read, write string, start func(size int) (sizedNode, error)) error {
	large, err := start(scaleFactor * l.size)
	if err != nil {
		return err
	}
	small, err := start(l.size)
	if err != nil {
		return err
	}
	restarts, err := l.inTurn(ctx, trial{name: nameDSM, measure: large.restart}, trial{name: small.label, measure: small.restart})
	if err != nil {
		return err
	}
	cost := func(n sizedNode, label string, clients int, work load.Workload) trial {
		plan := load.Plan{Clients: clients, Duration: l.duration}
		return l.profiled(n.dsmCluster, things+"-"+label, trialOf(n.label, plan, work, func(r *load.Result) float64 { return 1e6 / r.PerSecond() }))
	}
	f, err := l.inTurn(ctx,
		cost(large, "large-read", readers, large.read), cost(small, "small-read", readers, small.read),
		cost(large, "large-write", writers, large.write), cost(small, "small-write", writers, small.write),
		large.memory(), small.memory())
	if err != nil {
		return err
	}
	l.report.add("With "+large.label+" "+things+": time for each "+read, "µs", f[0], atMost(allowedCost, f[1]))
	l.report.add("… time for each "+write, "µs", f[2], atMost(allowedCost, f[3]))
	l.report.add("… resident memory under load", mb, f[4], atMost(allowedGrowth, f[5]))
	l.report.add("… restart", "s", restarts[0], atMost(allowedGrowth, restarts[1]))
	return nil
}

// restart returns the seconds from the start of a killed node to its first valid check.
func (n sizedNode) restart(ctx context.Context) (float64, error) {
	n.node(0).kill()
	start := time.Now()
	if err := n.node(0).start(); err != nil {
		return 0, err
	}
	err := n.awaitValid(ctx, 0, n.names.ID(n.count-1))
	return time.Since(start).Seconds(), err
}

func (n sizedNode) memory() trial {
	return trial{name: n.label, measure: func(context.Context) (float64, error) {
		resident, _, err := n.node(0).resident()
		return resident, err
	}}
}
