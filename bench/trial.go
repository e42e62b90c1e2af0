package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// A trial measures one figure once.
type trial struct {
	name    string
	measure func(context.Context) (float64, error)
	// choices, if there are any, stand in for measure: see best.
	choices []way[trial]
}

// A way is one way to drive a system, with its words for the report.
type way[T any] struct {
	name string
	to   T
}

// best is a trial of a rate, in whichever way gives the highest in a try before the rounds.
func best[T any](ways []way[T], trialBy func(T) trial) (t trial) {
	for _, w := range ways {
		choice := trialBy(w.to)
		t.name, t.choices = choice.name, append(t.choices, way[trial]{w.name, choice})
	}
	return t
}

func (t trial) choose(ctx context.Context) (way[trial], error) {
	chosen, highest := way[trial]{to: t}, 0.0
	for _, c := range t.choices {
		rate, err := c.to.measure(ctx)
		if err != nil {
			return chosen, fmt.Errorf("%s %s: %w", t.name, c.name, err)
		}
		log.Printf("  tried %s %s: %s", t.name, c.name, withUnit(rate, perSecond))
		if rate >= highest {
			chosen, highest = c, rate
		}
	}
	return chosen, nil
}

// inTurn runs the trials one after another, round after round, so that a change
// in the machine's speed touches all alike.
func (l *lab) inTurn(ctx context.Context, trials ...trial) ([]figure, error) {
	figures, chosen := make([]figure, len(trials)), make([]trial, len(trials))
	for i, t := range trials {
		w, err := t.choose(ctx)
		if err != nil {
			return nil, err
		}
		figures[i], chosen[i] = figure{Name: t.name, Way: w.name}, w.to
	}
	for range l.rounds {
		for i, t := range chosen {
			value, err := t.measure(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", t.name, err)
			}
			figures[i].Samples = append(figures[i].Samples, value)
		}
	}
	return figures, nil
}

// A tally collects figures by name, from rounds that each give several.
type tally map[string][]float64

func (t tally) add(name string, value float64) { t[name] = append(t[name], value) }
func (t tally) of(name string) figure          { return figure{Name: nameDSM, Samples: t[name]} }

// rate is a trial of requests per second in a closed loop.
func (l *lab) rate(name string, clients int, work load.Workload) trial {
	return l.batchRate(name, clients, 1, work)
}

// batchRate is rate for requests that each count several times.
func (l *lab) batchRate(name string, clients, each int, work load.Workload) trial {
	return trialOf(name, load.Plan{Clients: clients, Duration: l.duration}, work, func(r *load.Result) float64 { return float64(each) * r.PerSecond() })
}

// trialOf is a trial in which every request must succeed.
func trialOf(name string, plan load.Plan, work load.Workload, read func(*load.Result) float64) trial {
	return trial{name: name, measure: func(ctx context.Context) (float64, error) {
		r, err := load.Complete(ctx, plan, work)
		if err != nil {
			return 0, err
		}
		return read(r), nil
	}}
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
func p50(r *load.Result) float64           { return milliseconds(r.OK.Quantile(0.5)) }
func p99(r *load.Result) float64           { return milliseconds(r.OK.Quantile(0.99)) }

// profiled makes a trial save a CPU profile of each node, if -profile was given. The last round's remains.
func (l *lab) profiled(c *dsmCluster, label string, t trial) trial {
	return trial{name: t.name, measure: func(ctx context.Context) (value float64, err error) {
		err = l.profiling(ctx, c, label, func() (err error) {
			value, err = t.measure(ctx)
			return err
		})
		return value, err
	}}
}

// profiling is profiled for any work. A profile covers the first -duration of it.
func (l *lab) profiling(ctx context.Context, c *dsmCluster, label string, work func() error) error {
	saved := make(chan error, len(c.nodes))
	for node := range c.nodes {
		go func() {
			saved <- l.saveProfile(ctx, c, node, label, fmt.Sprint("profile?seconds=", math.Ceil(l.duration.Seconds())))
		}()
	}
	err := work()
	for range c.nodes {
		err = errors.Join(err, <-saved)
	}
	return err
}

func (l *lab) saveProfile(ctx context.Context, c *dsmCluster, node int, label, kind string) error {
	if !l.profile {
		return nil
	}
	profile, err := c.get(ctx, node, "/debug/pprof/"+kind)
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(l.out, fmt.Sprintf("%s-%d.prof", label, node)), profile, 0o644)
}
