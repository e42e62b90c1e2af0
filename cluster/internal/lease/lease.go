// Package lease implements read leases. It decides when a node may say "valid"
// from its own memory, and tracks which other nodes may be doing so. In this
// package, every lease is a read lease.
package lease

import (
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

// Lease is what a node gains by applying one of its own batches: its state
// holds everything committed before it first sent that batch. The zero Lease
// is never held.
type Lease struct {
	SentAt mono.Time
	Length time.Duration
	Stamp  fsm.Time    // the batch's consensus time, taken no earlier than SentAt
	Clock  mono.Anchor // the quick way to the present, for testing the lease
}

// Left is the time until the lease runs out, negative once it has.
func (l Lease) Left(now mono.Time) time.Duration { return l.SentAt.Add(l.Length).Sub(now) }

// Held reports whether the lease is running.
func (l Lease) Held(now mono.Time) bool { return l.Length > 0 && l.Left(now) > 0 }

// UpperBound is a time that no stamp has reached, for as long as the lease is held.
func (l Lease) UpperBound(now mono.Time) fsm.Time {
	return l.Stamp.Add(MaxAdvance(now.Sub(l.SentAt)))
}

// MaxAdvance bounds how far consensus time moves, short of a step, while d
// passes here: 1% drift, 1% slew, and rounding at both ends.
func MaxAdvance(d time.Duration) fsm.Duration { return fsm.DurationOf(d+d/40) + 2 }

// WithDrift is a wait here that is sure to outlast d on another node's clock.
func WithDrift(d time.Duration) time.Duration { return d + d/80 + time.Millisecond }
