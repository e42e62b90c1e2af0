package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

const (
	cachedEntries = 512
	// minSnapshotBytes of log make a snapshot due, so that a restart has little
	// to replay. A large state waits for more, in proportion to its size.
	minSnapshotBytes = 32 << 20
	// snapshotPatience outlasts a change of members or of leader, during which Raft declines.
	snapshotPatience = 20 * time.Second
)

// raftLogger keeps the library's chatter, which repeats for every failed
// packet, at debug level. The node reports what an operator should know.
func raftLogger(logger *slog.Logger) hclog.Logger {
	if !logger.Enabled(context.Background(), slog.LevelDebug) {
		return hclog.NewNullLogger()
	}
	out := slog.NewLogLogger(logger.Handler(), slog.LevelDebug).Writer()
	return hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Info, Output: out, DisableTime: true})
}

func raftConfig(cfg Config, self string) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(self)
	c.Logger = raftLogger(cfg.Logger)
	c.HeartbeatTimeout = cfg.timers().election
	c.ElectionTimeout = c.HeartbeatTimeout
	c.LeaderLeaseTimeout = c.HeartbeatTimeout
	// A quiet follower learns of a commit within twice this. Reads that cannot
	// wait so long send a second batch.
	c.CommitTimeout = 20 * time.Millisecond
	c.BatchApplyCh = true
	c.ShutdownOnRemove = false
	c.TrailingLogs = cfg.TrailingEntries
	c.SnapshotThreshold = math.MaxUint64 // takeSnapshots decides
	c.NoSnapshotRestoreOnStart = true    // loadSnapshot does it
	c.NoLegacyTelemetry = true
	return c
}

// openRaft loads the newest snapshot into r and starts Raft on the log after it.
func openRaft(cfg Config, dir *store.Dir, r *replica, t *transport) (_ *raft.Raft, err error) {
	if err := loadSnapshot(dir, r); errors.Is(err, fsm.ErrNewerFormat) {
		return nil, fmt.Errorf("the snapshot in data directory %s cannot be read: %w; run a newer dsm", dir.Path, err)
	} else if err != nil {
		return nil, store.Damaged(dir.Path, err)
	}
	logs, err := raft.NewLogCache(cachedEntries, dir.Log)
	if err != nil {
		return nil, err
	}
	defer func() {
		if cause := recover(); cause != nil { // NewRaft panics on an entry that it cannot read
			err = store.Damaged(dir.Path, errors.New("a log entry is missing or fails its checksum"))
		}
	}()
	rf, err := raft.NewRaft(raftConfig(cfg, r.self.Node), r, logs, dir.Log, dir.Snapshots, t)
	if err != nil {
		return nil, store.Damaged(dir.Path, err)
	}
	dir.Log.HaltOnFailure()
	t.raft.Store(rf)
	return rf, nil
}

// loadSnapshot differs from Raft's own in that it names the cause of a failure,
// and checks that the log carries on where the snapshot ends.
func loadSnapshot(dir *store.Dir, r *replica) error {
	newest, err := dir.Log.NewestSnapshot()
	if err != nil {
		return err
	}
	first, err := dir.Log.FirstIndex()
	if err != nil {
		return err
	}
	if first > newest.Index+1 {
		return fmt.Errorf("the snapshot that holds entries %d to %d is missing", newest.Index+1, first-1)
	}
	if newest.Index == 0 {
		return nil
	}
	_, source, err := dir.Snapshots.Open(newest.ID)
	if err == nil {
		err = r.Restore(source)
	}
	if err != nil {
		return fmt.Errorf("snapshot %s: %w", newest.ID, err)
	}
	return dir.Log.DropSuperseded(newest)
}

// takeSnapshots runs until ctx ends. Raft's own trigger counts entries only,
// and a batch holds anything from no command to a thousand.
func (c *core) takeSnapshots(ctx context.Context) {
	var covered uint64 // replica.logBytes at the last snapshot
	for lastFine := time.Now(); sleep(ctx, c.cfg.SnapshotInterval, nil); {
		newest, err := c.dir.Log.NewestSnapshot()
		bytes := c.replica.logBytes.Load()
		due := c.replica.machine.Index() >= newest.Index+c.cfg.SnapshotEntries ||
			bytes-covered >= max(minSnapshotBytes, uint64(newest.Size)/2)
		if err == nil && due {
			if err = await(ctx, c.raft.Snapshot()); err == nil {
				covered = bytes
				c.counters.snapshots.Add(1)
			}
		}
		if err == nil || errors.Is(err, raft.ErrNothingNewToSnapshot) {
			lastFine = time.Now()
		} else if ctx.Err() == nil && time.Since(lastFine) > snapshotPatience {
			// No promise is at risk: the log is simply kept.
			c.log.Error("cannot take a snapshot, so the log keeps growing", "error", err)
		}
	}
}

// suffrages maps the ids in Raft's latest configuration to whether they vote.
func suffrages(r *raft.Raft) map[string]bool {
	votes := make(map[string]bool)
	for _, s := range r.GetConfiguration().Configuration().Servers {
		votes[string(s.ID)] = s.Suffrage == raft.Voter
	}
	return votes
}

func allVoters(ids []string) raft.Configuration {
	var c raft.Configuration
	for _, id := range ids {
		c.Servers = append(c.Servers, raft.Server{Suffrage: raft.Voter, ID: raft.ServerID(id), Address: raft.ServerAddress(id)})
	}
	return c
}

func quorum(voters int) int { return voters/2 + 1 }
