package client

import (
	"crypto/ecdsa"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const testIssuer = "https://dsm.test"

func (f *fakeCluster) webhookCache() *Cache {
	f.keys["k1"] = newKey(f.t)
	return f.cache(CacheConfig{Webhook: &WebhookConfig{URL: "https://app.test/hook", Issuer: testIssuer}})
}

// message returns the claims of a complete delivery of the feed from a position on.
func (f *fakeCluster) message(from int) (claims jwt.MapClaims) {
	f.change(func() {
		claims = jwt.MapClaims{
			"iss": testIssuer, "aud": "app", "iat": f.now().Unix(), "complete_as_of": f.now().Unix(), "states": []State{Revoked},
			"after": f.cursor(from), "cursor": f.cursor(len(f.feed)), "sessions": f.feed[from:],
		}
	})
	return claims
}

func sign(t testing.TB, claims jwt.MapClaims, typ, kid string, key *ecdsa.PrivateKey) string {
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	token.Header["typ"], token.Header["kid"] = typ, kid
	compact, err := token.SignedString(key)
	testkit.NoError(t, err)
	return compact
}

func post(cache *Cache, body string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	cache.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/hook", strings.NewReader(body)))
	return w
}

func (f *fakeCluster) deliver(cache *Cache, claims jwt.MapClaims) {
	f.t.Helper()
	if w := post(cache, sign(f.t, claims, messageType, "k1", f.keys["k1"])); w.Code != http.StatusNoContent {
		f.t.Fatalf("delivery answered %d: %s", w.Code, w.Body)
	}
}

func TestHeartbeatsKeepTheCacheFresh(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.create("s", 2*time.Hour, 0)
		cache := f.webhookCache()
		for range 720 {
			time.Sleep(defaultHeartbeat)
			testkit.NoError(t, cache.Check(t.Context(), "s"))
			f.deliver(cache, f.message(0))
		}
		f.revoke("s")
		f.deliver(cache, f.message(0))
		wantErr(t, cache.Check(t.Context(), "s"), ErrRevoked)
		f.wantCalls(routeCheck, 1)
		f.wantCalls(routeSubscribe, 1)
		if n := f.count(routeFeed); n > 61 {
			t.Errorf("read the feed %d times in an hour", n)
		}
		cache.Close()
		f.wantCalls(routeLeave, 1)
	})
}

func TestOnlyARecentCompleteMessageIsProof(t *testing.T) {
	for name, spoil := range map[string]func(claims, first jwt.MapClaims){
		"incomplete":   func(claims, _ jwt.MapClaims) { delete(claims, "complete_as_of") },
		"replayed":     func(claims, first jwt.MapClaims) { maps.Copy(claims, first) },
		"beyond a gap": func(claims, _ jwt.MapClaims) { claims["after"], claims["cursor"] = "1-00000001", "1-00000001" },
		"from a replaced cluster": func(claims, _ jwt.MapClaims) {
			claims["after"], claims["cursor"] = "0-00000007", "0-00000007"
		},
		"from the future": func(claims, _ jwt.MapClaims) {
			claims["complete_as_of"] = claims["iat"].(int64) + 3600
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, f *fakeCluster) {
				f.restore()
				cache := f.webhookCache()
				f.cut(routeFeed, true)
				first := f.message(0)
				for range 3 {
					time.Sleep(defaultHeartbeat)
					claims := f.message(0)
					spoil(claims, first)
					f.deliver(cache, claims)
				}
				if cache.Fresh() {
					t.Error("still fresh after three heartbeats")
				}
			})
		})
	}
}

func TestGapIsFilledFromTheFeed(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.webhookCache()
		for _, id := range []string{"missed", "delivered"} {
			f.create(id, time.Hour, 0)
			testkit.NoError(t, cache.Check(t.Context(), id))
			f.revoke(id)
		}
		f.deliver(cache, f.message(1))
		wantErr(t, cache.Check(t.Context(), "delivered"), ErrRevoked)
		time.Sleep(gapPause)
		synctest.Wait()
		wantErr(t, cache.Check(t.Context(), "missed"), ErrRevoked)
		f.wantCalls(routeCheck, 2)
	})
}

func TestSilentSubscriptionIsPutBack(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		f.webhookCache()
		time.Sleep(3*defaultHeartbeat + time.Second)
		f.wantCalls(routeSubscribe, 2)
	})
}

func TestReceiverRefusesWhatIsNotMeantForIt(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.webhookCache()
		f.create("s", time.Hour, 0)
		testkit.NoError(t, cache.Check(t.Context(), "s"))
		f.revoke("s")
		with := func(name string, value any) string {
			claims := f.message(0)
			claims[name] = value
			return sign(t, claims, messageType, "k1", f.keys["k1"])
		}
		for want, body := range map[string]string{
			"compact JWS":     "{}",
			"too large":       strings.Repeat("a", maxMessageBytes+1),
			"type":            sign(t, f.message(0), "at+jwt", "k1", f.keys["k1"]),
			"signature":       sign(t, f.message(0), messageType, "k1", newKey(t)),
			"signing key":     sign(t, f.message(0), messageType, "k9", newKey(t)),
			"issuer":          with("iss", testIssuer+"/realms/other"),
			"audience":        with("aud", "other"),
			"five minutes":    with("iat", f.now().Add(-6*time.Minute).Unix()),
			"revocations out": with("states", []State{Expired}),
			"malformed":       with("sessions", 7),
		} {
			if w := post(cache, body); w.Code < 400 || w.Code == http.StatusGone || !strings.Contains(w.Body.String(), want) {
				t.Errorf("%s: answered %d %s", want, w.Code, w.Body)
			}
		}
		testkit.NoError(t, cache.Check(t.Context(), "s"))
	})
}

func TestReceiverFollowsKeyRotationWithFewFetches(t *testing.T) {
	inBubble(t, func(t *testing.T, f *fakeCluster) {
		cache := f.webhookCache()
		next := newKey(t)
		for range 20 {
			if w := post(cache, sign(t, f.message(0), messageType, "k2", next)); w.Code != http.StatusServiceUnavailable {
				t.Fatalf("an unknown key is answered %d, so the sender will not retry soon", w.Code)
			}
		}
		f.wantCalls(routeKeys, 1)
		f.change(func() { f.keys["k2"] = next })
		time.Sleep(2 * keysMinAge)
		if w := post(cache, sign(t, f.message(0), messageType, "k2", next)); w.Code != http.StatusNoContent {
			t.Fatalf("answered %d: %s", w.Code, w.Body)
		}
	})
}

func TestKeysPathFollowsTheRealm(t *testing.T) {
	for issuer, want := range map[string]string{
		"https://dsm.test":                  "/.well-known/jwks.json",
		"https://realms/dsm":                "/.well-known/jwks.json",
		"https://dsm.test/dsm/realms/north": "/realms/north/.well-known/jwks.json",
	} {
		if got := (WebhookConfig{Issuer: issuer}).keysPath(); got != want {
			t.Errorf("%s: got %s, want %s", issuer, got, want)
		}
	}
}

func FuzzWebhookBody(f *testing.F) {
	cluster := newFakeCluster(f)
	cache := cluster.webhookCache()
	f.Add(sign(f, cluster.message(0), messageType, "k1", newKey(f)))
	f.Add("eyJhbGciOiJub25lIn0.e30.")
	f.Fuzz(func(t *testing.T, body string) {
		if w := post(cache, body); w.Code < 400 {
			t.Errorf("accepted %q", body)
		}
	})
}
