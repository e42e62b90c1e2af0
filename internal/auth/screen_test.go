package auth

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestJunkFromAGoodClientsAddressDoesNotKeepItsNewTokenOut(t *testing.T) {
	for name, c := range map[string]struct {
		junk func(sender, attempt int) Source
		good Source
	}{
		"a balancer of connections": {
			junk: func(sender, _ int) Source { return Source{Address: fmt.Sprint("192.0.2.1:", 1000+sender)} },
			good: Source{Address: "192.0.2.1:999"},
		},
		"a balancer of requests": {
			junk: func(sender, attempt int) Source {
				return Source{Address: fmt.Sprint("192.0.2.1:", 1000+500*attempt+sender), ForwardedFor: fmt.Sprintf("2001:db8:%x::%x", sender, attempt)}
			},
			good: Source{Address: "192.0.2.1:1000", ForwardedFor: "198.51.100.1:4711"},
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newScreen()
			show := func(ctx context.Context, token string, source Source, active string) error {
				_, err := s.pass(ctx, token, source, func() (claims, error) { return claims{"active": []byte(active)}, nil })
				return err
			}
			ctx, stop := context.WithCancel(t.Context())
			var junk sync.WaitGroup
			defer junk.Wait()
			defer stop()
			for sender := range 500 {
				junk.Go(func() {
					for i := 0; ctx.Err() == nil; i++ {
						_ = show(ctx, fmt.Sprintf("%04d%04d", sender, i), c.junk(sender, i), "false")
					}
				})
			}
			time.Sleep(screenWait + time.Second)
			for i := range 10 {
				start := time.Now()
				if err := show(ctx, fmt.Sprintf("good%04d", i), c.good, "true"); err != nil || time.Since(start) > 5*junkInterval {
					t.Errorf("behind %s, token %d waited %v: %v", name, i, time.Since(start), err)
				}
				time.Sleep(screenWait)
			}
		})
	}
}
