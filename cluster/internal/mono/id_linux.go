package mono

import "golang.org/x/sys/unix"

// Linux's CLOCK_MONOTONIC stops during suspension.
const clockID = unix.CLOCK_BOOTTIME
