package client

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestCatchUpHearsOfRevocationsThatAreOnTheirWay(t *testing.T) {
	for name, feedIsCut := range map[string]bool{"from the feed": false, "by calls without it": true} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fakeCluster) {
				f.create("ended", time.Hour, 0)
				f.create("other", time.Hour, 0)
				cache := f.cache(CacheConfig{})
				testkit.NoError(t, cache.Check(t.Context(), "ended"))
				testkit.NoError(t, cache.Check(t.Context(), "other"))

				// The poll in flight brings a proof from before the revocation, and brings it late.
				f.delay(routeFeed, time.Second)
				f.change(f.announce)
				synctest.Wait()
				f.delay(routeFeed, 0)
				f.cut(routeFeed, feedIsCut)
				f.revoke("ended")
				testkit.NoError(t, cache.Check(t.Context(), "ended"))

				ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
				defer cancel()
				if cache.CatchUp(ctx); feedIsCut {
					time.Sleep(time.Second) // until the old proof has come
				}
				if cache.Fresh() == feedIsCut {
					t.Errorf("fresh is %v", cache.Fresh())
				}
				wantErr(t, cache.Check(t.Context(), "ended"), ErrRevoked)
				f.cut(routeFeed, false)
				testkit.NoError(t, cache.WaitFresh(t.Context()))
				calls := f.count(routeCheck)
				testkit.NoError(t, cache.Check(t.Context(), "other"))
				f.wantCalls(routeCheck, calls)
			})
		})
	}
}
