package cluster

import (
	"context"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// This file has what a node answers about the store's values from memory. A write
// that changes anything is an fsm.WriteValues, which Submit fences like a revocation.

// ReadValue is Check for a key of the store. Unlike an unknown session, a miss is
// told from memory, since the first write of a key is fenced too.
func (n *Node) ReadValue(ctx context.Context, key fsm.ValueKey) (v fsm.Value, r clusterapi.Reading, err error) {
	v, l := n.value(key)
	if now := l.Clock.Now(); l.Held(now) && (!v.Found() || v.Deadline() > l.UpperBound(now)) {
		r = n.reading(l, now)
	} else if r, err = n.barrierReading(ctx); err == nil {
		v, _ = n.value(key)
	}
	if err == nil && v.Found() {
		err = r.Undecided(v.Deadline())
	}
	if err != nil {
		return fsm.Value{}, r, err
	}
	return v, r, nil
}

// value is period for a value, which a journalled revocation of one of its sessions ends.
func (n *Node) value(key fsm.ValueKey) (fsm.Value, lease.Lease) {
	if n.journal.len() == 0 {
		return n.replica.readLease.Value(key, nil)
	}
	return n.replica.readLease.Value(key, n.journal.overlay)
}

// UseValueLater is TouchLater for a value that ReadValue has just found. It declines,
// and the caller should commit the use, for the same reasons. It also declines an
// extension that turns out to shorten one which is still waiting here, or that repeats a
// write whose fence may be unfinished: another node could then give an older value.
func (n *Node) UseValueLater(key fsm.ValueKey, v fsm.Value, r clusterapi.Reading, use clusterapi.ValueUse) bool {
	switch {
	case use.Touch && !n.canWait(v.SessionDeadline, r):
		return false
	case use.Extends() && (!n.canWait(v.Expires, r) || !n.replica.fencedValues.has(v.Version)):
		return false
	}
	added, full := n.batcher.valueUses.add(key, &v, r.Now, use)
	if full {
		n.batcher.want(false)
	}
	return added
}

// fencedVersions knows the versions of values that no node can go back on: each
// has applied the write, doubts its key, or has no read lease.
type fencedVersions struct {
	// through is a version that every holder has said, in a batch, that it has applied.
	through atomic.Uint64
	// own has the latest versions whose fence this node has finished itself, each
	// at its remainder. It spares a writer the wait for the holders' next batches.
	own [4096]atomic.Uint64
}

func (f *fencedVersions) has(version uint64) bool {
	return version <= f.through.Load() || f.own[version%uint64(len(f.own))].Load() == version
}

func (f *fencedVersions) finished(version uint64) { f.own[version%uint64(len(f.own))].Store(version) }

// seenByAll is called only by the applier. A node that gains a read lease later does
// so by a later entry, so through never has to fall.
func (f *fencedVersions) seenByAll(version uint64) { f.through.Store(max(f.through.Load(), version)) }
