//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
	"github.com/dsm-cluster/dsm/jepsen/internal/workload"
)

const (
	warmUp = 2 * time.Second
	// settle gives journals and late batches time to land before the audit.
	settle = 6 * time.Second
	// maxStride bounds Config.Stride: at higher rates, log entries grow and do not multiply.
	maxStride = 800
)

// perform starts a cluster, works and hurts it, and fills in the run.
func perform(ctx context.Context, o options, run *history.Run) (err error) {
	faults, err := nemesis.Named(strings.Split(o.faults, ","))
	if err != nil {
		return err
	}
	released, err := firstBinary(o, faults)
	if err != nil {
		return err
	}
	dir, err := filepath.Abs(o.out)
	if err != nil {
		return err
	}
	if err := errors.Join(os.MkdirAll(filepath.Dir(dir), 0o755), os.Mkdir(dir, 0o755)); err != nil {
		return err
	}
	fmt.Printf("seed %d, %d voters on %s, results in %s\n", o.seed, o.voters, o.logStore, o.out)
	bed, err := testbed.New(testbed.Config{
		Binary: o.binary, Released: released, Dir: dir, Voters: o.voters, Network: o.network, Remove: o.remove, Policies: workload.Policies,
		FormatOne: o.formatOne, LogStore: testbed.LogStore(o.logStore),
		Stride: min(max(o.rate*2/3+o.storeRate/4, 64), maxStride), // a few seconds of log
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, bed.Close(), bed.Collect(run)) }()
	if err := wait.Until(ctx, o.recovery, testbed.PollInterval, func() error { return bed.Formed(ctx) }); err != nil {
		return fmt.Errorf("the cluster did not form: %w", err)
	}
	if err := bed.CheckLogs(); err != nil {
		return err
	}

	clients, err := workload.Start(ctx, clientsOf(bed, o, run))
	if err != nil {
		return err
	}
	defer clients.Close(run)
	if released == "" && !o.formatOne {
		if err := clients.UseNewestFormat(ctx); err != nil {
			return err
		}
	}
	wait.Sleep(ctx, warmUp)
	err = torment(ctx, o, run, clients, possible(faults, bed, run), &nemesis.Nemesis{
		Bed: bed, Clients: clients, Random: rand.New(rand.NewPCG(o.seed, 0)),
		Began: run.Began, MinLength: o.faultLength, Patience: o.recovery,
	})
	if err == nil {
		healed := time.Now()
		clients.AwaitEveryCall(ctx, o.recovery)
		wait.Sleep(ctx, settle-time.Since(healed))
	}
	clients.Stop()
	run.Length = time.Since(run.Began)
	if err == nil {
		run.Audit, err = clients.Audit(ctx)
	}
	return err
}

// firstBinary returns the release if a fault needs the cluster to start with it.
func firstBinary(o options, faults []nemesis.Fault) (string, error) {
	if !slices.ContainsFunc(faults, func(f nemesis.Fault) bool { return f.FromRelease }) {
		return "", nil
	}
	if o.released == "" {
		return "", errors.New("an upgrade needs -released; jepsen/run.sh supplies it")
	}
	return filepath.Abs(o.released)
}

func clientsOf(bed *testbed.Bed, o options, run *history.Run) workload.Config {
	cfg := workload.Config{
		Issuer: bed.Issuer(), ClientID: testbed.ClientID, ClientSecret: bed.ClientSecret, Provider: bed.Provider, Listen: bed.Harness,
		Seed: o.seed, Rate: o.rate, StoreRate: o.storeRate, Stories: strings.Split(o.stories, ","), Began: run.Began,
	}
	for _, n := range bed.Nodes {
		cfg.Targets = append(cfg.Targets, workload.Target{Name: n.Name, URL: n.URL(), Redis: n.RedisAddress(), InService: n.InService})
	}
	return cfg
}

// possible drops the faults that this machine cannot inject, and says so.
func possible(faults []nemesis.Fault, bed *testbed.Bed, run *history.Run) []nemesis.Fault {
	return slices.DeleteFunc(faults, func(f nemesis.Fault) bool {
		if !bed.Can(f.Needs) {
			run.LeftOut = append(run.LeftOut, fmt.Sprintf("%s (needs %s)", f.Name, f.Needs))
		}
		return !bed.Can(f.Needs)
	})
}

// torment injects the faults in shuffled rounds. It stops at the first that
// goes wrong, after which the cluster may be in any state.
func torment(ctx context.Context, o options, run *history.Run, clients *workload.Workload, faults []nemesis.Fault, n *nemesis.Nemesis) error {
	enough := func() bool {
		elapsed := time.Since(run.Began)
		return elapsed >= o.length && (clients.Answered() >= o.minOK || elapsed >= 2*o.length)
	}
	// The order has a source of its own, as what a fault draws depends on timing.
	order := rand.New(rand.NewPCG(^o.seed, 0))
	for round := 0; len(faults) > 0; round++ {
		order.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		if i := slices.IndexFunc(faults, func(f nemesis.Fault) bool { return f.FromRelease }); i > 0 {
			faults[0], faults[i] = faults[i], faults[0]
		}
		for _, f := range faults {
			if round > 0 && enough() {
				return nil
			}
			if f.Rare && round%3 != 0 {
				continue
			}
			wait.Sleep(ctx, time.Duration(order.Int64N(int64(o.calm))))
			result := n.Inject(ctx, f)
			run.Faults = append(run.Faults, result)
			fmt.Printf("%7.1fs %8d answered  %s\n", result.Start.Seconds(), clients.Answered(), result)
			if ctx.Err() != nil {
				return errors.New("interrupted")
			}
			if result.Error != "" || result.Recovered == 0 {
				return fmt.Errorf("stopped after %s", f.Name)
			}
		}
		faults = slices.DeleteFunc(faults, func(f nemesis.Fault) bool { return f.FromRelease })
	}
	return nil
}
