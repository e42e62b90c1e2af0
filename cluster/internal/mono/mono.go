// Package mono is the monotonic clock that read leases rest on. Unlike the one
// in package time, it keeps counting while the machine is suspended.
package mono

import (
	"time"

	"golang.org/x/sys/unix"
)

// Time is a reading of the clock. It means nothing outside this process.
type Time time.Duration

// Now reads the clock.
func Now() Time {
	var ts unix.Timespec
	if err := unix.ClockGettime(clockID, &ts); err != nil {
		panic("the monotonic clock cannot be read: " + err.Error())
	}
	return Time(ts.Nano())
}

// Add returns t+d.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Since returns the time elapsed since t.
func Since(t Time) time.Duration { return Now().Sub(t) }
