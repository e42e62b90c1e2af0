package client

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// inBubble runs a test against a fake cluster, in fake time.
func inBubble(t *testing.T, test func(*testing.T, *fakeCluster)) {
	synctest.Test(t, func(t *testing.T) { test(t, newFakeCluster(t)) })
}

func TestCacheAnswersFromMemoryUntilRevoked(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		cache := f.cache(CacheConfig{})
		for range 600 {
			testkit.NoError(t, cache.Check(t.Context(), "s"))
			time.Sleep(100 * time.Millisecond)
		}
		f.revoke("s")
		synctest.Wait()
		wantErr(t, cache.Check(t.Context(), "s"), ErrRevoked)
		f.wantCalls(routeCheck, 1)
	})
}

func TestCachedAnswersDoNotAllocate(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("valid", time.Hour, time.Minute)
		f.create("revoked", time.Hour, 0)
		f.revoke("revoked")
		cache := f.cache(CacheConfig{})
		testkit.NoError(t, cache.Touch(t.Context(), "valid"))
		allocs := testing.AllocsPerRun(10_000, func() {
			testkit.NoError(t, cache.Check(t.Context(), "valid"))
			testkit.NoError(t, cache.Touch(t.Context(), "valid"))
			wantErr(t, cache.Check(t.Context(), "revoked"), ErrRevoked)
		})
		if allocs != 0 {
			t.Errorf("%v allocations", allocs)
		}
	})
}

func TestCacheFallsBackToCallsWithoutProof(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		cache := f.cache(CacheConfig{})
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.cut(routeFeed, true)
		time.Sleep(defaultStaleness)
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.wantCalls(routeCheck, 3)

		f.cut(routeCheck, true)
		wantErr(t, cache.Check(t.Context(), "s"), ErrUnavailable)
		f.cut(routeFeed, false)
		testkit.NoError(t, cache.WaitFresh(t.Context()))
		testkit.NoError(t, cache.Check(t.Context(), "s"))
	})
}

func TestProofDatesFromTheRequest(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.cache(CacheConfig{})
		f.delay(routeFeed, defaultStaleness)
		time.Sleep(defaultStaleness)
		for range 300 {
			if cache.Fresh() {
				t.Fatal("an answer that was MaxStaleness on its way counts as proof")
			}
			time.Sleep(100 * time.Millisecond)
		}
	})
}

func TestCacheHonoursDeadlines(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Minute, 0)
		cache := f.cache(CacheConfig{})
		f.delay(routeCheck, 3*time.Second)
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		time.Sleep(57 * time.Second)
		wantErr(t, cache.Check(t.Context(), "s"), ErrExpired)
	})
}

func TestSlowAnswerLosesToNewerRevocation(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		f.create("other", time.Hour, 0)
		cache := f.cache(CacheConfig{MaxRevocations: 1})
		f.delay(routeCheck, time.Second)
		time.AfterFunc(time.Second/2, func() {
			f.revoke("s")
			f.revoke("other") // pushes the first out of the list
		})
		wantErr(t, cache.Check(t.Context(), "s"), ErrRevoked)
		wantErr(t, cache.Check(t.Context(), "s"), ErrRevoked)
	})
}

func TestAnswerOlderThanTheBoundAdmitsNobody(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		cache := f.cache(CacheConfig{MaxStaleness: time.Second})
		f.delay(routeCheck, 2*time.Second)
		wantErr(t, cache.Check(t.Context(), "s"), ErrUnavailable)
	})
}

func TestConcurrentMissesShareACall(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		cache := f.cache(CacheConfig{})
		f.delay(routeCheck, time.Second/2)
		var callers sync.WaitGroup
		impatient, cancel := context.WithTimeout(t.Context(), time.Second/4)
		defer cancel()
		callers.Go(func() { _ = cache.Check(impatient, "s") })
		synctest.Wait()
		for range 50 {
			callers.Go(func() {
				if err := cache.Check(t.Context(), "s"); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		f.wantCalls(routeCheck, 2) // the one that was given up, and one for the rest
	})
}

func TestCallerAfterACreateIsNotToldAnEarlierNotFound(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.cache(CacheConfig{})
		f.delay(routeCheck, time.Second/2)
		go func() { _ = cache.Check(t.Context(), "s") }()
		synctest.Wait()
		f.create("s", time.Hour, 0)
		testkit.NoError(t, cache.Check(t.Context(), "s"))
	})
}

func TestCacheForgetsEverythingAfterARestore(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		for _, id := range []string{"cached", "in flight", "back"} {
			f.create(id, time.Hour, 0)
		}
		f.revoke("back")
		cache := f.cache(CacheConfig{})
		testkit.NoError(t, cache.Check(t.Context(), "cached"))
		f.delay(routeCheck, time.Second/2)
		time.AfterFunc(time.Second/4, f.restore)
		testkit.NoError(t, cache.Check(t.Context(), "in flight"))

		f.create("back", time.Hour, 0)
		wantErr(t, cache.Check(t.Context(), "cached"), ErrNotFound)
		wantErr(t, cache.Check(t.Context(), "in flight"), ErrNotFound)
		testkit.NoError(t, cache.Check(t.Context(), "back"))
	})
}

func TestOwnRevocationAppliesAtOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		cache := f.cache(CacheConfig{})
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.cut(routeFeed, true)
		_, err := cache.Revoke(t.Context(), "s", Attribution{})
		testkit.NoError(t, err)
		wantErr(t, cache.Check(t.Context(), "s"), ErrRevoked)
	})
}

func TestEvictionSparesSessionsInUse(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("busy", time.Hour, 0)
		cache := f.cache(CacheConfig{MaxSessions: 50})
		for i := range 500 {
			id := fmt.Sprint(i)
			f.create(id, time.Hour, 0)
			testkit.NoError(t, cache.Check(t.Context(), "busy"))
			testkit.NoError(t, cache.Check(t.Context(), "busy"))
			testkit.NoError(t, cache.Check(t.Context(), id))
		}
		f.wantCalls(routeCheck, 501)
		if n := len(cache.ledger.sessions.byID); n != 50 {
			t.Errorf("holds %d sessions", n)
		}
	})
}

func TestActiveUserNeverTimesOut(t *testing.T) {
	const window = time.Minute
	for _, gap := range []time.Duration{time.Second, window / 2, window - time.Millisecond} {
		t.Run(gap.String(), func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fakeCluster) {
				f.create("s", time.Hour, window)
				cache := f.cache(CacheConfig{})
				for range 5 * window / gap {
					testkit.NoError(t, cache.Touch(t.Context(), "s"))
					time.Sleep(time.Second) // a burst of two, of which the second is merged
					testkit.NoError(t, cache.Touch(t.Context(), "s"))
					time.Sleep(gap)
				}
				time.Sleep(window - gap + window/10 + time.Second)
				wantErr(t, cache.Check(t.Context(), "s"), ErrExpired)
			})
		})
	}
}

func TestActivityIsMerged(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.cache(CacheConfig{})
		for i := range 20 {
			f.create(fmt.Sprint(i), time.Hour, time.Minute)
		}
		for range 601 {
			for i := range 20 {
				testkit.NoError(t, cache.Touch(t.Context(), fmt.Sprint(i)))
			}
			time.Sleep(100 * time.Millisecond)
		}
		f.wantCalls(routeTouch, 20)
		if n := f.count(routeChecks); n < 9 || n > 10 {
			t.Errorf("%d reports in a minute, want one for each tenth of the window", n)
		}
	})
}

func TestActivityOutlivesAnOutageAndAClose(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, time.Minute)
		cache := f.cache(CacheConfig{})
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.cut(routeChecks, true)
		time.Sleep(20 * time.Second)
		testkit.NoError(t, cache.Touch(t.Context(), "s"))
		time.Sleep(10 * time.Second)
		f.cut(routeChecks, false)
		time.Sleep(40 * time.Second)
		testkit.NoError(t, cache.Touch(t.Context(), "s"))
		cache.Close()
		time.Sleep(59 * time.Second)
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.wantCalls(routeTouch, 0)
	})
}

func TestBadCacheConfigIsExplained(t *testing.T) {
	hook := WebhookConfig{URL: "https://app.test/hook", Issuer: "https://dsm.test", Heartbeat: time.Minute}
	for want, cfg := range map[string]CacheConfig{
		"MaxStaleness is 5ns": {MaxStaleness: 5},
		"negative":            {MaxSessions: -1},
		"SealKeys[0] has 5":   {SealKeys: [][]byte{[]byte("short")}},
		"Issuer":              {Webhook: &WebhookConfig{URL: hook.URL}},
		"Audience":            {Webhook: &hook},
		"Heartbeat":           {MaxStaleness: time.Minute, Webhook: &WebhookConfig{URL: "u", Issuer: "i", Audience: "a", Heartbeat: time.Minute}},
	} {
		if _, err := NewCache(&Client{}, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}

func BenchmarkCachedCheck(b *testing.B) {
	f := newFakeCluster(b)
	cache := f.cache(CacheConfig{})
	ids := make([]string, 1024)
	for i := range ids {
		ids[i] = fmt.Sprintf("%022d", i)
		f.create(ids[i], time.Hour, 15*time.Minute)
		testkit.NoError(b, cache.Touch(b.Context(), ids[i]))
	}
	for name, check := range map[string]func(context.Context, string) error{"Check": cache.Check, "Touch": cache.Touch} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			ctx := b.Context()
			for i := 0; b.Loop(); i++ {
				if err := check(ctx, ids[i%1024]); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
