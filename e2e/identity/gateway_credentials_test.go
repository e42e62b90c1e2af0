package identity

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/token"
)

func (s *site) issue(entity string) testkit.Response {
	s.t.Helper()
	return s.Nodes[len(s.Nodes)-1].Root().Must(201, "POST", "/session/", entity)
}

func cookies(tokens ...string) string {
	return "Cookie: dsm_session=" + strings.Join(tokens, "; dsm_session=")
}

func bearer(text string) string { return "Authorization: Bearer " + text }

// foreignJWT has the type and algorithm of DSM's access tokens, and another issuer.
func foreignJWT() string {
	part := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	return part(`{"alg":"ES256","typ":"at+jwt","kid":"k"}`) + "." + part(`{"iss":"https://op.example","sid":"s"}`) + "." + part("signature")
}

func TestOnlyADSMBearerHidesALiveCookie(t *testing.T) {
	s := newSite(t, 1)
	tokenOf := func(entity string) string { return s.issue(entity).Field("token") }
	alice, bob, visitor := tokenOf(`{"subject": "alice"}`), tokenOf(`{"subject": "bob"}`), tokenOf("{}")
	admin := tokenOf(`{"subject": "alice", "scopes": ["admin"]}`)
	elsewhere := tokenOf(`{"policy": "device", "subject": "bob", "user_agent": "UA", "ip_address": "192.0.2.1"}`)
	access := s.issue(`{"policy": "oauth", "subject": "carol"}`).Field("access_token")
	revoked := tokenOf(`{"subject": "mallory"}`)
	revokedAccess := s.issue(`{"policy": "oauth", "subject": "mallory"}`).Field("access_token")
	s.Nodes[0].Root().Must(200, "POST", "/revocations", `{"subject": "mallory", "reason": "test"}`)
	replaced := tokenOf(`{"subject": "dave"}`)
	s.Nodes[0].Root().Must(200, "POST", "/token/refresh", fmt.Sprintf(`{"token": %q}`, replaced))
	var unknown []string
	for range 500 {
		unknown = append(unknown, token.New(token.Session, config.HashSHA256).Reveal())
	}
	const needsAdmin = "DSM-Required-Scope: admin"

	for name, tc := range map[string]struct {
		headers []string
		want    string // the subject, or the status and code
	}{
		"revoked first":          {[]string{cookies(revoked, alice)}, "alice"},
		"revoked last":           {[]string{cookies(alice, revoked)}, "alice"},
		"every kind of dead one": {[]string{cookies("", "deleted", "a.b", foreignJWT(), revokedAccess, replaced, elsewhere, visitor, alice)}, "alice"},
		"many unknown ones":      {[]string{cookies(append(unknown, alice)...)}, "alice"},
		"on a second line":       {[]string{cookies(revoked), cookies(alice)}, "alice"},
		"among unruly cookies":   {[]string{`Cookie: prefs={"a": "b\c"}; flag; naïve=é;dsm_session="` + alice + `"`}, "alice"},
		"an access token":        {[]string{cookies(revoked, access)}, "carol"},
		"twice":                  {[]string{cookies(alice, alice)}, "alice"},
		"two of one user":        {[]string{cookies(alice, admin), needsAdmin}, "alice"},
		"neither has the scope":  {[]string{cookies(revoked, alice), needsAdmin}, "403 forbidden_scope"},
		"a visitor has no scope": {[]string{cookies(visitor), needsAdmin}, "401 invalid_token"},
		"two users":              {[]string{cookies(alice, bob)}, "401 invalid_token"},
		"one has the scope":      {[]string{cookies(bob, admin), needsAdmin}, "401 invalid_token"},
		"one by access token":    {[]string{cookies(alice, revoked, access)}, "401 invalid_token"},
		"only dead ones":         {[]string{cookies(revoked, unknown[0])}, "401 revoked"},

		"Bearer undefined":       {[]string{bearer("undefined"), cookies(alice)}, "alice"},
		"an empty bearer":        {[]string{bearer(""), cookies(alice)}, "alice"},
		"another's JWT":          {[]string{bearer(foreignJWT()), cookies(alice)}, "alice"},
		"Basic":                  {[]string{"Authorization: " + basic("a", "b"), cookies(alice)}, "alice"},
		"a live bearer":          {[]string{bearer(bob), cookies(alice)}, "bob"},
		"a revoked bearer":       {[]string{bearer(revoked), cookies(alice)}, "401 revoked"},
		"a revoked access token": {[]string{bearer(revokedAccess), cookies(alice)}, "401 revoked"},
		"a damaged access token": {[]string{bearer(access[:len(access)-4]), cookies(alice)}, "401 invalid_token"},
		"an unknown bearer":      {[]string{bearer(unknown[0]), cookies(alice)}, "401 invalid_token"},
		"an API token":           {[]string{bearer(s.Token("root")), cookies(alice)}, "401 invalid_token"},
	} {
		r := s.Nodes[0].As("").With(gateway("gateway")).Do("GET", "/forward-auth", "", tc.headers...)
		got := r.Header.Get("DSM-Subject")
		if r.Status != 200 {
			got = fmt.Sprint(r.Status, " ", r.Field("code"))
		}
		expect(t, name, got, tc.want)
	}
}

// The first node may have yet to apply the creates, which the last one answered.
func TestACookieCountsAsSoonAsItsCreateIsAnswered(t *testing.T) {
	s := newSite(t, 3)
	alice := s.issue(`{"subject": "alice"}`).Field("token")
	for range 20 {
		s.call(200, "GET", "/forward-auth", "", gateway("gateway"), cookies("deleted", s.issue(`{"subject": "bob"}`).Field("token")))
		s.call(401, "GET", "/forward-auth", "", gateway("gateway"), cookies(alice, s.issue(`{"subject": "bob"}`).Field("token")))
	}
}

func TestAGatewayHasItsOwnCookieAndAudiences(t *testing.T) {
	shop := func(keys string) string {
		return fmt.Sprintf(`realms: {default: {
  clients: [{id: shop, secret: %s, scopes: [session/read], %s}],
  policies: {shop: {access_ttl: 5m, access_audience: shop}, partner: {access_ttl: 5m, access_audience: "https://partner.example"}}}}`, testcluster.ClientSecret, keys)
	}
	t.Parallel()
	node := testcluster.Start(t, testcluster.Options{Voters: 1, Config: shop("cookie: __Host-shop")}).Nodes[0]
	issue := func(policy string) testkit.Response {
		return node.Root().Must(201, "POST", "/session/", fmt.Sprintf(`{"subject": "alice", "policy": %q}`, policy))
	}
	opaque, ours, partners := issue("default").Field("token"), issue("shop").Field("access_token"), issue("partner").Field("access_token")
	asks := node.As("").With(gateway("shop"))
	expectAudiences := func(forOurs, forPartners int) {
		t.Helper()
		for text, status := range map[string]int{opaque: 200, ours: forOurs, partners: forPartners} {
			asks.Must(status, "GET", "/forward-auth", "", bearer(text))
			asks.Must(status, "GET", "/forward-auth", "", "Cookie: __Host-shop="+text)
		}
	}
	expectAudiences(200, 200)
	asks.Must(401, "GET", "/forward-auth", "", cookies(opaque))
	asks.Must(401, "GET", "/forward-auth", "", "Cookie: __host-shop="+opaque)

	node.Configure(shop("cookie: __Host-shop, token_audiences: [blog, shop]")).Reload()
	expectAudiences(200, 401)
	asks.Must(401, "GET", "/forward-auth", "", bearer(partners), "Cookie: __Host-shop="+opaque)
	node.Configure(shop("cookie: __Host-shop, token_audiences: []")).Reload()
	expectAudiences(401, 401)
}

func TestAGatewayThatAsksGetsTheHeadersBackWithoutTheToken(t *testing.T) {
	s := newSite(t, 1)
	alice := s.issue(`{"subject": "alice"}`).Field("token")
	const others = `a=1; prefs={"b": "é"}; flag; my_dsm_session=2`
	for _, tc := range []struct {
		path    string
		headers []string
		want    string // Cookie | Authorization | what Envoy is to remove
	}{
		{"/strip", []string{cookies(alice)}, "[] | [] | [Authorization Cookie]"},
		{"/strip/orders/1", []string{cookies("old", alice) + "; " + others + "; copy=" + alice}, "[" + others + "] | [] | [Authorization]"},
		{"/strip", []string{"Cookie: a=1", cookies(alice), "Cookie: b=2", bearer("theirs"), bearer(alice)}, "[a=1; b=2] | [Bearer theirs] | []"},
		{"/strip", []string{bearer(alice), cookies("old") + "; a=1"}, "[a=1] | [] | [Authorization]"},
		// A gateway that has not asked may have no room for them.
		{"", []string{cookies(alice) + "; a=1", bearer("theirs")}, "[] | [] | []"},
		{"/stripes", []string{cookies(alice) + "; a=1"}, "[] | [] | []"},
	} {
		h := s.Nodes[0].As("").With(gateway("gateway")).Must(200, "GET", "/forward-auth"+tc.path, "", tc.headers...).Header
		expect(t, fmt.Sprint(tc.path, tc.headers), fmt.Sprint(h["Cookie"], " | ", h["Authorization"], " | ", h["X-Envoy-Auth-Headers-To-Remove"]), tc.want)
	}
}

func TestAGatewayPassesOnTheDeviceThatLoggedIn(t *testing.T) {
	s := newSite(t, 1)
	for atLogin, header := range map[string]string{
		`Zoe\u00e2\u0080\u0099s iPhone`: "Zoe’s iPhone", `caf\u00e9`: "caf\xe9", `caf\ufffd`: "caf\xe9",
	} {
		bound := cookies(s.issue(`{"policy": "device", "subject": "zoe", "ip_address": "2001:db8::1", "user_agent": "` + atLogin + `"}`).Field("token"))
		for chain, status := range map[string]int{"[2001:db8::1]": 200, "192.0.2.1, [2001:DB8::1]:443, ": 200, "[2001:db8::2]": 401, ",": 401} {
			s.call(status, "GET", "/forward-auth", "", gateway("gateway"), bound, "User-Agent: "+header, "X-Forwarded-For: "+chain)
		}
	}
}
