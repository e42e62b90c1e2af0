package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func rsaKey(t *testing.T, id string, bits int) authtest.Key {
	t.Helper()
	private, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		t.Fatal(err)
	}
	return authtest.Key{ID: id, Alg: "RS256", Private: private}
}

func TestUnusableKeysAreSkipped(t *testing.T) {
	iss := authtest.NewIssuer(t)
	good, short := rsaKey(t, "shared", 2048), rsaKey(t, "short", 1024)
	_, edPrivate, _ := ed25519.GenerateKey(rand.Reader)
	ed := authtest.Key{ID: "shared", Alg: "EdDSA", Private: edPrivate}
	forEncryption, leaked := authtest.NewKey(t), authtest.NewKey(t)
	iss.Publish(
		object{"kty": "EC", "crv": "secp256k1", "x": "AA", "y": "AA"}, object{"kty": "OKP", "crv": "Ed448", "x": "AA"}, 7, nil,
		jose.JSONWebKey{KeyID: forEncryption.ID, Key: forEncryption.Private.Public(), Use: "enc"},
		jose.JSONWebKey{KeyID: leaked.ID, Key: leaked.Private},
		short.JWK(), ed.JWK(),
		jose.JSONWebKey{KeyID: good.ID, Key: good.Private.Public(), Algorithm: "RS256"},
	)
	f := newFixture(t, trusting(iss.URL, ""))
	f.view().issuers[0].remote.fetches.SetLimit(rate.Inf)
	unnamed, otherAlg := good, good
	unnamed.ID, otherAlg.Alg = "", "PS256"
	for _, key := range []authtest.Key{good, ed, unnamed} {
		f.accept(key.Sign(t, "", iss.AccessClaims()))
	}
	for _, key := range []authtest.Key{short, forEncryption, leaked, otherAlg} {
		f.refuse(key.Sign(t, "", iss.AccessClaims()), ErrKey)
	}
}

func TestKeyRotation(t *testing.T) {
	for name, sameID := range map[string]bool{"new kid": false, "same kid": true} {
		t.Run(name, func(t *testing.T) {
			iss := authtest.NewIssuer(t)
			f := newFixture(t, trusting(iss.URL, ""))
			old := iss.Key.Sign(t, "", iss.AccessClaims())
			f.accept(old)
			next := authtest.NewKey(t)
			if sameID {
				next.ID = iss.Key.ID
			}
			iss.Publish(next.JWK())
			f.accept(next.Sign(t, "", iss.AccessClaims()))
			f.advance(recheckJWT)
			f.refuse(old, ErrKey)
		})
	}
}

func TestWithdrawnKeyIsNoticedWithoutANewOne(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	f.accept(iss.Key.Sign(t, "", iss.AccessClaims()))
	iss.Publish(authtest.NewKey(t).JWK())
	keys := &f.view().issuers[0].remote.keys
	keys.Store(&keySet{keys: keys.Load().keys, fetched: time.Now().Add(-keyMaxAge)})
	testkit.Eventually(t, func() error {
		if _, err := f.Authenticate(t.Context(), iss.Key.Sign(t, "", iss.AccessClaims())); err == nil {
			return errors.New("the withdrawn key is still accepted")
		}
		return nil
	})
}

func TestUnknownKeysDoNotFloodTheIssuer(t *testing.T) {
	t.Parallel()
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	start := time.Now()
	var strangers sync.WaitGroup
	for i := range 100 {
		token := authtest.NewKey(t).Sign(t, "", iss.AccessClaims())
		if i < keyFetchBurst {
			f.refuse(token, ErrKey)
			continue
		}
		strangers.Go(func() {
			if _, err := f.Authenticate(t.Context(), token); err == nil {
				t.Error("a stranger's key was accepted")
			}
		})
	}
	strangers.Wait()
	if n, most := iss.Requests("/jwks"), keyFetchBurst+int(time.Since(start)/keyFetchInterval); n > most {
		t.Errorf("%d fetches, want at most %d", n, most)
	}
}

func TestForgeriesDoNotGetALogoutUnderANewKeyRefused(t *testing.T) {
	t.Parallel()
	for name, sameID := range map[string]bool{"new kid": false, "same kid": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			iss := authtest.NewIssuer(t)
			f := newFixture(t, trusting(iss.URL, ""))
			for range keyFetchBurst {
				f.refuse(authtest.NewKey(t).Sign(t, "", iss.AccessClaims()), ErrKey)
			}
			next := authtest.NewKey(t)
			if sameID {
				next.ID = iss.Key.ID
			}
			iss.Publish(next.JWK())
			logout := next.Sign(t, "", iss.LogoutClaims().With(object{"sid": "s"}))
			iss.SetDown(true)
			if _, err := f.VerifyLogout(t.Context(), logout); !errors.Is(err, ErrUnavailable) {
				t.Errorf("while the keys cannot be fetched: %v", err)
			}
			iss.SetDown(false)
			if _, err := f.VerifyLogout(t.Context(), logout); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestAFetchFromBeforeATokenCameDoesNotRefuseIt(t *testing.T) {
	iss := authtest.NewIssuer(t)
	next, read, release := authtest.NewKey(t), make(chan struct{}), make(chan struct{})
	var first sync.Once
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		iss.ServeHTTP(w, r) // it is sent when this returns
		first.Do(func() { close(read); <-release })
	}))
	defer keys.Close()
	f := newFixture(t, trusting(iss.URL, fmt.Sprintf("jwks_url: %q", keys.URL+"/jwks")))
	f.view().issuers[0].remote.refreshKeys()
	<-read
	iss.Publish(next.JWK())
	time.AfterFunc(50*time.Millisecond, func() { close(release) })
	f.accept(next.Sign(t, "", iss.AccessClaims()))
}

func TestIssuerOutage(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	f.view().issuers[0].remote.fetches.SetLimit(rate.Inf)
	token := iss.Key.Sign(t, "", iss.AccessClaims())
	iss.SetDown(true)
	f.refuse(token, ErrUnavailable)
	iss.SetDown(false)
	f.accept(token)

	iss.SetDown(true)
	f.load(trusting(iss.URL, "policies: [rolling]"))
	stranger := authtest.NewKey(t)
	f.refuse(stranger.Sign(t, "", iss.AccessClaims()), ErrUnavailable)
	stranger.ID = iss.Key.ID
	f.refuse(stranger.Sign(t, "", iss.AccessClaims()), ErrKey)
	if got := f.accept(token).DefaultPolicy(); got != "rolling" {
		t.Errorf("default policy after the reload = %s", got)
	}
}

func TestSilentIssuerIsGivenUpOn(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	t.Cleanup(server.Close)
	iss := authtest.NewIssuer(t)
	newFixture(t, trusting(server.URL, "")).refuse(iss.Key.Sign(t, "", iss.AccessClaims().With(object{"iss": server.URL})), ErrUnavailable)
}

func TestDiscoveryOverTLS(t *testing.T) {
	plain := authtest.NewIssuer(t)
	for name, tc := range map[string]struct {
		issuerPath, keysPath string
		want                 error
	}{
		"RFC 8414 metadata":       {"/tenant", "/jwks", nil},
		"another issuer's":        {"/other", "/jwks", ErrUnavailable},
		"keys without TLS":        {"/tenant", "", ErrUnavailable},
		"redirect that drops TLS": {"/tenant", "/moved", ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			mux := http.NewServeMux()
			server := httptest.NewTLSServer(mux)
			t.Cleanup(server.Close)
			metadata := object{"issuer": server.URL + tc.issuerPath, "jwks_uri": server.URL + tc.keysPath}
			if tc.keysPath == "" {
				metadata["jwks_uri"] = plain.URL + "/jwks"
			}
			mux.Handle("/jwks", plain)
			mux.Handle("/moved", http.RedirectHandler(plain.URL+"/jwks", http.StatusFound))
			mux.HandleFunc("/.well-known/oauth-authorization-server/tenant", func(w http.ResponseWriter, _ *http.Request) {
				_ = json.NewEncoder(w).Encode(metadata)
			})
			caFile := filepath.Join(t.TempDir(), "ca.pem")
			if err := os.WriteFile(caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
				t.Fatal(err)
			}
			f := newFixture(t, trusting(server.URL+"/tenant", fmt.Sprintf("ca_file: %q", caFile)))
			token := plain.Key.Sign(t, "", plain.AccessClaims().With(object{"iss": server.URL + "/tenant"}))
			if tc.want == nil {
				f.accept(token)
			} else {
				f.refuse(token, tc.want)
			}
		})
	}
}

func FuzzSigningKeys(f *testing.F) {
	f.Add(`[{"kty":"RSA","n":"AQAB","e":"AQAB"},{"kty":"oct","k":"AA"},{"kty":"EC","crv":"P-256"},null]`)
	f.Fuzz(func(t *testing.T, members string) {
		keys, _ := signingKeys(claims{"keys": json.RawMessage(members)})
		for _, key := range keys {
			if !key.IsPublic() {
				t.Errorf("kept a %T", key.Key)
			}
		}
	})
}
