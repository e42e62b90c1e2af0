package main

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/load"
)

// A footprint is a node's memory: resident and its peak in MB, and the live heap in bytes.
type footprint struct{ resident, peak, heap float64 }

// footprint reads the heap last, since that takes a collection.
func (c *dsmCluster) footprint(ctx context.Context) (f footprint, err error) {
	if f.resident, f.peak, err = c.node(0).resident(); err == nil {
		f.heap, err = c.liveHeap(ctx, 0)
	}
	return f, err
}

// growth reads a lone node's memory before fill, and straight after it.
func (l *lab) growth(ctx context.Context, c *dsmCluster, label string, fill func() error) (before, after footprint, err error) {
	if before, err = c.footprint(ctx); err == nil {
		err = l.profiling(ctx, c, label, func() error {
			if err := fill(); err != nil {
				return err
			}
			after, err = c.footprint(ctx)
			return err
		})
	}
	if err == nil {
		err = l.saveProfile(ctx, c, 0, label+"-heap", "heap")
	}
	return before, after, err
}

// redisGrowth is growth for a lone Redis, which it starts in place of all else.
func (l *lab) redisGrowth(ctx context.Context, fill func(respServers) error) (before, after footprint, err error) {
	l.stopAll()
	defer l.stopAll()
	redis, err := l.startRedis(ctx, 1)
	if err != nil {
		return before, after, err
	}
	if before.resident, before.peak, err = redis.nodes[0].resident(); err == nil {
		err = fill(redis.primary())
	}
	if err == nil {
		after.resident, after.peak, err = redis.nodes[0].resident()
	}
	return before, after, err
}

// valueMemory measures what values add to a node that already has their sessions, and to an empty Redis.
func (l *lab) valueMemory(ctx context.Context) error {
	t := tally{}
	for range l.rounds {
		n, err := l.startSized(ctx, layout{nodes: 1}, l.size)
		if err != nil {
			return err
		}
		// A restore leaves garbage, in whose place some values would seem to cost nothing.
		if _, err := n.restart(ctx); err != nil {
			return err
		}
		v, err := linkValues(ctx, n.dsmCluster, n.names, n.count)
		if err != nil {
			return err
		}
		before, after, err := l.growth(ctx, n.dsmCluster, "value-memory", func() error { return v.store(ctx, n.listeners()) })
		if err != nil {
			return err
		}
		empty, full, err := l.redisGrowth(ctx, func(s respServers) error { return v.store(ctx, s) })
		if err != nil {
			return err
		}
		t.add("resident", after.resident-before.resident)
		t.add("heap", (after.heap-before.heap)/float64(l.size))
		t.add("sessions", before.resident)
		t.add(nameRedis, full.resident-empty.resident)
	}
	l.report.chart("Resident memory, "+grouped(float64(l.size))+" values", mb, t.of("resident"), atMost(1, t.of(nameRedis).named(nameRedis)))
	l.report.add("… besides that of the node with their sessions", mb, t.of("sessions"))
	l.report.add("… live heap for each value", "B", t.of("heap"))
	return nil
}

func (l *lab) sessionMemory(ctx context.Context) error {
	t := tally{}
	for range l.rounds {
		dsm, err := l.startDSM(ctx, layout{nodes: 1})
		if err != nil {
			return err
		}
		var names load.Names
		before, after, err := l.growth(ctx, dsm, "session-memory", func() (err error) {
			names, err = seed(ctx, l.size, dsm.at())
			return err
		})
		if err != nil {
			return err
		}
		_, redis, err := l.redisGrowth(ctx, func(s respServers) error {
			_, err := load.Complete(ctx, load.Plan{Clients: writers, Count: l.size}, redisStore{s}.createIndexed(names))
			return err
		})
		if err != nil {
			return err
		}
		t.add("resident", after.resident)
		t.add("peak", after.peak)
		t.add("heap", (after.heap-before.heap)/float64(l.size))
		t.add(nameRedis, redis.resident)
	}
	l.report.chart("Resident memory, "+grouped(float64(l.size))+" sessions", mb, t.of("resident"), atMost(1, t.of(nameRedis).named(nameRedis)))
	l.report.add("… its peak while loading", mb, t.of("peak"))
	l.report.add("… live heap for each session", "B", t.of("heap"), noMoreThan(250))
	return nil
}
