package fsm

import "time"

// Time is a moment of consensus time, in milliseconds since the Unix epoch.
// Zero means "not set".
type Time int64

// Duration is a span of consensus time in milliseconds. Zero means "none".
type Duration int64

// TimeOf converts t, rounding down to a millisecond.
func TimeOf(t time.Time) Time { return Time(t.UnixMilli()) }

// DurationOf converts d, rounding toward zero.
func DurationOf(d time.Duration) Duration { return Duration(d.Milliseconds()) }

// Std returns t in UTC.
func (t Time) Std() time.Time { return time.UnixMilli(int64(t)).UTC() }

// Add returns t+d.
func (t Time) Add(d Duration) Time { return t + Time(d) }

// Sub returns t-u.
func (t Time) Sub(u Time) Duration { return Duration(t - u) }

// Std converts d.
func (d Duration) Std() time.Duration { return time.Duration(d) * time.Millisecond }
