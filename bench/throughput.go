package main

import (
	"context"

	"github.com/dsm-cluster/dsm/internal/load"
)

// rivals are three nodes of each system, all up at once, with the same sessions.
type rivals struct {
	dsm    *dsmCluster
	etcd   *etcdCluster
	redis  *redisCluster
	shared load.Names
}

func (l *lab) startRivals(ctx context.Context) (r rivals, err error) {
	if r.etcd, err = l.startEtcd(ctx, threeNodes()); err != nil {
		return r, err
	}
	if r.dsm, err = l.startDSM(ctx, threeNodes()); err != nil {
		return r, err
	}
	if r.redis, err = l.startRedis(ctx, threeNodes().nodes); err != nil {
		return r, err
	}
	if r.shared, err = seed(ctx, sharedSessions, r.dsm.at(), r.etcd.at(), r.redis); err != nil {
		return r, err
	}
	return r, r.redis.settle(ctx)
}

func (l *lab) reads(ctx context.Context) error {
	const batch, batchers = 1000, 8
	r, err := l.startRivals(ctx)
	if err != nil {
		return err
	}
	bare, err := l.startBare(ctx, r.dsm, r.shared.ID(0))
	if err != nil {
		return err
	}
	dsm, pick, tokens := r.dsm.target(), load.Among(sharedSessions), make([]string, sharedSessions)
	if _, err := load.Complete(ctx, load.Plan{Clients: writers, Count: len(tokens)}, dsm.Issue(load.NewNames(), tokens)); err != nil {
		return err
	}
	sessionRate := func(name string, work load.Workload) trial {
		plan := load.Plan{Clients: batchers, Duration: l.duration}
		return trialOf(name, plan, work, func(r *load.Result) float64 { return batch * r.PerSecond() })
	}
	f, err := l.inTurn(ctx,
		l.profiled(r.dsm, "check", l.rate(nameDSM, readers, dsm.Check(r.shared, pick))),
		l.rate(nameBare, readers, bare.Check(r.shared, pick)),
		l.rate(nameRedis, readers, r.redis.Check(r.shared, pick)),
		l.rate(nameEtcd, readers, r.etcd.at().Check(r.shared, pick)),
		l.profiled(r.dsm, "validate", l.rate(nameDSM, readers, dsm.Validate(tokens))),
		l.profiled(r.dsm, "async", l.rate(nameDSM, readers, dsm.TouchAsync(r.shared, pick))),
		l.profiled(r.dsm, "batch", sessionRate(nameDSM, dsm.CheckMany(r.shared, pick, batch))),
		sessionRate("Redis MGET", r.redis.read("MGET", r.shared, pick, batch)),
	)
	if err != nil {
		return err
	}
	check, http, redis, etcd, validate, async, many, mget := f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]
	l.report.chart("Checks, 64 clients", perSecond, check, atLeast(3.5, etcd), atLeast(0.8, redis), atLeast(0.85, http))
	l.report.add("Token validations", perSecond, validate, atLeast(0.7, check.named("checks")))
	l.report.add("Asynchronous activity", perSecond, async, atLeast(0.8, check.named("checks")))
	l.report.chart("Sessions checked, 1,000 to a call", perSecond, many, atLeast(10, redis.named("Redis GET")), beside(mget))
	return nil
}

func (l *lab) writes(ctx context.Context) error {
	r, err := l.startRivals(ctx)
	if err != nil {
		return err
	}
	elections, err := r.dsm.elections(ctx, func() error { return l.writeRates(ctx, r) })
	if err != nil {
		return err
	}
	l.report.add("Elections under full write load", count, single(nameDSM, elections), noMoreThan(0))
	return l.writeLatency(ctx, r)
}

func (l *lab) writeRates(ctx context.Context, r rivals) error {
	dsm := l.writeTrials(nameDSM, r.dsm.at(), r.shared)
	etcd, redis := l.writeTrials(nameEtcd, r.etcd.at(), r.shared), l.writeTrials(nameRedis, r.redis, r.shared)
	works := []string{"creates", "activity", "revocations"}
	var trials []trial
	for i, work := range works {
		trials = append(trials, l.profiled(r.dsm, work, dsm[i]), etcd[i], redis[i])
	}
	f, err := l.inTurn(ctx, trials...)
	if err != nil {
		return err
	}
	for i, work := range works {
		l.report.chart("Durable "+work+", 256 clients", perSecond, f[3*i], atLeast(1.6, f[3*i+1]), beside(f[3*i+2]))
	}
	return nil
}

// writeTrials returns trials of creates, activity and revocations, to be run in
// that order: the last revokes what the first created.
func (l *lab) writeTrials(name string, s store, shared load.Names) []trial {
	plan, fresh := load.Plan{Clients: writers, Duration: l.duration}, load.Names(0)
	revokePlan := plan
	return []trial{
		{name, func(ctx context.Context) (float64, error) {
			fresh = load.NewNames()
			return trialOf(name, plan, s.Create(fresh), func(r *load.Result) float64 {
				revokePlan.Count = r.Sent
				return r.PerSecond()
			}).measure(ctx)
		}},
		l.rate(name, writers, s.Touch(shared, load.Among(sharedSessions))),
		{name, func(ctx context.Context) (float64, error) {
			return trialOf(name, revokePlan, s.Revoke(fresh), (*load.Result).PerSecond).measure(ctx)
		}},
	}
}

func (l *lab) writeLatency(ctx context.Context, r rivals) error {
	dsmLeader, err := r.dsm.leader(ctx)
	if err != nil {
		return err
	}
	etcdLeader, err := r.etcd.leader(ctx)
	if err != nil {
		return err
	}
	alone := func(name string, s store) trial {
		return trialOf(name, load.Plan{Clients: 1, Duration: l.duration / 2}, s.Touch(r.shared, load.Among(sharedSessions)), p50)
	}
	f, err := l.inTurn(ctx,
		alone(nameDSM, r.dsm.at(dsmLeader)), alone(nameEtcd, r.etcd.at(etcdLeader)), alone(nameRedis, r.redis),
		l.profiled(r.dsm, "one-client", alone(nameDSM, r.dsm.at(follower(dsmLeader)))), alone(nameEtcd, r.etcd.at(follower(etcdLeader))),
	)
	if err != nil {
		return err
	}
	l.report.add("One client's write at the leader, median", ms, f[0], atMost(1.5, f[1]), beside(f[2]))
	l.report.chart("One client's write at a follower, median", ms, f[3], atMost(1.5, f[4]))
	return nil
}

// follower returns the next of three nodes.
func follower(node int) int { return (node + 1) % 3 }
