package cluster

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Inspect describes the data directory of a stopped node, and changes nothing in it.
// If the directory is damaged but its journal is not, that is returned with the error.
func Inspect(cfg Config) (clusterapi.Inspection, error) {
	found, _, _, err := readStopped(cfg)
	if err != nil {
		journal, _ := store.ReadJournal(cfg.DataDir) // err says what is wrong
		return clusterapi.Inspection{Name: cfg.Name, Journal: describeJournal(journal)}, err
	}
	return found, nil
}

// BackupOffline writes a backup of a stopped node, and changes nothing in its data
// directory. The backup has the effect of the whole log, committed or not, and of
// the journal, so no session that the node would refuse is valid in it. The result
// describes the backup.
func BackupOffline(cfg Config, w io.Writer) (clusterapi.Inspection, error) {
	found, m, journal, err := readStopped(cfg)
	if err != nil {
		return found, err
	}
	if found.Time == 0 {
		return found, fmt.Errorf("data directory %s holds nothing of a cluster to back up", cfg.DataDir)
	}
	if err := (&offlineWriter{machine: m}).revoke(journal); err != nil {
		return found, err
	}
	found.Counts, found.Format = m.Counts(), m.Format()
	s := m.Snapshot()
	defer s.Release()
	_, err = s.WriteTo(w)
	return found, err
}

func readStopped(cfg Config) (found clusterapi.Inspection, m *fsm.Machine, journal []store.Pending, err error) {
	dir, err := store.OpenReadOnly(cfg.DataDir)
	if err != nil {
		return found, nil, nil, err
	}
	defer dir.Close()
	id := dir.Identity()
	found = clusterapi.Inspection{Name: cfg.Name, NodeID: id.Node}
	if m, found.Last, err = replay(dir); errors.Is(err, fsm.ErrNewerFormat) {
		return found, nil, nil, fmt.Errorf("data directory %s cannot be read: %w; run a newer dsm", dir.Path, err)
	} else if err != nil {
		return found, nil, nil, store.Damaged(dir.Path, err)
	}
	journal = dir.Journal.After(0)
	found.Format, found.Time, found.Counts = max(dir.Format(), m.Format()), m.Now(), m.Counts()
	found.Journal = describeJournal(journal)
	if found.Last.Index > 0 {
		found.ClusterID = id.Cluster
	}
	warn := func(format string, args ...any) {
		found.Warnings = append(found.Warnings, fmt.Sprintf(format, args...))
	}
	for _, member := range m.Members() {
		if !member.Removed {
			found.Members = append(found.Members, member.Name)
		}
		if member.ID == id.Node && member.Removed {
			warn("this node was removed from its cluster")
		}
		if member.ID == id.Node && member.Name != cfg.Name {
			found.Name = member.Name
			warn("the directory is that of node %s, and the config is for node %s", member.Name, cfg.Name)
		}
	}
	slices.Sort(found.Members)
	if id.Recovering {
		warn("a recovery was interrupted; run dsm recover again")
	}
	if id.Withdrawal != nil {
		warn("this node has stopped serving for good: %s", id.Withdrawal.Reason)
	}
	return found, m, journal, nil
}

// replay gives the state that a recovery would start from, and writes nothing.
func replay(dir *store.Dir) (*fsm.Machine, clusterapi.Position, error) {
	m := fsm.New()
	snapshot, err := restoreNewest(dir, func(source io.ReadCloser) error {
		defer source.Close()
		return m.Restore(source)
	})
	if err != nil {
		return nil, clusterapi.Position{}, err
	}
	end, err := dir.Log.End()
	for index := snapshot.Index + 1; err == nil && index <= end.Index; index++ {
		var log raft.Log
		if err = dir.Log.GetLog(index, &log); err == nil && log.Type == raft.LogCommand {
			var entry fsm.Entry
			if entry, err = fsm.DecodeEntry(log.Data); err == nil && entry.Term == log.Term { // as in replica.Apply
				m.Apply(index, entry)
			}
		}
		if err != nil {
			err = fmt.Errorf("log entry %d cannot be read: %w", index, err)
		}
	}
	return m, end, err
}

func describeJournal(journal []store.Pending) (entries []clusterapi.JournalEntry) {
	for _, p := range journal {
		entries = append(entries, clusterapi.JournalEntry{
			Realm: p.Realm, ID: p.ID, Era: p.Era, Subject: p.Subject, Before: p.Before, Attribution: p.Attribution(), ReceivedAt: p.At,
		})
	}
	slices.SortStableFunc(entries, func(a, b clusterapi.JournalEntry) int { return a.ReceivedAt.Std().Compare(b.ReceivedAt.Std()) })
	return entries
}

// offlineWriter applies commands to a machine that no log feeds. Time stands still
// meanwhile, since a stopped node has no clock that the cluster agreed to.
type offlineWriter struct {
	machine *fsm.Machine
	batches uint64
}

// revoke applies the journal, and finishes every bulk revocation that is under way.
func (w *offlineWriter) revoke(journal []store.Pending) error {
	var byID, bulk []fsm.Command
	for i, p := range journal {
		if next, ok := forReplacement(w.machine, p); ok {
			byID = append(byID, next.Command(w.machine.Format()))
		}
		if !p.IsBulk() {
			byID = append(byID, p.Command(w.machine.Format()))
			continue
		}
		c := p.BulkCommand()
		c.Job = sha256.Sum256(fmt.Appendf(nil, "offline backup %d %d", w.machine.Now(), i))
		if w.machine.Format() < p.Format() {
			c.ReceivedAt = 0 // the backup's format has no place for it
		}
		bulk = append(bulk, c)
	}
	for commands := range slices.Chunk(append(byID, bulk...), journalStep) {
		w.batches++
		// A restore replaces the senders, so this one is forgotten there.
		if w.apply(&fsm.Batch{Node: "offline backup", Boot: 1, Seq: w.batches, Floor: w.batches, Commands: commands}).Ignored {
			return errors.New("the journal's revocations could not be applied")
		}
	}
	for w.machine.Counts().BulkJobs > 0 {
		w.apply(nil)
	}
	return nil
}

func (w *offlineWriter) apply(batch *fsm.Batch) fsm.Applied {
	m := w.machine
	retention, pausedUntil := m.Retention()
	if pausedUntil > m.Now() {
		retention = m.Now().Sub(pausedUntil)
	}
	return m.Apply(m.Index()+1, fsm.Entry{Stamp: m.Now(), Retention: retention, Batch: batch})
}
