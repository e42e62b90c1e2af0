package auth

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
)

type object = authtest.Claims

// trusting is a configuration whose realm "acme" trusts an issuer, with more keys for its entry.
func trusting(url, more string) string {
	return clusterSecret + fmt.Sprintf("realms: {acme: {issuers: [{issuer: %q, audience: dsm, logout_audience: rp, %s}]}}", url, more)
}

func TestServiceTokensOfRealIssuersAreAccepted(t *testing.T) {
	iss := authtest.NewIssuer(t)
	base := iss.AccessClaims().With(object{"sub": nil, "client_id": nil, "scope": nil})
	const both = "session/read session/update"
	list := strings.Fields(both)
	for name, tc := range map[string]struct {
		typ, config string
		claims      object
	}{
		"RFC 9068":   {typ: "application/AT+JWT", claims: object{"sub": "svc", "client_id": "svc", "scope": both}},
		"Keycloak":   {typ: "JWT", claims: object{"typ": "Bearer", "sub": "9f1c", "azp": "svc", "aud": []string{"account", "dsm"}, "preferred_username": "service-account-svc", "scope": "profile " + both}},
		"by roles":   {typ: "JWT", config: "scope_claim: resource_access.dsm.roles", claims: object{"typ": "Bearer", "sub": "9f1c", "azp": "svc", "scope": "session/audit", "resource_access": object{"dsm": object{"roles": list}}}},
		"Entra v1":   {typ: "JWT", claims: object{"sub": "9f1c", "oid": "9f1c", "appid": "svc", "roles": list}},
		"Entra v2":   {typ: "JWT", claims: object{"sub": "9f1c", "idtyp": "app", "azp": "svc", "roles": list}},
		"Okta":       {claims: object{"sub": "svc", "cid": "svc", "scp": list}},
		"Auth0":      {typ: "JWT", claims: object{"sub": "svc@clients", "azp": "svc", "scope": both}},
		"Hydra":      {typ: "JWT", claims: object{"sub": "svc", "client_id": "svc", "scp": list}},
		"Ping":       {claims: object{"client_id": "svc", "scope": list}},
		"no client":  {claims: object{"sub": "svc", "scope": both}},
		"URL claim":  {config: "scope_claim: 'https://a.example/may'", claims: object{"client_id": "svc", "https://a.example/may": list}},
		"listed sub": {config: "service_subjects: [robot]", claims: object{"sub": "robot", "sid": "1", "client_id": "svc", "scope": both}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newFixture(t, trusting(iss.URL, tc.config)).accept(iss.Key.Sign(t, tc.typ, base.With(tc.claims)))
			if p.Realm != "acme" || p.ClientID != "svc" || p.Caller != iss.URL+" svc" || p.Scopes != ScopeRead|ScopeUpdate {
				t.Errorf("principal = %+v", p)
			}
		})
	}
	t.Run("Cognito", func(t *testing.T) {
		claims := base.With(object{"aud": nil, "sub": "dsm", "client_id": "dsm", "token_use": "access", "scope": "api/session/read session/audit"})
		if got := newFixture(t, trusting(iss.URL, "scope_prefix: api/")).accept(iss.Key.Sign(t, "", claims)).Scopes; got != ScopeRead {
			t.Errorf("scopes = %v", got)
		}
	})
}

func TestOtherTokensOfATrustedIssuerAreRefused(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	f.accept(iss.Key.Sign(t, "JWT", iss.AccessClaims()))
	for name, changes := range map[string]object{
		"another issuer":     {"iss": iss.URL + "/"},
		"another audience":   {"aud": []string{"other"}},
		"no audience":        {"aud": nil},
		"expired":            {"exp": time.Now().Unix() - 1},
		"no expiry":          {"exp": nil},
		"EXP":                {"exp": nil, "EXP": time.Now().Unix() + 600},
		"not yet valid":      {"nbf": time.Now().Unix() + 600},
		"nobody":             {"sub": nil, "client_id": nil},
		"client with a CRLF": {"sub": nil, "client_id": "a\r\nb"},
		"bound to a key":     {"cnf": object{"jkt": "x"}},
		"ID token":           {"nonce": "n"},
		"ID token, hybrid":   {"at_hash": "h"},
		"Keycloak ID token":  {"typ": "ID"},
		"Cognito ID token":   {"token_use": "id"},
		"Entra ID token":     {"client_id": nil, "scope": nil, "roles": []string{"session/read"}},
		"untyped event":      {"events": object{}},
		"RFC 9068 user":      {"sub": "alice"},
		"user with roles":    {"sub": "alice", "scope": nil, "roles": []string{"session/invalidate"}},
		"user with a login":  {"auth_time": 1},
		"Keycloak user":      {"typ": "Bearer", "sub": "9f1c", "sid": "s", "preferred_username": "service-account-svc"},
		"Keycloak, no sid":   {"typ": "Bearer", "sub": "9f1c", "preferred_username": "alice"},
		"Entra user":         {"sub": "9f1c", "scope": nil, "scp": "session/read", "roles": []string{"x"}},
		"Okta user":          {"sub": "alice", "client_id": nil, "cid": "svc", "uid": "00u"},
		"Auth0 user":         {"sub": "auth0|1", "client_id": nil, "azp": "svc"},
		"user, no client":    {"sub": "alice", "client_id": nil, "email": "alice@example.com"},
	} {
		t.Run(name, func(t *testing.T) {
			newFixture(t, trusting(iss.URL, "")).refuse(iss.Key.Sign(t, "JWT", iss.AccessClaims().With(changes)), ErrInvalid)
		})
	}
	for _, typ := range []string{"logout+jwt", "application/secevent+jwt", "dsm-events+jwt", "id_token+jwt"} {
		f.refuse(iss.Key.Sign(t, typ, iss.AccessClaims()), ErrInvalid)
	}
}

func TestUnsignedAndSymmetricTokensAreRefused(t *testing.T) {
	iss := authtest.NewIssuer(t)
	iss.Publish(object{"kty": "oct", "k": "MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3ODlhYmNkZWY"})
	f := newFixture(t, trusting(iss.URL, ""))
	for method, key := range map[jwt.SigningMethod]any{
		jwt.SigningMethodNone:  jwt.UnsafeAllowNoneSignatureType,
		jwt.SigningMethodHS256: []byte("0123456789abcdef0123456789abcdef"),
	} {
		token, err := jwt.NewWithClaims(method, jwt.MapClaims(iss.AccessClaims())).SignedString(key)
		if err != nil {
			t.Fatal(err)
		}
		f.refuse(token, ErrInvalid)
	}
}

func TestIssuerGrantsClusterScopesOnlyIfConfigured(t *testing.T) {
	iss := authtest.NewIssuer(t)
	token := iss.Key.Sign(t, "", iss.AccessClaims().With(object{"scope": "session/read dsm/admin dsm/monitor"}))
	for entry, want := range map[string]Scope{"": ScopeRead, "scopes: [dsm/monitor, session/audit]": ScopeMonitor} {
		if got := newFixture(t, trusting(iss.URL, entry)).accept(token).Scopes; got != want {
			t.Errorf("with %q: scopes = %v, want %v", entry, got, want)
		}
	}
}

func TestAudienceSelectsTheRealm(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, clusterSecret+fmt.Sprintf(
		"realms: {a: {issuers: [{issuer: %[1]q, audience: a}]}, b: {issuers: [{issuer: %[1]q, audience: b}]}}", iss.URL))
	for _, realm := range []string{"a", "b"} {
		if got := f.accept(iss.Key.Sign(t, "", iss.AccessClaims().With(object{"aud": realm}))).Realm; got != realm {
			t.Errorf("audience %s selects realm %s", realm, got)
		}
	}
	f.refuse(iss.Key.Sign(t, "", iss.AccessClaims().With(object{"aud": []string{"a", "b"}})), ErrAudience)
}

func TestCachedTokenCostsNoAllocationAndStillExpires(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	expiry := time.Now().Add(time.Hour)
	token := iss.Key.Sign(t, "", iss.AccessClaims().With(object{"exp": expiry.Unix(), "groups": strings.Repeat("g", 2000)}))
	f.advance(time.Hour - recheckJWT + time.Second)
	f.accept(token)
	ctx := t.Context()
	if n := testing.AllocsPerRun(100, func() { _, _ = f.Authenticate(ctx, token) }); n != 0 {
		t.Errorf("a repeated check allocates %v times", n)
	}
	f.advance(recheckJWT - time.Second)
	f.refuse(token, ErrInvalid)
}

// Whatever a trusted issuer signs, reading it must not panic or reach past the realm.
func FuzzClaims(f *testing.F) {
	f.Add(`{"sub":"a","client_id":"a","scope":"session/read dsm/admin","exp":1e400}`)
	f.Add(`{"sub":null,"azp":"a","scp":[1,{}],"format":"aliases","identifiers":[null,{"email":"e"}],"iat":-1}`)
	f.Fuzz(func(t *testing.T, payload string) {
		var c claims
		if json.Unmarshal([]byte(payload), &c) != nil {
			return
		}
		_ = new(Logout).readSubject(c, nil)
		_ = checkStarted(c, moment{Time: time.Now()})
		if p, err := (&issuer{Issuer: config.Issuer{Audience: "dsm"}}).principal(c); err == nil && (ids.CheckText(p.ClientID) != nil || !RealmScopes.Has(p.Scopes)) {
			t.Errorf("principal = %+v", p)
		}
	})
}

func FuzzAuthenticate(f *testing.F) {
	fx := newFixture(f, clusterSecret+loginRealm)
	for _, seed := range []string{"", "dsm_api_AQ", "dsm_api_" + strings.Repeat("AQEB", 20), "eyJhbGciOiJFUzI1NiJ9.e30.AA", "ey.."} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, token string) {
		if p, err := fx.Authenticate(t.Context(), token); err == nil {
			t.Errorf("accepted as %+v", p)
		}
	})
}
