//go:build !linux

package mono

import "golang.org/x/sys/unix"

// On macOS, CLOCK_MONOTONIC counts time asleep.
const clockID = unix.CLOCK_MONOTONIC
