package cluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// minSnapshotBytes of log make a snapshot due, so that a restart has little
	// to replay. A large state waits for more, in proportion to its size.
	// A node with little memory waits for less: see memory.Ceiling.Log.
	minSnapshotBytes = 32 << 20
	// catchUpFactor is how much more log is kept while a follower catches up.
	catchUpFactor = 4
	// snapshotPatience is how long snapshots may fail before that is logged. Raft
	// declines to take one during a change of members or of leader.
	snapshotPatience = 20 * time.Second
)

// snapshotter decides when Raft takes a snapshot. Raft's own trigger counts
// entries only, and an entry may contain no command or a thousand.
type snapshotter struct {
	interval   time.Duration // how often a snapshot is considered
	entries    uint64        // how many entries make one due
	trailing   uint64        // the most that are kept behind one
	replica    *replica
	stored     *store.Snapshots
	raft       *raft.Raft
	catchingUp func() bool // see transport.CatchingUp
	diskLow    func() bool
	log        *slog.Logger

	taken   atomic.Uint64
	failing atomic.Bool // for longer than snapshotPatience
}

// run takes each snapshot that falls due, until ctx ends.
func (s *snapshotter) run(ctx context.Context) {
	var covered uint64 // the meter's bytes at the last snapshot
	meter := &s.replica.logMeter
	for lastFine := time.Now(); wait.SleepOrWake(ctx, s.interval, meter.marked.next()); {
		newest, err := s.stored.Newest()
		bytes, enough := meter.bytes.Load(), max(min(minSnapshotBytes, meter.budget), uint64(newest.Size)/2)
		due := s.replica.machine.Index() >= newest.Index+s.entries || bytes-covered >= enough
		// A snapshot compacts the log, so it waits for a follower that needs that log.
		// A link that is slower than the writes gets no more than a bounded wait.
		if due && s.catchingUp() && !s.diskLow() {
			due = bytes-covered >= catchUpFactor*enough
		}
		if err == nil && due {
			if err = s.take(ctx); err == nil {
				covered = bytes
				s.taken.Add(1)
			}
		}
		if err == nil || errors.Is(err, raft.ErrNothingNewToSnapshot) {
			lastFine = time.Now()
			s.failing.Store(false)
		} else if ctx.Err() == nil && time.Since(lastFine) > snapshotPatience {
			// No promise is at risk: the log is simply kept.
			s.failing.Store(true)
			s.log.Error("cannot take a snapshot, so the log keeps growing", "error", err)
		}
	}
}

// take has Raft store a snapshot, and keep as much of the log behind it as memory allows.
func (s *snapshotter) take(ctx context.Context) error {
	config := s.raft.ReloadableConfig()
	if trailing := s.replica.logMeter.trailing(s.raft.LastIndex(), s.trailing); trailing != config.TrailingLogs {
		config.TrailingLogs = trailing
		if err := s.raft.ReloadConfig(config); err != nil {
			return err
		}
	}
	return consensus.Await(ctx, s.raft.Snapshot())
}

// loadSnapshot restores r from the newest snapshot in dir. Unlike Raft's own
// restore at start, it names the cause of a failure, and checks that the log
// carries on where the snapshot ends.
func loadSnapshot(dir *store.Dir, r *replica) error {
	newest, err := restoreNewest(dir, r.Restore)
	if err != nil || newest.Index == 0 {
		return err
	}
	return dir.Log.DropSuperseded(newest)
}

// restoreNewest is the part of loadSnapshot that only reads. restore closes its source.
func restoreNewest(dir *store.Dir, restore func(io.ReadCloser) error) (raft.SnapshotMeta, error) {
	newest, err := dir.Snapshots.Newest()
	if err != nil {
		return newest, err
	}
	first, err := dir.Log.FirstIndex()
	if err != nil {
		return newest, err
	}
	if first > newest.Index+1 {
		return newest, fmt.Errorf("the snapshot that holds entries %d to %d is missing", newest.Index+1, first-1)
	}
	if newest.Index == 0 {
		return newest, nil
	}
	_, source, err := dir.Snapshots.Open(newest.ID)
	if err == nil {
		err = restore(source)
	}
	if err != nil {
		return newest, fmt.Errorf("snapshot %s: %w", newest.ID, err)
	}
	return newest, nil
}
