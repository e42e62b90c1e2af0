package auth

import (
	"fmt"
	"time"
)

// clockSkew is how far ahead of ours another clock may be.
const clockSkew = time.Minute

// A Clock tells the time, and whether that is consensus time. If it is not, it is
// the wall clock of a node that has yet to reach a quorum, and may be far off.
type Clock func() (now time.Time, consensus bool)

// moment is one reading of a Clock.
type moment struct {
	time.Time
	consensus bool
}

func (a *Authenticator) now() moment {
	now, consensus := a.clock()
	return moment{now, consensus}
}

// refuse turns a token down for what the time is. On the wall clock's word alone
// the token may well be good, so the error then wraps ErrUnavailable.
func (now moment) refuse(format string, args ...any) error {
	if now.consensus {
		return invalid(format, args...)
	}
	return wallClockError(fmt.Sprintf(format, args...))
}

type wallClockError string

func (wallClockError) Unwrap() error { return ErrUnavailable }

func (e wallClockError) Error() string {
	return "this node has yet to learn the cluster's time, and cannot accept the token by its own wall clock: " + string(e)
}

// continues reports whether what was decided at an earlier moment can still stand:
// the clock is the same one, and has not been set back.
func (now moment) continues(earlier moment) bool {
	return now.consensus == earlier.consensus && earlier.Sub(now.Time) < clockSkew
}

// checkCurrent refuses a token that has expired or is not valid yet.
func checkCurrent(c claims, now moment) error {
	if expiry, ok := c.time("exp"); ok && !now.Before(expiry) {
		return now.refuse("it has expired; get a new one")
	}
	return checkStarted(c, now)
}

func checkStarted(c claims, now moment) error {
	for _, name := range []string{"nbf", "iat"} {
		if t, ok := c.time(name); ok && t.After(now.Add(clockSkew)) {
			return now.refuse("its %s is in the future; check the clocks", name)
		}
	}
	return nil
}
