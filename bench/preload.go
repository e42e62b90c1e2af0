package main

import (
	"bufio"
	"context"
	"errors"
	"net/http"
	"os"
	"runtime/debug"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/load"
)

// A cohort is a set of sessions that were created alike.
type cohort struct {
	names    load.Names
	count    int
	issuer   string
	lifetime time.Duration // from the start of preload
}

// preload fills an empty cluster by restoring a backup that is made here, which
// is many times quicker than creating millions of sessions one by one.
func (l *lab) preload(ctx context.Context, c *dsmCluster, cohorts ...cohort) error {
	file, err := os.CreateTemp(l.dir, "backup-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := writeBackup(file, cohorts); err != nil {
		return err
	}
	debug.FreeOSMemory() // so that the generator's collector has nothing to do later
	if _, err := file.Seek(0, 0); err != nil {
		return err
	}
	if _, _, err := c.call(ctx, 0, http.MethodPost, "/admin/restore", file); err != nil {
		return err
	}
	for node := range c.nodes {
		if err := c.awaitValid(ctx, node, cohorts[0].names.ID(0)); err != nil {
			return err
		}
	}
	_, err = c.leader(ctx)
	return err
}

func (c *dsmCluster) awaitValid(ctx context.Context, node int, id string) error {
	return await(ctx, c.nodes, func(ctx context.Context) error {
		if _, err := c.get(ctx, node, "/readyz"); err != nil {
			return err
		}
		_, err := c.get(ctx, node, "/session/"+id)
		return err
	})
}

func writeBackup(file *os.File, cohorts []cohort) error {
	const perEntry = 1000
	m, now := fsm.New(), fsm.TimeOf(time.Now())
	for _, c := range cohorts {
		for first := 0; first < c.count; first += perEntry {
			index := m.Index() + 1
			batch := &fsm.Batch{Seq: index, Floor: index}
			for n := first; n < min(first+perEntry, c.count); n++ {
				batch.Commands = append(batch.Commands, fsm.Put{
					Key: fsm.Key{Realm: "default", ID: c.names.ID(n)}, MayCreate: true, MaxLifetime: fsm.DurationOf(c.lifetime),
					Details: fsm.Details{Subject: c.names.Subject(n), IssuedBy: c.issuer, Client: "bench", Source: "api", Policy: "default"},
				})
			}
			m.Apply(index, fsm.Entry{Stamp: now, Batch: batch})
		}
	}
	snapshot, w := m.Snapshot(), bufio.NewWriter(file)
	defer snapshot.Release()
	_, err := snapshot.WriteTo(w)
	return errors.Join(err, w.Flush())
}
