package client

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// asReleased returns a seal as the first release would have made it.
func asReleased(sealed string) string {
	keys := sealKeys{currentKey}
	s, _, _ := keys.open(sealed)
	s.state, s.date = untold, s.date.Truncate(time.Second)
	return keys.seal(s)
}

// forEachRelease runs a test with today's seals, and with those of the first release.
func forEachRelease(t *testing.T, test func(t *testing.T, f *fakeCluster, sealOf func(*Cache, string) string)) {
	for name, convert := range map[string]func(string) string{"today": func(s string) string { return s }, "released": asReleased} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fakeCluster) {
				test(t, f, func(c *Cache, id string) string { return convert(sealID(t, c, id)) })
			})
		})
	}
}

func TestASealFromBeforeABindIsRefused(t *testing.T) {
	forEachRelease(t, func(t *testing.T, f *fakeCluster, sealOf func(*Cache, string) string) {
		f.visit("s")
		login, watched := f.cache(sealing), f.cache(sealing)
		planted := sealOf(login, "s")
		for range 60 {
			wantOpen(t, watched, planted, nil)
			time.Sleep(100 * time.Millisecond)
		}
		f.wantCalls(routeCheck, 3) // to seal it, at first sight, and once that was stale
		wantOpen(t, login, planted, nil)

		f.bind("s")
		own := sealID(t, login, "s") // at once, while the cache still has the session as a visitor's
		wantOpen(t, login, planted, ErrInvalidToken)
		wantOpen(t, f.cache(sealing), planted, ErrInvalidToken)

		shownOwn := f.cache(sealing)
		calls := f.count(routeCheck)
		wantOpen(t, shownOwn, own, nil)
		f.wantCalls(routeCheck, calls)
		wantOpen(t, shownOwn, planted, ErrInvalidToken)

		time.Sleep(defaultStaleness)
		wantOpen(t, watched, planted, ErrInvalidToken)
		wantOpen(t, watched, own, nil)
	})
}

func TestARefusedSealIsNeitherRenewedNorActivity(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.visit("s")
		planted := sealID(t, f.cache(sealing), "s")
		f.bind("s") // in the same millisecond
		w := visit(Middleware{Cache: f.cache(sealing)}, planted)
		time.Sleep(time.Minute)
		if w.Code != http.StatusUnauthorized || w.Header().Get("Set-Cookie") != "" {
			t.Errorf("got %d %v", w.Code, w.Header())
		}
		f.wantCalls(routeTouch, 0)
		f.wantCalls(routeChecks, 0)
	})
}

func TestASealMadeAfterABindIgnoresACallFromBeforeIt(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.visit("s")
		cache := f.cache(sealing)
		f.delay(routeCheck, 100*time.Millisecond)
		checked := make(chan error)
		go func() { checked <- cache.Check(t.Context(), "s") }()
		synctest.Wait()
		f.bind("s")
		wantOpen(t, f.cache(sealing), sealID(t, cache, "s"), nil)
		testkit.NoError(t, <-checked)
	})
}

func TestASealNamesOneSessionAndNotAnID(t *testing.T) {
	forEachRelease(t, func(t *testing.T, f *fakeCluster, sealOf func(*Cache, string) string) {
		f.create("s", time.Hour, 0)
		first := f.cache(sealing)
		kept := sealOf(first, "s")
		f.revoke("s")
		time.Sleep(3 * time.Hour)
		f.create("s", time.Hour, 0)
		wantOpen(t, first, kept, ErrInvalidToken)
		current, shownCurrent := sealID(t, first, "s"), f.cache(sealing)
		wantOpen(t, shownCurrent, current, nil)
		wantOpen(t, shownCurrent, kept, ErrInvalidToken)

		// After a restore an id can come back even with the same mandatory expiry.
		f.restore()
		time.Sleep(time.Minute)
		f.create("s", 59*time.Minute, 0)
		wantOpen(t, first, current, ErrInvalidToken)
	})
}

func TestAReleasedSealCostsOneCallAndIsRenewed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		released := asReleased(sealID(t, f.cache(sealing), "s"))
		m := Middleware{Cache: f.cache(sealing), Passive: true}
		renewed := cookieOf(t, visit(m, released)).Value
		time.Sleep(time.Minute)
		wantOpen(t, m.Cache, released, nil)
		wantOpen(t, f.cache(sealing), renewed, nil)
		f.wantCalls(routeCheck, 2)
	})
}

func TestSealsCostFewCallsInFormat1AndBindsCountOnceItRises(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.change(func() { f.format1 = true })
		login, replica := f.cache(sealing), f.cache(sealing)
		var seals []string
		for _, id := range []string{"a", "b", "c"} {
			f.visit(id)
			seals = append(seals, sealID(t, login, id))
		}
		for _, sealed := range seals {
			wantOpen(t, replica, sealed, nil)
		}
		f.wantCalls(routeCheck, len(seals)+1)

		f.change(func() { f.format1 = false })
		time.Sleep(time.Millisecond)
		f.bind("c")
		time.Sleep(defaultStaleness)
		wantOpen(t, replica, seals[2], ErrInvalidToken)
		wantOpen(t, replica, seals[1], nil)
	})
}

func TestAUsersSealDoesNotOutliveARestoreToBeforeTheBind(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.visit("s")
		backup := *f.sessions["s"]
		time.Sleep(time.Minute)
		f.bind("s")
		first := sealID(t, f.cache(sealing), "s")
		f.restore()
		f.change(func() { f.sessions["s"] = &backup })
		wantOpen(t, f.cache(sealing), first, ErrInvalidToken)

		time.Sleep(time.Minute)
		f.bind("s") // to another user
		replica := f.cache(sealing)
		wantOpen(t, replica, sealID(t, f.cache(sealing), "s"), nil)
		wantOpen(t, replica, first, ErrInvalidToken)
	})
}
