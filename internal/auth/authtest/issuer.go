// Package authtest is an outside issuer for tests. It signs with another JOSE
// library than the one that verifies.
package authtest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"
)

// The credentials that the introspection endpoint wants.
const (
	IntrospectionClient = "dsm"
	IntrospectionSecret = "introspection-secret"
)

// Claims is a JSON object.
type Claims map[string]any

// With returns a copy of c with some members changed. A nil value removes one.
func (c Claims) With(changes Claims) Claims {
	out := maps.Clone(c)
	maps.Copy(out, changes)
	maps.DeleteFunc(out, func(_ string, value any) bool { return value == nil })
	return out
}

// Key is a signing key.
type Key struct {
	ID      string
	Alg     string
	Private crypto.Signer
}

// NewKey makes an ES256 key.
func NewKey(t testing.TB) Key {
	t.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return Key{ID: rand.Text(), Alg: "ES256", Private: private}
}

// JWK returns the public half.
func (k Key) JWK() jose.JSONWebKey { return jose.JSONWebKey{KeyID: k.ID, Key: k.Private.Public()} }

// Sign makes a JWT. An empty typ or key id is left out of the header.
func (k Key) Sign(t testing.TB, typ string, claims Claims) string {
	t.Helper()
	token := jwt.NewWithClaims(jwt.GetSigningMethod(k.Alg), jwt.MapClaims(claims))
	token.Header["typ"], token.Header["kid"] = typ, k.ID
	maps.DeleteFunc(token.Header, func(_ string, value any) bool { return value == "" })
	signed, err := token.SignedString(k.Private)
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

// Issuer serves discovery, keys and introspection on loopback.
type Issuer struct {
	URL string
	// Key is the one published at first.
	Key Key

	mu       sync.Mutex
	keys     []any
	opaque   map[string]Claims
	down     bool
	requests map[string]int
}

// NewIssuer starts an issuer that lasts as long as the test.
func NewIssuer(t testing.TB) *Issuer {
	t.Helper()
	iss := &Issuer{Key: NewKey(t), opaque: map[string]Claims{}, requests: map[string]int{}}
	iss.Publish(iss.Key.JWK())
	server := httptest.NewServer(iss)
	t.Cleanup(server.Close)
	iss.URL = server.URL
	return iss
}

// Publish replaces the members of the key set.
func (iss *Issuer) Publish(keys ...any) {
	iss.mu.Lock()
	defer iss.mu.Unlock()
	iss.keys = keys
}

// Describe sets the introspection reply for a token.
func (iss *Issuer) Describe(token string, reply Claims) {
	iss.mu.Lock()
	defer iss.mu.Unlock()
	iss.opaque[token] = reply
}

// SetDown makes every request fail, or work again.
func (iss *Issuer) SetDown(down bool) {
	iss.mu.Lock()
	defer iss.mu.Unlock()
	iss.down = down
}

// Requests counts the requests for a path, such as /jwks or /introspect.
func (iss *Issuer) Requests(path string) int {
	iss.mu.Lock()
	defer iss.mu.Unlock()
	return iss.requests[path]
}

func (iss *Issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	iss.mu.Lock()
	defer iss.mu.Unlock()
	iss.requests[r.URL.Path]++
	id, secret, _ := r.BasicAuth()
	var reply Claims
	switch {
	case iss.down:
		w.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/.well-known/openid-configuration":
		reply = Claims{"issuer": iss.URL, "jwks_uri": iss.URL + "/jwks", "introspection_endpoint": iss.URL + "/introspect"}
	case r.URL.Path == "/jwks":
		reply = Claims{"keys": iss.keys}
	case r.URL.Path == "/introspect" && id == IntrospectionClient && secret == IntrospectionSecret:
		reply = Claims{"active": false}.With(iss.opaque[r.PostFormValue("token")])
	default:
		w.WriteHeader(http.StatusUnauthorized)
	}
	_ = json.NewEncoder(w).Encode(reply)
}

// AccessClaims are those of a token for the client "svc" and the audience "dsm".
func (iss *Issuer) AccessClaims() Claims {
	return Claims{
		"iss": iss.URL, "aud": "dsm", "sub": "svc", "client_id": "svc", "scope": "session/read",
		"iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix(),
	}
}

// LogoutClaims are those of a logout token for the audience "rp", but for sid and sub.
func (iss *Issuer) LogoutClaims() Claims {
	return Claims{
		"iss": iss.URL, "aud": "rp", "jti": rand.Text(),
		"iat": time.Now().Unix(), "exp": time.Now().Add(2 * time.Minute).Unix(),
		"events": Claims{"http://schemas.openid.net/event/backchannel-logout": Claims{}},
	}
}

// SessionRevokedClaims are those of a CAEP event for the audience "rp".
func (iss *Issuer) SessionRevokedClaims(subject, event Claims) Claims {
	return iss.LogoutClaims().With(Claims{
		"exp": nil, "sub_id": subject,
		"events": Claims{"https://schemas.openid.net/secevent/caep/event-type/session-revoked": event},
	})
}
