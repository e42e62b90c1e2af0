package main

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/load"
)

// rivals are three nodes of each system, all up at once.
type rivals struct {
	dsm      *dsmCluster
	etcd     *etcdCluster
	etcdWays []way[store]
	redis    *redisCluster
	shared   load.Names // sessions that all of them have
}

func (l *lab) startRivals(ctx context.Context, sessions int) (r rivals, err error) {
	if r.etcd, err = l.startEtcd(ctx, threeNodes()); err != nil {
		return r, err
	}
	if r.dsm, err = l.startDSM(ctx, threeNodes()); err != nil {
		return r, err
	}
	if r.redis, err = l.startRedis(ctx, threeNodes().nodes); err != nil {
		return r, err
	}
	if r.shared, err = seed(ctx, sessions, r.dsm.at(), r.etcd.at(), redisStore{r.redis.primary()}); err != nil {
		return r, err
	}
	if r.etcdWays, err = r.etcd.ways(ctx); err != nil {
		return r, err
	}
	return r, r.redis.settle(ctx)
}

func (l *lab) checks(ctx context.Context) error {
	r, err := l.startRivals(ctx, l.shared)
	if err != nil {
		return err
	}
	bare, err := l.startBare(ctx, r.dsm, r.shared.ID(0))
	if err != nil {
		return err
	}
	rate := func(name string, s store) trial {
		return l.rate(name, readers, s.Check(r.shared, load.Among(l.shared)))
	}
	f, err := l.inTurn(ctx,
		l.profiled(r.dsm, "checks", rate(nameDSM, r.dsm.at())),
		rate(nameBare, bare),
		best(r.etcdWays, func(s store) trial { return rate(nameEtcd, s) }),
		best(r.redis.readWays(), func(s respServers) trial { return rate(nameRedis, redisStore{s}) }))
	if err != nil {
		return err
	}
	l.report.chart("HTTP checks, 64 clients", perSecond, f[0], atLeast(0.95, f[1]), atLeast(2.5, f[2]), beside(f[3]))
	return nil
}

// reads measures what else DSM answers from memory.
func (l *lab) reads(ctx context.Context) error {
	const batch, batchers = 1000, 8
	c, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	redis, err := l.startRedis(ctx, threeNodes().nodes)
	if err != nil {
		return err
	}
	shared, err := seed(ctx, l.shared, c.at(), redisStore{redis.primary()})
	if err == nil {
		err = redis.settle(ctx)
	}
	if err != nil {
		return err
	}
	dsm, pick, tokens := c.target(), load.Among(l.shared), make([]string, l.shared)
	if _, err := load.Complete(ctx, load.Plan{Clients: writers, Count: len(tokens)}, dsm.Issue(load.NewNames(), tokens)); err != nil {
		return err
	}
	f, err := l.inTurn(ctx,
		l.rate("checks", readers, dsm.Check(shared, pick)),
		l.profiled(c, "validate", l.rate(nameDSM, readers, dsm.Validate(tokens))),
		l.profiled(c, "async", l.rate(nameDSM, readers, dsm.TouchAsync(shared, pick))),
		l.profiled(c, "batch", l.batchRate(nameDSM, batchers, batch, dsm.CheckMany(shared, pick, batch))),
		best(redis.readWays(), func(s respServers) trial {
			return l.batchRate("Redis MGET", batchers, batch, redisStore{s}.checkMany(shared, pick, batch))
		}))
	if err != nil {
		return err
	}
	l.report.add("Token validations", perSecond, f[1], atLeast(0.7, f[0]))
	l.report.add("Asynchronous activity", perSecond, f[2], atLeast(0.8, f[0]))
	l.report.chart("Sessions checked, 1,000 to a call", perSecond, f[3], beside(f[4]))
	return nil
}

// unknownIDs measures half of the readers while the other half ask about
// unknown ids, and while they ask about known ones.
func (l *lab) unknownIDs(ctx context.Context) error {
	c, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	shared, err := seed(ctx, l.shared, c.at())
	if err != nil {
		return err
	}
	known := c.at().Check(shared, load.Among(l.shared))
	against := func(name string, others load.Workload) trial {
		return trial{name: name, measure: func(ctx context.Context) (rate float64, err error) {
			_, err = alongside(ctx, load.Plan{Clients: readers / 2}, others, func(ctx context.Context) (err error) {
				rate, err = l.rate(name, readers/2, known).measure(ctx)
				return err
			})
			return rate, err
		}}
	}
	f, err := l.inTurn(ctx, l.profiled(c, "unknown-ids", against(nameDSM, c.target().CheckUnknown())), against("with known ids", known))
	if err != nil {
		return err
	}
	l.report.add("Checks by 32 clients, while 32 more send unknown ids", perSecond, f[0], atLeast(1, f[1]))
	return nil
}
