//go:build !faults

package faults

import "time"

// Wall reads the wall clock.
func Wall() time.Time { return time.Now() }

// DiskWrite is called before each durable write, which fails if it does.
func DiskWrite() error { return nil }

// KillPoint is called just before and just after each durable write.
func KillPoint(Write) {}

// Removed reports whether this build leaves s out.
func Removed(Safeguard) bool { return false }

// Applied is called after each log entry, before the next is applied. The
// function it is given hashes the whole state.
func Applied(uint64, func() [32]byte) {}
