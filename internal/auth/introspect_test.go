package auth

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
)

func introspection(more string) string {
	return fmt.Sprintf("introspection: {client_id: %s, client_secret: %s, %s}", authtest.IntrospectionClient, authtest.IntrospectionSecret, more)
}

func active(iss *authtest.Issuer) object { return iss.AccessClaims().With(object{"active": true}) }

func TestIntrospectionIsCachedForABoundedTime(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, introspection("cache: 5m")))
	iss.Describe("revoked-later", active(iss))
	iss.Describe("short-lived", active(iss).With(object{"exp": time.Now().Add(2 * time.Minute).Unix()}))
	for range 3 {
		f.accept("short-lived")
		if p := f.accept("revoked-later"); p.Caller != iss.URL+" svc" || p.Scopes != ScopeRead {
			t.Errorf("principal = %+v", p)
		}
	}
	if n := iss.Requests("/introspect"); n != 2 {
		t.Errorf("%d introspections of two tokens", n)
	}
	iss.Describe("revoked-later", nil)
	f.advance(2 * time.Minute)
	f.refuse("short-lived", ErrInvalid)
	f.advance(3 * time.Minute)
	f.refuse("revoked-later", ErrInvalid)
}

func TestActiveIsNotEnough(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, introspection("")))
	for token, changes := range map[string]object{
		"inactive":       {"active": false},
		"text-for-true":  {"active": "true"},
		"refresh-token":  {"token_use": "refresh_token"},
		"other-audience": {"aud": "other"},
		"no-audience":    {"aud": nil},
		"other-issuer":   {"iss": "https://op.example"},
		"end-user":       {"sub": "alice", "username": "alice"},
	} {
		iss.Describe(token, active(iss).With(changes))
		f.refuse(token, ErrInvalid)
	}
}

func TestIntrospectionOutageIsNotARefusal(t *testing.T) {
	iss := authtest.NewIssuer(t)
	iss.Describe("opaque", active(iss))
	f := newFixture(t, trusting(iss.URL, introspection("")))
	iss.SetDown(true)
	f.refuse("opaque", ErrUnavailable)
	iss.SetDown(false)
	f.accept("opaque")

	f.load(strings.Replace(trusting(iss.URL, introspection("")), authtest.IntrospectionSecret, "wrong", 1))
	f.refuse("opaque", ErrUnavailable)
}

func TestTokensAreShownOnlyToIssuersThatMayHaveMadeThem(t *testing.T) {
	ory, other := authtest.NewIssuer(t), authtest.NewIssuer(t)
	f := newFixture(t, clusterSecret+fmt.Sprintf(
		"realms: {a: {issuers: [{issuer: %q, audience: dsm, %s}]}, b: {issuers: [{issuer: %q, audience: dsm, %s}]}}",
		ory.URL, introspection("token_prefix: ory_"), other.URL, introspection("")))
	ory.Describe("ory_1", active(ory))
	other.Describe("plain", active(other))
	if a, b := f.accept("ory_1").Realm, f.accept("plain").Realm; a != "a" || b != "b" {
		t.Errorf("realms = %s, %s", a, b)
	}
	f.refuse("dsm_a-session-token", ErrInvalid)
	f.refuse(authtest.NewKey(t).Sign(t, "", object{"iss": "https://op.example"}), ErrIssuer)
	if a, b := ory.Requests("/introspect"), other.Requests("/introspect"); a != 1 || b != 1 {
		t.Errorf("the issuers saw %d and %d tokens, want one each", a, b)
	}
}

// Ory Hydra's discovery names no introspection endpoint, and that endpoint takes no credentials.
func TestIntrospectionWithoutDiscoveryOrCredentials(t *testing.T) {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer": %q}`, server.URL)
	})
	mux.HandleFunc("/admin/oauth2/introspect", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"active": %t, "aud": ["dsm"], "client_id": "svc", "sub": "svc", "token_use": "access_token"}`, r.Header["Authorization"] == nil)
	})
	at := func(url string) string { return trusting(server.URL, fmt.Sprintf("introspection: {url: %q}", url)) }
	newFixture(t, at(server.URL+"/admin/oauth2/introspect")).accept("ory_at_1")

	for config, advice := range map[string]string{
		trusting(server.URL, "introspection: {}"):     "has no introspection_endpoint; set the issuer's introspection.url",
		at(server.URL + "/oauth2/introspect"):         "404 Not Found; check the issuer's introspection.url",
		at(authtest.NewIssuer(t).URL + "/introspect"): "401 Unauthorized; set the issuer's introspection.client_id",
	} {
		f := newFixture(t, config)
		log := f.captureLog()
		if f.refuse("ory_at_1", ErrUnavailable); !strings.Contains(log.String(), advice) {
			t.Errorf("the log does not say %q: %s", advice, log)
		}
	}
}

func TestAReloadTakesGrantsFromTokensThatWereCached(t *testing.T) {
	iss := authtest.NewIssuer(t)
	iss.Describe("opaque", active(iss))
	for _, token := range []string{"opaque", iss.Key.Sign(t, "", iss.AccessClaims())} {
		f := newFixture(t, trusting(iss.URL, introspection("cache: 5m")))
		before := f.accept(token)
		if before.Scopes != ScopeRead || !before.MayUsePolicy("default") || f.Outdated(&before) {
			t.Errorf("with no lists: %+v", before)
		}
		f.load(trusting(iss.URL, "scopes: [], policies: [], "+introspection("cache: 5m")))
		if p := f.accept(token); p.Scopes != 0 || p.MayUsePolicy("default") || !f.Outdated(&before) {
			t.Errorf("with empty lists: %+v", p)
		}
		f.load(clusterSecret + loginRealm)
		f.refuse(token, ErrInvalid)
	}
}
