// Package wait has the two ways to pass time under a context: for a while, and
// until something is true. Package client imports it, so it imports only the
// standard library.
package wait

import (
	"context"
	"fmt"
	"time"
)

// Sleep returns after d, or sooner if ctx ends. It reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool { return SleepOrWake(ctx, d, nil) }

// SleepOrWake is Sleep that also returns when it can receive from wake, which may be nil.
func SleepOrWake(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-wake:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Until calls check, with a pause of every between calls, until it returns nil.
// Once limit has passed or ctx has ended, it returns check's last error. It
// calls check at least once, and never interrupts it.
func Until(ctx context.Context, limit, every time.Duration, check func() error) error {
	start := time.Now()
	for {
		err := check()
		if err == nil {
			return nil
		}
		if time.Since(start) >= limit || !Sleep(ctx, every) {
			return fmt.Errorf("after %v: %w", time.Since(start).Round(time.Millisecond), err)
		}
	}
}
