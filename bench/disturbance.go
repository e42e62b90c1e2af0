package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/load"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// A watch measures steady checks on a cluster while heavy work goes on in it.
type watch struct {
	*lab
	cluster *dsmCluster
	probes  cohort
	quiet   figure
}

// disturbance runs one bulk revocation, one mass expiry, and snapshots.
func (l *lab) disturbance(ctx context.Context) error {
	c, err := l.startDSM(ctx, threeNodes())
	if err != nil {
		return err
	}
	// Long enough to load the cluster and take the quiet figure first.
	lifetime := 10*time.Second + time.Duration(l.size)*20*time.Microsecond + time.Duration(l.rounds)*l.duration
	expiry := time.Now().Add(lifetime)
	w := &watch{lab: l, cluster: c, probes: cohort{load.NewNames(), l.shared, "bench", time.Hour}}
	leaked, expiring := cohort{load.NewNames(), l.size, "leaked", time.Hour}, cohort{load.NewNames(), l.size, "bench", lifetime}
	if err := l.preload(ctx, c, w.probes, leaked, expiring); err != nil {
		return err
	}
	if err := sleepUntil(ctx, expiry.Add(-time.Duration(l.rounds)*l.duration-time.Second)); err != nil {
		return err
	}
	f, err := l.inTurn(ctx, trialOf("quiet", w.plan(l.duration), w.probe(), p99))
	if err != nil {
		return err
	}
	w.quiet = f[0]
	if err := sleepUntil(ctx, expiry); err != nil {
		return err
	}
	size := grouped(float64(l.size))
	if err := w.during(ctx, "expiry", size+" sessions expire at once", w.probe(), w.awaitExpiry); err != nil {
		return err
	}
	if err := w.during(ctx, "bulk", size+" sessions are revoked in bulk", w.probe(), w.revokeLeaked); err != nil {
		return err
	}
	return w.snapshots(ctx)
}

func (w *watch) plan(d time.Duration) load.Plan {
	return load.Plan{Clients: 48, Rate: 2000, Duration: d}
}

func (w *watch) probe(nodes ...int) load.Workload {
	return w.cluster.at(nodes...).Check(w.probes.names, load.Among(w.probes.count))
}

// during reports on the checks that are sent while work runs.
func (w *watch) during(ctx context.Context, label, what string, checks load.Workload, work func(context.Context) error) error {
	var r *load.Result
	elections, err := w.cluster.elections(ctx, func() error {
		return w.profiling(ctx, w.cluster, label, func() (err error) {
			r, err = alongside(ctx, w.plan(0), checks, work)
			return err
		})
	})
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	w.report.add("While "+what+": p99 of checks", ms, single(nameDSM, p99(r)), atMost(3, w.quiet))
	w.report.add("… the time it takes", "s", single(nameDSM, r.Elapsed.Seconds()))
	w.report.add("… elections and failed checks", count, single(nameDSM, elections+float64(r.Sent-r.OK.Count())), noMoreThan(0))
	return nil
}

// alongside sends load for as long as work runs.
func alongside(ctx context.Context, plan load.Plan, background load.Workload, work func(context.Context) error) (*load.Result, error) {
	running, stop := context.WithCancel(ctx)
	defer stop()
	worked := make(chan error, 1)
	go func() {
		defer stop()
		worked <- work(running)
	}()
	r, err := load.Run(running, plan, background)
	stop()
	return r, errors.Join(err, <-worked)
}

func (c *dsmCluster) awaitMetric(ctx context.Context, node int, series string, want float64) error {
	return await(ctx, c.nodes, func(ctx context.Context) error {
		time.Sleep(200 * time.Millisecond) // a scrape is a disturbance too
		got, err := c.metric(ctx, node, series)
		if err == nil && got < want {
			return fmt.Errorf("%s is %.0f, and should reach %.0f", series, got, want)
		}
		return err
	})
}

func (w *watch) awaitExpiry(ctx context.Context) error {
	return w.cluster.awaitMetric(ctx, 0, `dsm_sessions{state="expired"}`, float64(w.size))
}

func (w *watch) revokeLeaked(ctx context.Context) error {
	var bulk client.BulkRevocation
	bulk.IssuedBy, bulk.Reason = "leaked", "benchmark"
	n, err := w.cluster.client.RevokeAll(ctx, bulk)
	if err == nil && n != w.size {
		return fmt.Errorf("%d sessions were revoked", n)
	}
	return err
}

const snapshotsTaken = "dsm_raft_snapshots_total"

// snapshotWithoutPause restarts a node with settings that make it take one snapshot after
// another, and returns how many it has taken when it serves.
func (c *dsmCluster) snapshotWithoutPause(ctx context.Context, node int) (taken float64, err error) {
	p := c.node(node)
	p.kill()
	p.env = []string{"DSM_CLUSTER_SNAPSHOT_ENTRIES=1", "DSM_CLUSTER_SNAPSHOT_INTERVAL=10ms"}
	err = p.start()
	if p.env = nil; err != nil {
		return 0, err
	}
	if _, err := c.leader(ctx); err != nil {
		return 0, err
	}
	return c.metric(ctx, node, snapshotsTaken)
}

func (w *watch) snapshots(ctx context.Context) error {
	const node, wanted = 0, 3
	taken, err := w.cluster.snapshotWithoutPause(ctx, node)
	if err != nil {
		return err
	}
	what := fmt.Sprintf("a node takes %d snapshots of %s records", wanted, grouped(float64(2*w.size)))
	return w.during(ctx, "snapshots", what, w.probe(node), func(ctx context.Context) error {
		return w.cluster.awaitMetric(ctx, node, snapshotsTaken, taken+wanted)
	})
}

func sleepUntil(ctx context.Context, t time.Time) error {
	if time.Now().After(t) {
		return errors.New("the machine is too slow to be ready before the sessions expire")
	}
	wait.Sleep(ctx, time.Until(t))
	return ctx.Err()
}
