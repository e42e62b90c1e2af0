// Package faults is the seam through which fault tests bend a node's wall
// clock and disk, and remove its safeguards. All of that needs the build tag
// "faults"; without it every function here is a constant or a plain call.
package faults

// Safeguard names a mechanism that a test build can leave out, to show that
// the checkers notice.
type Safeguard string

// The safeguards that can be removed.
const (
	Fence       Safeguard = "fence"
	LeaseTest   Safeguard = "lease"
	Dedup       Safeguard = "dedup"
	ClockGuard  Safeguard = "clock"
	EveryNotice Safeguard = "webhook"
)
