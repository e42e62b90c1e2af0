package cluster

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/discovery"
	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// replica is this node's copy of the state, and Raft's FSM. It also tracks what
// follows from each applied entry: read leases, the end of doubts, and the time.
type replica struct {
	self      lease.BatchID // without a Seq
	machine   *fsm.Machine
	readLease *lease.Local
	holders   lease.Holders
	fatal     func(error)
	wall      func() time.Time
	gap       clockGap

	fencedValues fencedVersions

	// raiseFormat records the format in the data directory. Its failure is fatal by itself.
	raiseFormat func(int) error

	latest atomic.Pointer[stamped] // the last entry applied in full
	anchor atomic.Pointer[anchor]  // the last of this boot's batches applied

	ownApplied   notifier // one of this boot's batches has been applied
	news         notifier // see Node.News
	backlog      notifier // the state machine has work left for later entries
	reportWanted notifier // a command waits for some node to report an attempt

	logMeter logMeter
	installs atomic.Uint64 // snapshots loaded or received

	foundingEpoch atomic.Int64 // see noteFounding
}

// stamped is an entry, when it was applied here, and consensus time after it.
type stamped struct {
	store.Arrival
	stamp fsm.Time
}

// anchor ties consensus time to Go's monotonic clock, the cheapest to read.
type anchor struct {
	stamp fsm.Time
	at    time.Time
	// delay is the time from the batch's first sending until at. The stamp may be
	// that much older than at: an entry can wait out an outage in the log.
	delay time.Duration
}

// newAnchor is for a batch that has just been applied. One that has waited out an outage
// says little of the present, so the node keeps its earlier estimate as far as the batch
// allows. Going back to the stamp, it would take a provider's logout for one from the future.
func newAnchor(stamp fsm.Time, delay time.Duration, estimate fsm.Time) *anchor {
	if delay > requestBudget {
		kept := min(max(estimate.Sub(stamp), 0), fsm.DurationOf(delay))
		stamp, delay = stamp.Add(kept), delay-kept.Std()
	}
	return &anchor{stamp, time.Now(), delay}
}

var _ raft.ConfigurationStore = (*replica)(nil)

func newReplica(dir *store.Dir, leaseLength time.Duration, fatal func(error)) *replica {
	m, id := fsm.New(), dir.Identity()
	r := &replica{
		self: lease.BatchID{Node: id.Node, Boot: id.Boot}, machine: m, readLease: lease.NewLocal(m, leaseLength),
		raiseFormat: dir.RaiseFormat, fatal: fatal, wall: faults.Wall,
	}
	r.latest.Store(&stamped{})
	return r
}

// Apply returns an fsm.Applied, or nil for an entry that was passed over.
func (r *replica) Apply(log *raft.Log) any {
	entry, err := fsm.DecodeEntry(log.Data)
	if err != nil {
		r.fatal(clusterapi.Permanent(fmt.Errorf("cannot apply log entry %d: %w", log.Index, err)))
		select {} // going on without it would make this node diverge
	}
	r.logMeter.add(log.Index, len(log.Data))
	if entry.Term != log.Term {
		// Its leader was deposed and re-elected between stamping and appending it,
		// so its stamp and its fence say nothing about the entries in between.
		r.machine.Skip(log.Index)
		return nil
	}
	_ = r.raiseFormat(entry.Format) // first, so that the directory is never behind the machine
	applied := r.machine.Apply(log.Index, entry)
	r.noteFounding()
	now := mono.Now()
	r.latest.Store(&stamped{store.Arrival{Index: log.Index, Term: log.Term, At: now}, r.machine.Now()})
	if b := entry.Batch; b != nil {
		r.checkBoot(b.Node, b.Boot)
		if !applied.Ignored {
			r.noteBatch(b, entry.Stamp, now)
		}
	}
	if applied.News {
		r.news.notify()
	}
	if applied.ReportWanted {
		r.reportWanted.notify()
	}
	if r.machine.Backlog() {
		r.backlog.notify()
	}
	faults.Applied(log.Index, r.machine.Hash)
	return applied
}

// checkBoot is given the sender of each batch. It stops this node if the log shows
// a start of it that its data directory does not know of.
func (r *replica) checkBoot(node string, boot uint64) {
	if node == r.self.Node && store.Supersedes(boot, r.self.Boot) {
		r.fatal(discovery.RolledBack())
	}
}

// noteBatch records the read lease that an applied batch grants or gives back.
func (r *replica) noteBatch(b *fsm.Batch, stamp fsm.Time, now mono.Time) {
	if b.Release {
		r.holders.Release(b.Node)
	} else {
		r.holders.Grant(b.Node, b.Lease.Std(), stamp, now)
	}
	if version := r.machine.ValueVersion(); version != 0 {
		r.holders.Saw(b.Node, b.SeenVersion)
		r.fencedValues.seenByAll(r.holders.SeenByAll(r.self.Node, version, stamp, now))
	}
	own := b.Node == r.self.Node && b.Boot == r.self.Boot
	if own {
		r.anchor.Store(newAnchor(stamp, r.readLease.SinceSending(b.Seq, now), r.now()))
	}
	r.readLease.Applied(lease.BatchID{Node: b.Node, Boot: b.Boot, Seq: b.Seq}, own, stamp)
	if own {
		r.ownApplied.notify()
	}
}

// StoreConfiguration lets Raft snapshot right after a membership change.
func (r *replica) StoreConfiguration(index uint64, _ raft.Configuration) { r.machine.Skip(index) }

func (r *replica) Snapshot() (raft.FSMSnapshot, error) { return snapshot{r.machine.Snapshot()}, nil }

func (r *replica) Restore(source io.ReadCloser) error {
	defer source.Close()
	// A snapshot that Raft sent twice may be older than the state that the read
	// lease vouches for. Everything is doubted again afterwards, because a batch
	// sent while the snapshot was being read would end the first doubt.
	r.readLease.DoubtAll()
	defer r.readLease.DoubtAll()
	if err := r.machine.Restore(source); err != nil {
		return err
	}
	_ = r.raiseFormat(r.machine.Format())
	now := mono.Now()
	for _, s := range r.machine.Senders() {
		if r.checkBoot(s.Node, s.Boot); s.Lease > 0 {
			r.holders.Grant(s.Node, s.Lease.Std(), s.LastStamp, now)
		}
	}
	r.latest.Store(&stamped{store.Arrival{At: now}, r.machine.Now()})
	r.installs.Add(1)
	r.news.notify()
	return nil
}

// leaseHolders lists the nodes that may be answering from state older than this one's.
func (r *replica) leaseHolders() []lease.Holder {
	return r.holders.Outstanding(r.latest.Load().stamp, mono.Now())
}

// lastOwnApplied is when a batch of this boot was last applied here, or the zero time.
func (r *replica) lastOwnApplied() time.Time {
	if a := r.anchor.Load(); a != nil {
		return a.at
	}
	return time.Time{}
}

func (r *replica) hasLease() bool { return r.readLease.Lease().Held(mono.Now()) }

func (r *replica) leaseLeft() time.Duration { return max(0, r.readLease.Lease().Left(mono.Now())) }

// estimate gives consensus time. Until this boot has had a batch applied, the
// state may be a replay of the past. The wall clock is then the better guess, and known is false.
func (r *replica) estimate() (now fsm.Time, known bool) {
	if a := r.anchor.Load(); a != nil {
		return a.stamp.Add(fsm.DurationOf(time.Since(a.at))), true
	}
	return fsm.TimeOf(r.wall()), false
}

func (r *replica) now() fsm.Time {
	now, _ := r.estimate()
	return now
}

// clocks reads the wall clock, and its distance ahead of consensus time if that is known.
func (r *replica) clocks() (wall time.Time, skew time.Duration, known bool) {
	now, known := r.estimate()
	if wall = r.wall(); known {
		skew = fsm.TimeOf(wall).Sub(now).Std()
	}
	return wall, skew, known
}

// estimateDelay is the most by which estimate may trail consensus time.
func (r *replica) estimateDelay() time.Duration {
	if a := r.anchor.Load(); a != nil {
		return a.delay
	}
	return 0
}

// skew is the wall clock minus consensus time.
func (r *replica) skew() time.Duration {
	_, skew, _ := r.clocks()
	return skew
}

func (r *replica) member(id string) (fsm.Member, bool) {
	for _, m := range r.machine.Members() {
		if m.ID == id {
			return m, true
		}
	}
	return fsm.Member{}, false
}

type snapshot struct{ *fsm.Snapshot }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	_, err := s.WriteTo(sink) // Raft closes or cancels the sink
	return err
}
