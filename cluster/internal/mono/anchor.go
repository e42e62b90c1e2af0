package mono

import "time"

// agreement is how far the wall clock and Go's monotonic clock may part, as they seem
// to when a thread is interrupted between reading them, before a suspension is suspected.
const agreement = 200 * time.Microsecond

// An Anchor reads the clock without a system call, which costs more than all the
// rest of a check. The zero Anchor makes the call.
//
// Go's monotonic clock needs none, but may stop while the machine is suspended. The
// wall clock goes on then. So while the two have advanced alike since the anchor was
// set, there was no suspension. If they have not, for whatever reason, the call is made.
type Anchor struct {
	std  time.Time
	wall int64 // Unix nanoseconds
	at   Time  // read after std, so no reading is too early
}

// NewAnchor is set at the present.
func NewAnchor() Anchor {
	std := time.Now()
	return Anchor{std: std, wall: std.UnixNano(), at: Now()}
}

// Now is [Now], to within a fraction of a millisecond, or later.
func (a *Anchor) Now() Time {
	std := time.Now()
	awake := std.Sub(a.std)
	if a.at == 0 || (time.Duration(std.UnixNano()-a.wall)-awake).Abs() > agreement {
		return Now()
	}
	return a.at.Add(awake)
}
