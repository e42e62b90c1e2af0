package client

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

var (
	oldKey     = bytes.Repeat([]byte("o"), minSealKey)
	currentKey = bytes.Repeat([]byte("c"), minSealKey)
	sealing    = CacheConfig{SealKeys: [][]byte{currentKey}}
)

func sealID(t *testing.T, cache *Cache, id string) string {
	t.Helper()
	sealed, err := cache.Seal(t.Context(), id)
	testkit.NoError(t, err)
	return sealed
}

func wantOpen(t *testing.T, cache *Cache, sealed string, want error) {
	t.Helper()
	_, err := cache.Open(t.Context(), sealed)
	wantErr(t, err, want)
}

func TestAnotherReplicaOpensASealWithoutACall(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		const id = "a/b;c é"
		f.create(id, time.Hour, 0)
		sealed := sealID(t, f.cache(sealing), id)
		replica := f.cache(sealing)
		if got, err := replica.Open(t.Context(), sealed); got != id || err != nil {
			t.Fatalf("got %q, %v", got, err)
		}
		f.revoke(id)
		synctest.Wait()
		wantOpen(t, replica, sealed, ErrRevoked)
		wantOpen(t, f.cache(sealing), sealed, ErrRevoked)
		f.wantCalls(routeCheck, 1)
	})
}

func TestSealGivesNoMoreThanTheClusterWould(t *testing.T) {
	for name, c := range map[string]struct {
		then func(*fakeCluster)
		want error
	}{
		"past its deadline": {func(*fakeCluster) { time.Sleep(time.Hour) }, ErrExpired},
		"after a restore":   {(*fakeCluster).restore, ErrNotFound},
		"with its revocation evicted": {func(f *fakeCluster) {
			time.Sleep(10 * time.Minute)
			f.revoke("s")
			f.create("other", time.Hour, 0)
			f.revoke("other")
		}, ErrRevoked},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fakeCluster) {
				f.create("s", time.Hour, 0)
				sealed := sealID(t, f.cache(sealing), "s")
				c.then(f)
				wantOpen(t, f.cache(CacheConfig{SealKeys: sealing.SealKeys, MaxRevocations: 1}), sealed, c.want)
			})
		})
	}
}

func visit(m Middleware, sealed string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	if sealed != "" {
		r.AddCookie(&http.Cookie{Name: "__Host-session", Value: sealed})
	}
	m.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, SessionID(r.Context()))
	})).ServeHTTP(w, r)
	return w
}

func cookieOf(t *testing.T, w *httptest.ResponseRecorder) *http.Cookie {
	t.Helper()
	cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
	testkit.NoError(t, err)
	return cookie
}

func TestMiddlewareKeepsLogoutApartFromOutage(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, 0)
		m := Middleware{Cache: f.cache(sealing)}
		login := httptest.NewRecorder()
		testkit.NoError(t, m.SetCookie(t.Context(), login, "s"))
		cookie := cookieOf(t, login)
		if !cookie.Secure || !cookie.HttpOnly {
			t.Errorf("the default cookie is %v", cookie)
		}
		expect := func(sealed string, status int) {
			t.Helper()
			w := visit(m, sealed)
			if w.Code != status || (w.Body.String() == "s") != (status == http.StatusOK) || w.Header().Get("Set-Cookie") != "" {
				t.Fatalf("got %d %v %s, want %d", w.Code, w.Header(), w.Body, status)
			}
		}
		expect(cookie.Value, http.StatusOK)
		expect("", http.StatusUnauthorized)
		expect("s", http.StatusUnauthorized)

		f.cut(routeFeed, true)
		f.cut(routeTouch, true)
		time.Sleep(defaultStaleness)
		expect(cookie.Value, http.StatusServiceUnavailable)
		f.cut(routeTouch, false)
		f.revoke("s")
		expect(cookie.Value, http.StatusUnauthorized)
	})
}

func TestMiddlewareRenewsTheCookie(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, time.Minute)
		sealed := sealID(t, f.cache(CacheConfig{SealKeys: [][]byte{oldKey}}), "s")
		m := Middleware{Cache: f.cache(CacheConfig{SealKeys: [][]byte{currentKey, oldKey}})}
		time.Sleep(30 * time.Second)
		sealed = cookieOf(t, visit(m, sealed)).Value // under the new key
		time.Sleep(40 * time.Second)
		w := visit(m, sealed)
		sealed = cookieOf(t, w).Value // with the deadline that the first visit earned
		if w.Header().Get("Cache-Control") != "private" {
			t.Error("a shared cache may keep the cookie")
		}
		wantOpen(t, f.cache(sealing), sealed, nil)
		f.wantCalls(routeCheck, 1)
	})
}

func TestPassiveMiddlewareIsNotActivity(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", time.Hour, time.Minute)
		m := Middleware{Cache: f.cache(CacheConfig{}), Passive: true, ID: func(*http.Request) string { return "s" }}
		for _, want := range []int{http.StatusOK, http.StatusUnauthorized} {
			time.Sleep(31 * time.Second)
			if w := visit(m, ""); w.Code != want {
				t.Fatalf("got %d, want %d", w.Code, want)
			}
		}
	})
}

func BenchmarkMiddleware(b *testing.B) {
	f := newFakeCluster(b)
	f.create("s", time.Hour, 0)
	m := Middleware{Cache: f.cache(sealing)}
	g, err := m.Cache.guarantee(b.Context(), "s")
	testkit.NoError(b, err)
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	user := newOwner("dsm_token", "user-17", []string{"cart", "pay"}, bindNothing, Device{})
	r.AddCookie(&http.Cookie{Name: "__Host-session", Value: m.Cache.sealKeys.seal(seal{g, user})})
	served := 0
	guarded := m.RequireScope("pay", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { served++ }))
	for b.Loop() {
		guarded.ServeHTTP(w, r)
	}
	if served != b.N {
		b.Fatalf("admitted %d of %d", served, b.N)
	}
}
