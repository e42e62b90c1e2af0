package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// maxReaders bounds one caller's reads that wait for a batch.
const maxReaders = 8192

// settled reports whether a period, read under l, can be told to a caller
// without waiting. An end is final, so it needs no read lease. "Valid" needs one,
// and a deadline that no stamp can have reached.
func settled(p fsm.Period, l lease.Lease, now mono.Time, maxStale time.Duration) bool {
	if p.State != fsm.Active {
		return p.State.Ended()
	}
	held := l.Left(now) > -maxStale || faults.Removed(faults.LeaseTest)
	return l.Length > 0 && held && p.Deadline > l.UpperBound(now)
}

// reading dates an answer that was read under l.
func (n *Node) reading(l lease.Lease, now mono.Time) clusterapi.Reading {
	if l.Length == 0 {
		return clusterapi.Reading{Now: max(n.Now(), n.State().Now()), ClockGap: n.replica.gap.get()}
	}
	return clusterapi.Reading{Now: l.UpperBound(now), ClockGap: n.replica.gap.get()}
}

// undecided fails if a period is active by consensus time, but has ended by the
// voters' clocks, which have jumped ahead and may be right.
func undecided(r clusterapi.Reading, periods ...fsm.Period) error {
	for _, p := range periods {
		if p.State != fsm.Active {
			continue
		}
		if err := r.Undecided(p.Deadline); err != nil {
			return err
		}
	}
	return nil
}

// period reads a session as this node knows it, its journal included, together with
// the read lease that vouches for it.
func (n *Node) period(key fsm.Key) (fsm.Period, lease.Lease) {
	if n.journal.len() == 0 {
		return n.replica.readLease.Period(key)
	}
	r, l, _ := n.record(byKey(key))
	return r.Period, l
}

// record is period for the whole record that find returns.
func (n *Node) record(find func(*fsm.Machine) fsm.Record) (r fsm.Record, l lease.Lease, journalled bool) {
	// The journal is read under the read lease's lock, which an entry's commit needs
	// before the entry can leave. So a revocation is in the journal, in doubt or in the state.
	r, l = n.replica.readLease.Record(func(m *fsm.Machine) fsm.Record {
		r := find(m)
		journalled = n.journal.overlay(&r)
		return r
	})
	return r, l, journalled
}

// byKey finds a record by its key, which is set even if the session is unknown.
func byKey(key fsm.Key) func(*fsm.Machine) fsm.Record {
	return func(m *fsm.Machine) fsm.Record {
		r := m.Record(key)
		r.Key = key
		return r
	}
}

// Check says where a session stands. It answers from memory when it can, and
// otherwise after a Barrier. A maxStale above zero accepts a read lease that
// ran out at most that long ago, and with it the risk of missing a revocation.
func (n *Node) Check(ctx context.Context, key fsm.Key, maxStale time.Duration) (fsm.Period, clusterapi.Reading, error) {
	p, l := n.period(key)
	if maxStale > 0 && n.journal.mayCoverOnceBound(p) {
		maxStale = 0
	}
	now := l.Clock.Now()
	if settled(p, l, now, maxStale) {
		r := n.reading(l, now)
		if left := l.Left(now); p.State == fsm.Active && left <= 0 && maxStale > 0 {
			r.Stale, r.Age = true, -left
		}
		return p, r, undecided(r, p)
	}
	r, err := n.barrierReading(ctx)
	if err != nil {
		return fsm.Period{}, r, err
	}
	p, _ = n.period(key)
	return p, r, undecided(r, p)
}

// CheckMany is Check for each id, with one barrier at most.
func (n *Node) CheckMany(ctx context.Context, realm string, ids []string) ([]fsm.Period, clusterapi.Reading, error) {
	periods := make([]fsm.Period, len(ids))
	var unsettled []int
	var latest lease.Lease
	// Each answer need only have been true at some moment of the call.
	start := mono.Now()
	for i, id := range ids {
		p, l := n.period(fsm.Key{Realm: realm, ID: id})
		if periods[i] = p; !settled(p, l, max(start, l.SentAt), 0) {
			unsettled = append(unsettled, i)
		} else if l.Length > 0 {
			latest = l
		}
	}
	if len(unsettled) == 0 {
		r := n.reading(latest, mono.Now())
		return periods, r, undecided(r, periods...)
	}
	r, err := n.barrierReading(ctx)
	if err != nil {
		return nil, r, err
	}
	for _, i := range unsettled {
		periods[i], _ = n.period(fsm.Key{Realm: realm, ID: ids[i]})
	}
	return periods, r, undecided(r, periods...)
}

// CheckRecord is Check for a session's whole record.
func (n *Node) CheckRecord(ctx context.Context, key fsm.Key) (fsm.Record, clusterapi.Reading, error) {
	return n.checkRecord(ctx, byKey(key), func(*fsm.Record) bool { return true })
}

// CheckToken is Check for the session that has a token of the given family. The
// caller compares secret with the record's current one: they differ only if
// the token really is not current.
func (n *Node) CheckToken(ctx context.Context, realm string, family, secret fsm.Digest) (fsm.Record, clusterapi.Reading, error) {
	find := func(m *fsm.Machine) fsm.Record { return m.RecordByToken(realm, family) }
	return n.checkRecord(ctx, find, func(r *fsm.Record) bool { return r.State.Ended() || r.Token.Current == secret })
}

func (n *Node) checkRecord(ctx context.Context, find func(*fsm.Machine) fsm.Record, expected func(*fsm.Record) bool) (fsm.Record, clusterapi.Reading, error) {
	record, l, _ := n.record(find)
	if now := l.Clock.Now(); settled(record.Period, l, now, 0) && expected(&record) {
		r := n.reading(l, now)
		return record, r, undecided(r, record.Period)
	}
	r, err := n.barrierReading(ctx)
	if err != nil {
		return fsm.Record{}, r, err
	}
	record, _, _ = n.record(find)
	return record, r, undecided(r, record.Period)
}

// barrierReading waits for a barrier. The state is then true as of a moment
// within the call, whatever the read lease and the doubts.
func (n *Node) barrierReading(ctx context.Context) (clusterapi.Reading, error) {
	if err := n.Barrier(ctx); err != nil {
		return clusterapi.Reading{}, err
	}
	return n.reading(n.replica.readLease.Lease(), mono.Now()), nil
}

// Barrier returns once State holds every write that was answered before the call.
func (n *Node) Barrier(ctx context.Context) error {
	place, ok := n.waitingReads.Take(fair.CallerOf(ctx))
	if !ok {
		n.shed.Add(1)
		return errOverloaded
	}
	defer place.Leave()
	if err := n.failFast(ctx, n.replica.lastOwnApplied()); err != nil {
		return err
	}
	n.barriers.Add(1)
	ctx, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	if n.ctx.Err() != nil || !n.batcher.barrier(ctx) {
		return fmt.Errorf("%w: %s", clusterapi.ErrUnavailable, n.obstacle())
	}
	return nil
}

// Sync returns once State holds every revocation that was answered before the
// call. With a read lease and no doubts, that is at once.
func (n *Node) Sync(ctx context.Context) error {
	if n.journal.len() > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, requestBudget)
		defer cancel()
		if n.failFast(ctx, n.replica.lastOwnApplied()) != nil || !n.journal.awaitEmpty(ctx) {
			return fmt.Errorf("%w: this node holds revocations that await a quorum", clusterapi.ErrUnavailable)
		}
	}
	if n.replica.readLease.Undoubted().Held(mono.Now()) {
		return nil
	}
	return n.Barrier(ctx)
}

// Complete returns a recent time as of which State holds every revocation, if
// the node has a read lease and an empty journal. Stamps rise with the log, so
// what the node doubts is all later than that time.
func (n *Node) Complete() (asOf fsm.Time, ok bool) {
	r := n.replica
	return r.latest.Load().stamp, n.journal.len() == 0 && r.hasLease()
}

// News returns a channel that is closed when the feed, a subscription, a key
// ring or a bulk revocation may have changed. Take it before reading them.
func (n *Node) News() <-chan struct{} { return n.replica.news.next() }
