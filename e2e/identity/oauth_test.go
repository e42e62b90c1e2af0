package identity

import (
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const grant = "grant_type=client_credentials"

func TestTokenEndpoint(t *testing.T) {
	s := newSite(t, 1)
	node := s.Nodes[0]
	asGateway := "Authorization: " + basic("gateway", testcluster.ClientSecret)
	inBody := "&client_id=gateway&client_secret=" + testcluster.ClientSecret

	all := node.As("").Must(200, "POST", "/oauth/token", grant+"&scope=&unknown=1\r\n", asGateway)
	expect(t, "scope", all.Field("scope"), "session/read session/update")
	expect(t, "caching", all.Header.Get("Cache-Control")+", "+all.Header.Get("Pragma"), "no-store, no-cache")
	node.As(all.Field("access_token")).Must(404, "POST", "/session/s", "")
	narrow := s.call(200, "POST", "/oauth/token", grant+inBody+"&scope=session/read", testkit.Form).Field("access_token")
	node.As(narrow).Must(403, "POST", "/session/s", "")
	session := node.Root().Must(201, "POST", "/session/", `{"policy": "oauth", "subject": "alice"}`)
	s.call(200, "POST", "/oauth/token", "grant_type=refresh_token&refresh_token="+session.Field("token"),
		testkit.Form, "Authorization: Bearer "+s.Token("root"))

	for name, tc := range map[string]struct {
		query, body, header string
		status              int
		code                string
	}{
		"no credentials":    {"", grant, "Accept: */*", 401, "invalid_client"},
		"wrong secret":      {"", grant, "Authorization: " + basic("gateway", "wrong"), 401, "invalid_client"},
		"token for a token": {"", grant, "Authorization: Bearer " + narrow, 401, "invalid_client"},
		"two ways":          {"", grant + inBody, asGateway, 400, "invalid_request"},
		"two clients":       {"", grant + "&client_id=root", asGateway, 400, "invalid_request"},
		"secret in the URL": {"?" + inBody, grant, "Accept: */*", 400, "invalid_request"},
		"repeated":          {"", grant + "&" + grant, asGateway, 400, "invalid_request"},
		"JSON":              {"", `{"grant_type": "client_credentials"}`, asGateway, 400, "invalid_request"},
		"no grant":          {"", "", asGateway, 400, "invalid_request"},
		"password grant":    {"", "grant_type=password", asGateway, 400, "unsupported_grant_type"},
		"scope not held":    {"", grant + "&scope=session/read+dsm/admin", asGateway, 400, "invalid_scope"},
		"unknown scope":     {"", grant + `&scope=%22%5C%0A%C3%A9x%22`, asGateway, 400, "invalid_scope"},
		"too large":         {"", strings.Repeat("x", 70000), asGateway, 413, "invalid_request"},
	} {
		r := s.call(tc.status, "POST", "/oauth/token"+tc.query, tc.body, tc.header, testkit.Form)
		expect(t, name+": error", r.Field("error"), tc.code)
		expect(t, name+": Basic challenge", strings.HasPrefix(r.Header.Get("WWW-Authenticate"), "Basic "), tc.status == 401)
		if text := r.Field("error_description"); text == "" || strings.ContainsAny(text, "\"\\\né") {
			t.Errorf("%s: error_description is %q", name, text)
		}
	}
}

func TestGuesserIsBrakedAndTheClientStillGetsIn(t *testing.T) {
	s := newSite(t, 1)
	anyone := s.Nodes[0].As("")
	testkit.Eventually(t, func() error {
		return anyone.Expect(429, "POST", "/oauth/token", grant, "Authorization: "+basic("gateway", "guess"))
	})
	anyone.Must(200, "POST", "/oauth/token", grant, "Authorization: "+basic("gateway", testcluster.ClientSecret))
}

func TestReloadEndsARemovedClientsTokens(t *testing.T) {
	s := newSite(t, 1)
	node, removed, kept := s.Nodes[0], s.Token("acme"), s.Token("reader")
	node.As(removed).Must(404, "GET", "/session/s", "")
	node.Configure("realms: {acme: {clients: []}}").Reload()
	node.As(removed).Must(401, "GET", "/session/s", "")
	node.As(kept).Must(404, "GET", "/session/s", "")
}

func TestMetadataOfEachRealm(t *testing.T) {
	s := newSite(t, 1)
	for name, member := range map[string]string{
		"oauth-authorization-server": "issuer", "openid-configuration": "issuer", "oauth-protected-resource": "resource",
	} {
		path := "/.well-known/" + name
		expect(t, path, s.call(200, "GET", path, "").Field(member), s.PublicURL)
		expect(t, path, s.call(200, "GET", path+"/realms/acme", "").Field(member), s.PublicURL+"/realms/acme")
		expect(t, path, s.call(200, "GET", "/realms/acme"+path, "").Field(member), s.PublicURL+"/realms/acme")
		s.call(404, "GET", "/realms/nowhere"+path, "")
	}
	metadata := s.call(200, "GET", "/realms/acme/.well-known/openid-configuration", "")
	follow := func(status int, method, member string) {
		s.Nodes[0].As("").Must(status, method, strings.TrimPrefix(metadata.Field(member), s.PublicURL), "")
	}
	follow(200, "GET", "jwks_uri")
	follow(200, "GET", "check_session_iframe")
	for _, member := range []string{"token_endpoint", "introspection_endpoint", "revocation_endpoint"} {
		follow(401, "POST", member)
	}
}

func TestOutsideClientCannotPoseAsALocalOne(t *testing.T) {
	s := newSite(t, 1)
	node := s.Nodes[0]
	session := node.Root().Must(201, "POST", "/session/", `{"subject": "alice"}`)
	impostor := node.As(s.issuer.Key.Sign(t, "at+jwt", s.issuer.AccessClaims().With(object{
		"sub": "root", "client_id": "root", "scope": "session/read session/update dsm/monitor",
	})))
	impostor.Must(200, "GET", "/session/"+session.Field("id"), "")
	impostor.Must(401, "POST", "/token/refresh", `{"token": "`+session.Field("token")+`"}`)
	impostor.Must(403, "GET", "/cluster", "")
}

func TestUsersTokensAreNoAPICredentials(t *testing.T) {
	s := newSite(t, 1)
	session := s.Nodes[0].Root().Must(201, "POST", "/session/", `{"policy": "oauth", "subject": "root", "scopes": ["session/read"]}`)
	for _, token := range []string{session.Field("token"), session.Field("access_token")} {
		s.Nodes[0].As(token).Must(401, "GET", "/session/"+session.Field("id"), "")
	}
	expect(t, "the number of tokens shown to the outside issuer", s.issuer.Requests("/introspect"), 0)
}

func TestOpaqueTokenOfAnIssuerThatIsDownGets503(t *testing.T) {
	s := newSite(t, 1)
	s.issuer.Describe("opaque", s.issuer.AccessClaims().With(object{"active": true}))
	s.issuer.SetDown(true)
	expect(t, "code", s.Nodes[0].As("opaque").Must(503, "GET", "/session/s", "").Field("code"), "unavailable")
	s.issuer.SetDown(false)
	s.Nodes[0].As("opaque").Must(404, "GET", "/session/s", "")
	s.Nodes[0].As("unknown").Must(401, "GET", "/session/s", "")
}
