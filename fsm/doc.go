// Package fsm is DSM's replicated state machine: session records, their
// deadlines and indexes, the feed of ended sessions, and snapshots.
//
// The package is pure. It reads no clock, draws no randomness, starts no
// goroutine and does no I/O of its own: time and random bytes arrive inside
// entries, so every node that applies the same entries holds the same state.
// (Hash tables are seeded at random, but nothing observable depends on it.)
package fsm
