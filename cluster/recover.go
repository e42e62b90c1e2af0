package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// Recover turns the data directory of a stopped node into a new cluster with
// that node as its only voter. Writes that the node had not received are lost,
// and ones that it had received but that never committed take effect. The
// cluster gets a new id, so its former members can return only as empty nodes.
//
// It refuses if another survivor that answers has more. It first keeps a copy of
// the directory, and adds those survivors' journals to the node's own.
func Recover(cfg Config) error {
	_, err := RecoverWith(context.Background(), cfg, clusterapi.RecoverOptions{})
	return err
}

// RecoverWith is Recover with all its options. ctx limits only the search for other survivors.
func RecoverWith(ctx context.Context, cfg Config, options clusterapi.RecoverOptions) (done clusterapi.Recovered, err error) {
	if cfg, err = cfg.withDefaults(); err != nil {
		return done, err
	}
	done, journals, err := prepareRecovery(ctx, cfg, options)
	if err != nil {
		return done, err
	}
	err = recoverDir(cfg, journals, func(m *fsm.Machine) {
		if options.ResetClock {
			done.Clock = resetClock(m, fsm.TimeOf(cfg.wall()), fsm.Attribution{By: "dsm recover", Via: "dsm recover"})
		}
	})
	return done, err
}

// prepareRecovery decides whether to go on, and only then writes: the copy. It
// also returns the messages of the other survivors' journals.
func prepareRecovery(ctx context.Context, cfg Config, options clusterapi.RecoverOptions) (r clusterapi.Recovered, journals [][]byte, err error) {
	if entries, err := os.ReadDir(cfg.DataDir); errors.Is(err, fs.ErrNotExist) || err == nil && len(entries) == 0 {
		return r, nil, fmt.Errorf("data directory %s holds nothing to recover", cfg.DataDir)
	}
	dir, err := store.OpenReadOnly(cfg.DataDir)
	if err != nil {
		return r, nil, err
	}
	defer dir.Close()
	id := dir.Identity()
	if r.Last, err = dir.Log.End(); err != nil {
		return r, nil, err
	}
	if id.Cluster == "" || r.Last.Index == 0 {
		return r, nil, fmt.Errorf("data directory %s never belonged to a cluster", cfg.DataDir)
	}
	// Under a wrong secret, every survivor would seem to be down.
	if err := dir.CheckSecret(id, cfg.Secrets.Keys(secret.Fingerprint)); err != nil {
		return r, nil, err
	}
	r.Journalled = dir.Journal.Len()
	if r.Others, journals, err = askSurvivors(ctx, cfg, id, r.Last); err != nil || ctx.Err() != nil {
		return r, nil, cmp.Or(err, ctx.Err())
	}
	var objections []string
	for _, s := range r.Others {
		if s.Objection != "" && !options.Force {
			objections = append(objections, s.Objection)
		}
	}
	if len(objections) > 0 {
		return r, nil, fmt.Errorf("%w to recover node %s (%s), and changed nothing:\n%s", clusterapi.ErrRefused, cfg.Name, r.Last, strings.Join(objections, "\n"))
	}
	if options.Confirm != nil {
		if err := options.Confirm(r.RecoveryPlan); err != nil {
			return r, nil, err
		}
	}
	r.Copy, err = dir.KeepCopy(cfg.wall())
	return r, journals, err
}

// recoverDir calls amend on the recovered state, before that is stored.
func recoverDir(cfg Config, journals [][]byte, amend func(*fsm.Machine)) (err error) {
	dir, err := openDir(cfg, func(error) {}) // each failure is also returned
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	id := dir.Identity()
	r := &recovering{amend: amend, replica: newReplica(dir, cfg.Lease, func(error) {})}
	if err := loadSnapshot(dir, r.replica); err != nil {
		return store.Damaged(dir.Path, err)
	}
	own := &journal{entries: dir.Journal, replica: r.replica, clusterID: func() string { return id.Cluster }, maxFormat: cfg.MaxFormat}
	var untaken error
	for _, msg := range journals {
		untaken = cmp.Or(own.receive(msg), untaken)
	}
	if untaken != nil {
		cfg.Logger.Warn("some revocations of the other survivors' journals were not copied, and take effect only when those nodes rejoin", "error", untaken)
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
