package cluster

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
)

func raftConfig(cfg Config, self string) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(self)
	c.Logger = consensus.Logger(cfg.Logger)
	c.HeartbeatTimeout = cfg.timers().election
	c.ElectionTimeout = c.HeartbeatTimeout
	c.LeaderLeaseTimeout = c.HeartbeatTimeout
	// A quiet follower learns of a commit within twice this. A read that cannot
	// wait so long sends a second batch, whose append carries the commit index.
	c.CommitTimeout = 20 * time.Millisecond
	// Without pipelining, this is all that a follower gets in one round trip. Raft's 64
	// leave one that is half a second away behind a busy cluster for good.
	c.MaxAppendEntries = 256
	c.BatchApplyCh = true
	c.ShutdownOnRemove = false
	c.TrailingLogs = cfg.TrailingEntries
	c.SnapshotThreshold = math.MaxUint64 // the snapshotter decides
	c.NoSnapshotRestoreOnStart = true    // loadSnapshot does it
	c.NoLegacyTelemetry = true
	return c
}

// openRaft loads the newest snapshot into r and starts Raft on the log after it.
func openRaft(cfg Config, dir *store.Dir, logs *logCache, r *replica, t raft.Transport) (_ *raft.Raft, err error) {
	if err := loadSnapshot(dir, r); errors.Is(err, fsm.ErrNewerFormat) {
		return nil, fmt.Errorf("the snapshot in data directory %s cannot be read: %w; run a newer dsm", dir.Path, err)
	} else if err != nil {
		return nil, store.Damaged(dir.Path, err)
	}
	defer func() {
		if cause := recover(); cause != nil { // NewRaft panics on an entry that it cannot read
			err = store.Damaged(dir.Path, errors.New("a log entry is missing or fails its checksum"))
		}
	}()
	rf, err := raft.NewRaft(raftConfig(cfg, r.self.Node), r, logs, dir.Stable, dir.Snapshots, t)
	if err != nil {
		return nil, store.Damaged(dir.Path, err)
	}
	dir.Disk.HaltRaftOnFailure()
	return rf, nil
}
