package wait

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestSleepEndsWithItsTimeItsContextOrItsChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		start := time.Now()
		expect := func(live, wantLive bool, wantAt time.Duration) {
			t.Helper()
			if at := time.Since(start); live != wantLive || at != wantAt {
				t.Errorf("returned %v at %v, want %v at %v", live, at, wantLive, wantAt)
			}
		}
		expect(Sleep(ctx, time.Second), true, time.Second)

		wake := make(chan struct{})
		time.AfterFunc(time.Second, func() { close(wake) })
		expect(SleepOrWake(ctx, time.Hour, wake), true, 2*time.Second)

		expect(Sleep(ctx, time.Hour), false, time.Minute)
		expect(Sleep(ctx, 0), false, time.Minute)
	})
}

func TestUntilEndsWithSuccessItsLimitOrItsContext(t *testing.T) {
	notYet := errors.New("not yet")
	for name, c := range map[string]struct {
		trueAt, limit, contextEnds, wantAt time.Duration
		want                               error
	}{
		"success":  {3 * time.Second, time.Hour, time.Hour, 3 * time.Second, nil},
		"no limit": {0, 0, time.Hour, 0, nil},
		"limit":    {time.Hour, time.Minute, time.Hour, time.Minute, notYet},
		"context":  {time.Hour, time.Hour, 1500 * time.Millisecond, 1500 * time.Millisecond, notYet},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), c.contextEnds)
			defer cancel()
			start := time.Now()
			err := Until(ctx, c.limit, time.Second, func() error {
				if time.Since(start) < c.trueAt {
					return notYet
				}
				return nil
			})
			if at := time.Since(start); !errors.Is(err, c.want) || at != c.wantAt {
				t.Errorf("%s: returned %v at %v, want %v at %v", name, err, at, c.want, c.wantAt)
			}
		})
	}
}
