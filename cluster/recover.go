package cluster

import (
	"errors"
	"fmt"
	"os"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Recover turns the data directory of a stopped node into a new cluster with
// that node as its only voter. Writes that the node had not received are lost,
// and ones that it had received but that never committed take effect. The
// cluster gets a new id, so its former members can return only as empty nodes.
func Recover(cfg Config) error { return recoverDir(cfg, func(*fsm.Machine) {}) }

// RecoverAndResetClock is Recover, and sets consensus time back to this node's wall
// clock if it is ahead of that: see [fsm.Machine.ResetClock].
func RecoverAndResetClock(cfg Config) (reset clusterapi.ClockReset, err error) {
	if cfg, err = cfg.withDefaults(); err != nil {
		return reset, err
	}
	err = recoverDir(cfg, func(m *fsm.Machine) {
		reset = resetClock(m, fsm.TimeOf(cfg.wall()), fsm.Attribution{By: "dsm recover", Via: "dsm recover"})
	})
	return reset, err
}

// recoverDir calls amend on the recovered state, before that is stored.
func recoverDir(cfg Config, amend func(*fsm.Machine)) (err error) {
	if cfg, err = cfg.withDefaults(); err != nil {
		return err
	}
	if entries, err := os.ReadDir(cfg.DataDir); err != nil || len(entries) == 0 {
		return fmt.Errorf("data directory %s holds nothing to recover", cfg.DataDir)
	}
	dir, err := openDir(cfg, func(error) {}) // each failure is also returned
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	id := dir.Identity()
	if id.Cluster == "" {
		return fmt.Errorf("data directory %s never belonged to a cluster", cfg.DataDir)
	}
	r := &recovering{amend: amend, replica: newReplica(dir, cfg.Lease, func(error) {})}
	if err := loadSnapshot(dir, r.replica); err != nil {
		return store.Damaged(dir.Path, err)
	}
	// The new id comes first: under the old one, a lone voter could meet its former
	// cluster. Until the log has been rewritten too, the node refuses to start.
	err = dir.UpdateIdentity(func(id *store.Identity) {
		id.Cluster, id.Founders, id.Peers = store.NewID(), nil, nil
		id.FoundingEpoch, id.Withdrawal, id.Recovering = 0, nil, true
	})
	if err != nil {
		return err
	}
	return rewriteLog(cfg, dir, r, id)
}

// rewriteLog replaces the log by a snapshot of r in which this node is the only
// voter. If it fails with nothing changed, it puts the former identity back.
func rewriteLog(cfg Config, dir *store.Dir, r *recovering, former store.Identity) error {
	before, err := dir.Snapshots.Newest()
	if err != nil {
		return err
	}
	_, transport := raft.NewInmemTransport(raft.ServerAddress(former.Node))
	err = raft.RecoverCluster(raftConfig(cfg, former.Node), r, dir.Log, dir.Stable, pastTheEnd{dir.Snapshots}, transport, consensus.AllVoters([]string{former.Node}))
	if err == nil {
		return dir.UpdateIdentity(func(id *store.Identity) { id.Recovering = false })
	}
	err = fmt.Errorf("recover %s: %w", cfg.DataDir, err)
	if now, listErr := dir.Snapshots.Newest(); listErr != nil || now.ID != before.ID {
		return err
	}
	return errors.Join(err, dir.UpdateIdentity(func(id *store.Identity) { *id = former }))
}

// pastTheEnd stores a snapshot one index further on. At the index of an existing
// one, only the wall clock would say which is newer, and that may have been set back.
type pastTheEnd struct{ raft.SnapshotStore }

func (s pastTheEnd) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, t raft.Transport) (raft.SnapshotSink, error) {
	return s.SnapshotStore.Create(version, index+1, term, members, membersIndex, t)
}

// recovering is a replica whose snapshot begins a new epoch, so that caching clients resync.
type recovering struct {
	*replica
	amend func(*fsm.Machine)
	err   error
}

func (r *recovering) Apply(log *raft.Log) any {
	if _, err := fsm.DecodeEntry(log.Data); err != nil && r.err == nil {
		r.err = fmt.Errorf("log entry %d: %w", log.Index, err)
	}
	if r.err != nil {
		return nil
	}
	return r.replica.Apply(log)
}

func (r *recovering) Snapshot() (raft.FSMSnapshot, error) {
	if r.err != nil {
		return nil, r.err
	}
	r.amend(r.machine)
	r.machine.NewEpoch(r.machine.Now())
	return r.replica.Snapshot()
}
