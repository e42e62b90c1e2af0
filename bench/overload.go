package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// floodConnections are more than a node admits creates, or none would be refused.
const floodConnections = 10_000

// overload sends one node creates at a multiple of the rate that it has just been
// seen to take, and revokes sessions there meanwhile.
func (l *lab) overload(ctx context.Context) error {
	c, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	node, err := c.leader(ctx)
	if err != nil {
		return err
	}
	f, err := l.inTurn(ctx, (&churn{lab: l, name: "what it takes"}).creates(c.at(node)))
	if err != nil {
		return err
	}
	capacity, t := f[0], tally{}
	plan := load.Plan{Clients: floodConnections, Rate: l.overloadFactor * capacity.median(), Duration: l.duration}
	for range l.rounds {
		elections, err := c.elections(ctx, func() error { return l.flood(ctx, c, node, plan, t) })
		if err != nil {
			return err
		}
		t.add("elections", elections)
	}
	_, peak, err := c.node(node).resident()
	if err != nil {
		return err
	}
	l.report.add(fmt.Sprintf("Creates at %v times what a node takes: sent", l.overloadFactor), perSecond, t.of("sent"), beside(capacity))
	l.report.add("… accepted", perSecond, t.of("accepted"), beside(capacity))
	l.report.add("… refused", perSecond, t.of("refused"))
	l.report.add("… p99 of a refusal, or of any answer if there is none", ms, t.of("refusal"), noMoreThan(100))
	l.report.add("… p99 of a revocation", ms, t.of("revocation"))
	l.report.add("… revocations not answered 200, in the worst round", count, t.of("unrevoked").worst(), noMoreThan(0))
	l.report.add("… creates neither accepted nor refused, likewise", count, t.of("failed").worst(), noMoreThan(0))
	l.report.add("… elections, likewise", count, t.of("elections").worst(), noMoreThan(0))
	l.report.add("… peak resident memory", mb, single(nameDSM, peak))
	return nil
}

// flood is one round. It lasts until the node has answered all that was sent.
func (l *lab) flood(ctx context.Context, c *dsmCluster, node int, plan load.Plan, t tally) error {
	revoking := load.Plan{Clients: 128, Rate: 20, Count: 2000}
	victims, err := seed(ctx, revoking.Count, c.at(node))
	if err != nil {
		return err
	}
	var creates *load.Result
	var sending time.Duration
	revocations, err := alongside(ctx, revoking, lingering(c.at(node).Revoke(victims)), func(ctx context.Context) error {
		return l.profiling(ctx, c, "overload", func() (err error) {
			creates, sending, err = c.target(node).Flood(ctx, plan, load.NewNames())
			return err
		})
	})
	if err != nil {
		return err
	}
	if revocations.FirstError != nil {
		log.Printf("  a revocation failed: %v", revocations.FirstError)
	}
	refusals := &creates.Refused
	if refusals.Count() == 0 {
		refusals = &creates.OK
	}
	t.add("sent", float64(creates.Sent)/sending.Seconds())
	t.add("accepted", creates.PerSecond())
	t.add("refused", float64(creates.Refused.Count())/creates.Elapsed.Seconds())
	t.add("refusal", milliseconds(refusals.Quantile(0.99)))
	t.add("failed", float64(creates.Failed()))
	t.add("revocation", p99(revocations))
	t.add("unrevoked", float64(revocations.Sent-revocations.OK.Count()))
	return nil
}

// lingering lets requests that are under way when their run ends take their time.
func lingering(work load.Workload) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) { return work(context.WithoutCancel(ctx), i) }
}
