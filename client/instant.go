package client

import "time"

// origin is the zero of monotonic readings.
var origin = time.Now()

// An instant is a reading of both local clocks, in nanoseconds. The monotonic
// one stands still while the machine is suspended, and the wall clock can be
// set back, so time has passed as soon as either says so. Neither is ever
// compared with the cluster's clock. The zero instant is in the past.
type instant struct{ mono, wall int64 }

func now() instant {
	t := time.Now()
	return instant{int64(t.Sub(origin)), t.UnixNano()}
}

func (i instant) add(d time.Duration) instant {
	return instant{i.mono + int64(d), i.wall + int64(d)}
}

// before reports whether, at i, neither clock has reached the deadline.
func (i instant) before(deadline instant) bool {
	return i.mono < deadline.mono && i.wall < deadline.wall
}

// since returns the longest time that may have passed from earlier to i.
func (i instant) since(earlier instant) time.Duration {
	return time.Duration(max(i.mono-earlier.mono, i.wall-earlier.wall))
}

// A local clock and the cluster's may differ in rate by 1%, and the cluster's
// slews by up to 1% more. Spans measured on one are widened for the other.
func atLeast(d time.Duration) time.Duration { return d - d/50 }
func atMost(d time.Duration) time.Duration  { return d + d/50 }

// A clusterClock tracks the cluster's time from a single reading of it.
type clusterClock struct {
	read  time.Time // what a node said
	asked instant   // before it said so
}

// latest returns an upper bound on the cluster's time at the given instant.
func (c clusterClock) latest(at instant) time.Time {
	return c.read.Add(atMost(at.since(c.asked)))
}
