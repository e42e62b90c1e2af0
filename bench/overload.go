package main

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

func (l *lab) overload(ctx context.Context) error {
	c, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	shared, err := seed(ctx, sharedSessions, c.at())
	if err != nil {
		return err
	}
	if err := l.unknownFlood(ctx, c, shared); err != nil {
		return err
	}
	return l.createFlood(ctx, c, shared)
}

// unknownFlood measures half of the readers while the other half ask about
// unknown ids, and while they ask about known ones.
func (l *lab) unknownFlood(ctx context.Context, c *dsmCluster, shared load.Names) error {
	known := c.at().Check(shared, load.Among(sharedSessions))
	against := func(name string, others load.Workload) trial {
		return trial{name, func(ctx context.Context) (rate float64, err error) {
			_, err = alongside(ctx, load.Plan{Clients: readers / 2}, others, func(ctx context.Context) (err error) {
				rate, err = l.rate(name, readers/2, known).measure(ctx)
				return err
			})
			return rate, err
		}}
	}
	f, err := l.inTurn(ctx, against(nameDSM, c.target().CheckUnknown()), against("with known ids", known))
	if err != nil {
		return err
	}
	l.report.add("Checks by 32 clients, while 32 more send unknown ids", perSecond, f[0], atLeast(1, f[1]))
	return nil
}

// createFlood points far more clients at one node than it admits, each sending again
// as soon as it is refused, and revokes sessions at that node meanwhile.
func (l *lab) createFlood(ctx context.Context, c *dsmCluster, victims load.Names) error {
	const clients, node = 10_000, 0
	var flood, revocations *load.Result
	elections, err := c.elections(ctx, func() (err error) {
		plan := load.Plan{Clients: 64, Rate: 20, Count: sharedSessions}
		revocations, err = alongside(ctx, plan, lingering(c.at(node).Revoke(victims)), func(ctx context.Context) (err error) {
			plan := load.Plan{Clients: clients, Duration: max(4*l.duration, 5*time.Second)}
			flood, err = load.Run(ctx, plan, c.at(node).Create(load.NewNames()))
			return err
		})
		return err
	})
	if err != nil {
		return err
	}
	_, peak, err := c.node(node).resident()
	if err != nil {
		return err
	}
	ours := func(value float64) figure { return single(nameDSM, value) }
	l.report.add(grouped(clients)+" clients create at one node: accepted", perSecond, ours(flood.PerSecond()))
	l.report.add("… refused", perSecond, ours(float64(flood.Refused.Count())/flood.Elapsed.Seconds()))
	l.report.add("… p99 of a refusal", ms, ours(milliseconds(flood.Refused.Quantile(0.99))))
	l.report.add("… peak resident memory", mb, ours(peak))
	l.report.add("… p99 of a revocation", ms, ours(p99(revocations)))
	l.report.add("… revocations not answered 200", count, ours(float64(revocations.Sent-revocations.OK.Count())), noMoreThan(0))
	l.report.add("… elections and failed creates", count, ours(elections+float64(flood.Failed())), noMoreThan(0))
	return nil
}

// lingering lets requests that are under way when their run ends take their time.
func lingering(work load.Workload) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) { return work(context.WithoutCancel(ctx), i) }
}
