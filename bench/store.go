package main

import (
	"context"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// A store is a way to some nodes of a system that can keep sessions.
type store interface {
	Create(load.Names) load.Workload
	Check(load.Names, load.Pick) load.Workload
	Touch(load.Names, load.Pick) load.Workload
	Revoke(load.Names) load.Workload
}

// A raftCluster is a running cluster of DSM or etcd. Nodes are numbered from zero.
type raftCluster interface {
	// at returns a way to the given nodes, or to all if none is given.
	at(nodes ...int) store
	// leader waits until all nodes serve, and returns the one that leads.
	leader(context.Context) (int, error)
	node(int) *process
}

// A layout describes a cluster to start.
type layout struct {
	nodes     int
	roundTrip time.Duration // added between nodes
}

func threeNodes() layout { return layout{nodes: 3} }

// The systems' names in the report.
const (
	nameDSM   = "DSM"
	nameEtcd  = "etcd"
	nameRedis = "Redis"
	nameBare  = "bare net/http"
)

// storedValue is what etcd and Redis keep for a session: the body of DSM's answer.
const storedValue = `{"created_at":"2030-01-01T00:00:00.000Z","mandatory_expiry":"2030-01-02T00:00:00.000Z","inactivity_window":null}`

const (
	readers        = 64
	writers        = 256
	sharedSessions = 30_000 // that reads and activity pick from
)

// seed creates count sessions under the same names in each store.
func seed(ctx context.Context, count int, stores ...store) (load.Names, error) {
	names := load.NewNames()
	for _, s := range stores {
		if _, err := load.Complete(ctx, load.Plan{Clients: writers, Count: count}, s.Create(names)); err != nil {
			return 0, fmt.Errorf("create sessions: %w", err)
		}
	}
	return names, nil
}

// pickNodes returns the chosen elements of all, or all if none is chosen.
func pickNodes[T any](all []T, chosen []int) []T {
	if len(chosen) == 0 {
		return all
	}
	picked := make([]T, len(chosen))
	for i, node := range chosen {
		picked[i] = all[node]
	}
	return picked
}

// A trial measures one figure once.
type trial struct {
	name    string
	measure func(context.Context) (float64, error)
}

// inTurn runs the trials one after another, round after round, so that a change
// in the machine's speed touches all alike.
func (l *lab) inTurn(ctx context.Context, trials ...trial) ([]figure, error) {
	figures := make([]figure, len(trials))
	for range l.rounds {
		for i, t := range trials {
			value, err := t.measure(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", t.name, err)
			}
			figures[i] = figure{t.name, append(figures[i].Samples, value)}
		}
	}
	return figures, nil
}

// rate is a trial of requests per second in a closed loop.
func (l *lab) rate(name string, clients int, work load.Workload) trial {
	return trialOf(name, load.Plan{Clients: clients, Duration: l.duration}, work, (*load.Result).PerSecond)
}

// trialOf is a trial in which every request must succeed.
func trialOf(name string, plan load.Plan, work load.Workload, read func(*load.Result) float64) trial {
	return trial{name, func(ctx context.Context) (float64, error) {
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
