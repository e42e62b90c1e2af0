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
	// These are DSM's.
	wal       bool
	maxMemory int // zero for the default
}

func threeNodes() layout { return layout{nodes: 3} }

// The systems' names in the report.
const (
	nameDSM   = "DSM"
	nameEtcd  = "etcd"
	nameRedis = "Redis"
	nameBare  = "bare net/http"
)

// subjectBytes is all that etcd and Redis keep for a session: its subject, as in DSM's create.
const subjectBytes = 36

const (
	readers = 64
	writers = 256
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
