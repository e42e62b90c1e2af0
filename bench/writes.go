package main

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/load"
)

func onWAL() layout { return layout{nodes: 3, wal: true} }

func (l *lab) writes(ctx context.Context) error {
	r, err := l.startRivals(ctx, 1)
	if err != nil {
		return err
	}
	wal, err := l.startDSM(ctx, onWAL())
	if err != nil {
		return err
	}
	ours, oursOnWAL, etcd, redis := &churn{lab: l, name: nameDSM}, &churn{lab: l, name: nameDSM}, &churn{lab: l, name: nameEtcd}, &churn{lab: l, name: nameRedis}
	// etcd's best way to create is taken for its best way to delete.
	etcdCreates, err := best(r.etcdWays, etcd.creates).choose(ctx)
	if err != nil {
		return err
	}
	var f []figure
	var walElections float64
	elections, err := r.dsm.elections(ctx, func() (err error) {
		walElections, err = wal.elections(ctx, func() (err error) {
			f, err = l.inTurn(ctx,
				l.profiled(r.dsm, "creates", ours.creates(r.dsm.at())), l.profiled(wal, "wal-creates", oursOnWAL.creates(wal.at())),
				etcdCreates.to, redis.creates(redisStore{r.redis.primary()}),
				l.profiled(r.dsm, "revocations", ours.revocations()), l.profiled(wal, "wal-revocations", oursOnWAL.revocations()),
				etcd.revocations(), redis.revocations())
			return err
		})
		return err
	})
	if err != nil {
		return err
	}
	f[2].Way, f[6].Way = etcdCreates.name, etcdCreates.name
	l.report.chart("Durable creates, 256 clients", perSecond, f[0], atLeast(1.6, f[2]), beside(f[3]))
	l.report.add("… on wal", perSecond, f[1], atLeast(1.8, f[2]))
	l.report.chart("Durable revocations, 256 clients", perSecond, f[4], atLeast(1.6, f[6]), beside(f[7]))
	l.report.add("… on wal", perSecond, f[5], beside(f[6]))
	l.report.add("Elections under full write load", count, single(nameDSM, elections+walElections), noMoreThan(0))
	return nil
}

// A churn makes trials of creates, and of revoking what the last of those created.
type churn struct {
	lab     *lab
	name    string
	store   store
	names   load.Names
	created int
}

func (c *churn) creates(s store) trial {
	return trial{name: c.name, measure: func(ctx context.Context) (float64, error) {
		c.store, c.names = s, load.NewNames()
		return trialOf(c.name, load.Plan{Clients: writers, Duration: c.lab.duration}, s.Create(c.names), func(r *load.Result) float64 {
			c.created = r.Sent
			return r.PerSecond()
		}).measure(ctx)
	}}
}

func (c *churn) revocations() trial {
	return trial{name: c.name, measure: func(ctx context.Context) (float64, error) {
		plan := load.Plan{Clients: writers, Duration: c.lab.duration, Count: c.created}
		return trialOf(c.name, plan, c.store.Revoke(c.names), (*load.Result).PerSecond).measure(ctx)
	}}
}

func (l *lab) activity(ctx context.Context) error {
	r, err := l.startRivals(ctx, l.shared)
	if err != nil {
		return err
	}
	rate := func(name string, s store) trial {
		return l.rate(name, writers, s.Touch(r.shared, load.Among(l.shared)))
	}
	f, err := l.inTurn(ctx,
		l.profiled(r.dsm, "activity", rate(nameDSM, r.dsm.at())),
		best(r.etcdWays, func(s store) trial { return rate(nameEtcd, s) }),
		rate(nameRedis, redisStore{r.redis.primary()}))
	if err != nil {
		return err
	}
	l.report.add("Durable activity, 256 clients", perSecond, f[0], atLeast(1.6, f[1]), beside(f[2]))
	return nil
}

// oneWrite measures the latency of creates that come one at a time.
func (l *lab) oneWrite(ctx context.Context) error {
	r, err := l.startRivals(ctx, 1)
	if err != nil {
		return err
	}
	wal, err := l.startDSM(ctx, onWAL())
	if err != nil {
		return err
	}
	alone := func(name string, s store) trial {
		return trial{name: name, measure: func(ctx context.Context) (float64, error) {
			return trialOf(name, load.Plan{Clients: 1, Duration: l.duration / 2}, s.Create(load.NewNames()), p50).measure(ctx)
		}}
	}
	var trials []trial // at the leader and at a follower, for each cluster
	for _, c := range []struct {
		name string
		raftCluster
	}{{nameDSM, r.dsm}, {nameDSM, wal}, {nameEtcd, r.etcd}} {
		leader, err := c.leader(ctx)
		if err != nil {
			return err
		}
		trials = append(trials, alone(c.name, c.at(leader)), alone(c.name, c.at(follower(leader))))
	}
	trials[0], trials[2] = l.profiled(r.dsm, "one-write", trials[0]), l.profiled(wal, "wal-one-write", trials[2])
	f, err := l.inTurn(ctx, append(trials, alone(nameRedis, redisStore{r.redis.primary()}))...)
	if err != nil {
		return err
	}
	l.report.chart("One client's write at the leader, median", ms, f[0], atMost(1.5, f[4]), beside(f[6]))
	l.report.add("… on wal", ms, f[2], atMost(0.9, f[4]))
	l.report.add("One client's write at a follower, median", ms, f[1], atMost(1.5, f[5]))
	l.report.add("… on wal", ms, f[3], atMost(0.9, f[5]))
	return nil
}

// follower returns the next of three nodes.
func follower(node int) int { return (node + 1) % 3 }
