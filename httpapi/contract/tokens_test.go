package contract

import (
	"fmt"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/token"
)

func tokenCases() []func(caller) {
	return []func(caller){
		validationKeepsItsOutcomesApart, aRefreshReplacesTheToken, onlyAHolderCanTriggerTheftHandling,
		graceAndReplayFollowThePolicy, anExpiredTokenCannotBeRefreshed, bindingReplacesTheTokenOnce,
		aBoundDeviceMustMatch, accessTokensStandInForTheOpaqueOne, standardEndpointsFollowTheirRFCs,
		anAccessTokenIsForOneAudience, aUserAgentMatchesHoweverItIsDecoded,
	}
}

func (c caller) issue(body string) answer {
	c.t.Helper()
	return c.want(201, "POST /session/", body)
}

// validate sends a token and more members, given as for object.
func (c caller) validate(token string, more ...any) answer {
	c.t.Helper()
	return c.want(200, "POST /token/validate", object(append(more, "token", token)...))
}

func (c caller) refresh(status int, token string, headers ...string) answer {
	c.t.Helper()
	return c.want(status, "POST /token/refresh", object("token", token), headers...)
}

func (c caller) neverIssued() string { return token.New(token.Session, "").Reveal() }

func (c caller) awaitOutcome(token, outcome string) {
	c.t.Helper()
	testkit.Eventually(c.t, func() error {
		if got := c.validate(token).field("outcome"); got != outcome {
			return fmt.Errorf("the outcome is %s, want %s", got, outcome)
		}
		return nil
	})
}

func validationKeepsItsOutcomesApart(c caller) {
	g := c.on(2).issue(`{"subject": "val", "scopes": ["write", "read"]}`).has("access_token", "")
	id, text := g.field("id"), g.field("token")
	c.validate(text+"\r\n", "scope", "write read").has("outcome", "valid", "id", id, "subject", "val", "binding", "bound",
		"scopes", `["read","write"]`, "created_at", g.field("created_at"), "expires_at", g.field("expires_at"))
	c.validate(text, "scope", "admin").has("outcome", "forbidden_scope", "subject", "")
	c.validate(c.neverIssued()).has("outcome", "not_found")
	for _, malformed := range []string{"", id, "a.b.c", text[:len(text)-1], text + "A"} {
		c.validate(malformed).has("outcome", "invalid_token")
	}
	c.only("session/read").want(403, "POST /token/validate", object("token", text, "touch", true))
	c.awaitActivity(id, func() { c.validate(text, "touch", true).has("outcome", "valid") })

	first := c.want(200, "POST /token/revoke", object("token", text, "reason", "logout"))
	c.as("peer").on(1).want(200, "POST /token/revoke", object("token", text, "reason", "other")).
		has("reason", "logout", "revoked_by", "root", "revoked_at", first.field("revoked_at"))
	c.on(2).validate(text, "scope", "admin").has("outcome", "revoked")
	c.want(404, "POST /token/revoke", object("token", c.neverIssued()))
	c.want(400, "POST /token/validate", "{}").says("token")
}

func aRefreshReplacesTheToken(c caller) {
	g := c.on(2).issue(`{"policy": "patient", "subject": "ref", "max_lifetime": "30m"}`)
	c.as("peer").refresh(401, g.field("token")).says("client")
	next := c.refresh(200, g.field("token")).has("id", g.field("id"), "expires_at", g.field("mandatory_expiry"))
	c.on(1).validate(g.field("token")).has("outcome", "invalid_token")
	c.on(1).validate(next.field("token")).has("outcome", "valid")
	rec := c.want(200, "GET /records/"+g.field("id"), "").has("refreshes", "1")
	equal(c.t, "activity", rec.time("last_activity"), rec.time("last_refreshed_at"))

	c.refresh(409, c.issue(`{"policy": "rolling"}`).field("token")).has("code", "too_early")
	steady := c.issue(`{"policy": "steady"}`).field("token")
	c.refresh(200, steady).has("token", steady)
	c.refresh(200, steady).has("token", steady)

	c.want(200, "POST /token/revoke", object("token", g.field("token")))
	c.as("peer").refresh(410, next.field("token")).has("code", "revoked")
}

func onlyAHolderCanTriggerTheftHandling(c caller) {
	g := c.issue(`{"policy": "strict"}`)
	old := g.field("token")
	current := c.refresh(200, old).field("token")
	damaged := []byte(current)
	if damaged[50] = 'A'; string(damaged) == current {
		damaged[50] = 'B'
	}
	for _, text := range []string{"", g.field("id"), c.neverIssued(), string(damaged)} {
		c.refresh(401, text).has("code", "invalid_token").hasHeaders("WWW-Authenticate", `DSM-Token realm="dsm", error="invalid_token"`)
	}
	c.as("peer").refresh(401, old)
	c.validate(old).has("outcome", "invalid_token")
	c.validate(current).has("outcome", "valid")

	c.on(1).refresh(401, old)
	c.validate(current).has("outcome", "revoked")
	c.want(200, "GET /records/"+g.field("id"), "").has("reason", "token_reuse")
}

func graceAndReplayFollowThePolicy(c caller) {
	const key = "Idempotency-Key: 5b1c"
	old := c.issue(`{"policy": "patient"}`).field("token")
	next := c.refresh(200, old, key).field("token")
	c.on(1).refresh(401, old)
	c.on(1).refresh(401, old, "Idempotency-Key: another")
	c.on(2).refresh(200, old, key).has("token", next)
	c.validate(next).has("outcome", "valid")

	old = c.issue(`{"policy": "strict"}`).field("token")
	c.on(1).refresh(200, old, key).has("token", c.refresh(200, old, key).field("token"))

	old = c.issue(`{"policy": "replay"}`).field("token")
	next = c.refresh(200, old).field("token")
	c.on(1).refresh(200, old).has("token", next)
	last := c.refresh(200, next).field("token")
	c.refresh(401, old)
	c.validate(last).has("outcome", "revoked")
}

func anExpiredTokenCannotBeRefreshed(c caller) {
	g := c.issue(`{"policy": "brief"}`)
	c.on(1).awaitOutcome(g.field("token"), "expired")
	c.refresh(410, g.field("token")).has("code", "expired")
	c.want(410, "POST /token/revoke", object("token", g.field("token"))).has("code", "expired")
	c.want(410, "POST /token/bind", object("token", g.field("token"), "subject", "late"))
	c.want(200, "GET /records/"+g.field("id"), "").has("expiry_cause", "token_expiry", "expired_at", g.field("expires_at"))
	c.want(410, "POST /session/", `{"mandatory_expiry": "2001-01-01T00:00:00Z"}`)
}

func bindingReplacesTheTokenOnce(c caller) {
	c.want(403, "POST /session/", `{"policy": "shop", "scopes": ["cart", "pay"]}`).has("code", "forbidden_scope").says("pay")
	g := c.issue(`{"policy": "shop", "scopes": ["cart"]}`)
	first := g.field("token")
	c.validate(first, "scope", "cart").has("outcome", "valid", "binding", "none", "subject", "null")
	old := c.refresh(200, first).field("token")
	c.want(401, "POST /token/bind", object("token", first, "subject", "shopper"))
	c.want(400, "POST /token/bind", object("token", old)).says("subject")
	c.as("teller").want(403, "POST /token/bind", object("token", old, "subject", "shopper"))

	bound := c.on(1).want(200, "POST /token/bind", object("token", old, "subject", "shopper", "scopes", []string{"pay"})).has("id", g.field("id"))
	c.on(2).validate(old).has("outcome", "not_found")
	c.refresh(401, old)
	c.want(404, "POST /token/bind", object("token", old, "subject", "thief"))
	c.want(409, "POST /token/bind", object("token", bound.field("token"), "subject", "other"))
	c.validate(bound.field("token")).has("outcome", "valid", "subject", "shopper", "scopes", `["pay"]`)

	c.issue(`{"policy": "single", "subject": "bound-solo"}`)
	c.want(409, "POST /token/bind", object("token", c.issue(`{"policy": "single"}`).field("token"), "subject", "bound-solo")).says("max_sessions")

	early := c.issue(`{"policy": "shop-jwt", "scopes": ["cart"]}`).has("access_token", "").field("token")
	c.validate(early).has("outcome", "valid")
	access := c.want(200, "POST /token/bind", object("token", early, "subject", "shopper")).field("access_token")
	c.on(1).validate(access, "scope", "cart").has("outcome", "valid", "subject", "shopper")
}

func aBoundDeviceMustMatch(c caller) {
	agent := strings.Repeat("Browser/1.0 ", 30)
	c.want(400, "POST /session/", object("policy", "device", "user_agent", agent)).says("ip_address")
	c.want(400, "POST /session/", object("ip_address", "192.0.2.1, 192.0.2.2")).says("ip_address")
	g := c.issue(object("policy", "device", "user_agent", agent, "ip_address", "192.0.2.1"))
	text := g.field("token")
	for _, other := range [][]any{
		{}, {"user_agent", agent}, {"user_agent", "Other", "ip_address", "192.0.2.1"}, {"user_agent", agent, "ip_address", "192.0.2.2"},
	} {
		c.validate(text, other...).has("outcome", "invalid_token")
		c.want(401, "POST /token/refresh", object(append(other, "token", text)...)).says("device")
	}
	c.validate(text, "user_agent", agent, "ip_address", "[::ffff:192.0.2.1]:443").has("outcome", "valid")
	c.want(200, "POST /token/refresh", object("token", text, "user_agent", agent, "ip_address", "192.0.2.1"))
	c.want(200, "GET /records/"+g.field("id"), "").has("user_agent", agent, "ip_address", "192.0.2.1")
}

func aUserAgentMatchesHoweverItIsDecoded(c caller) {
	from := func(agent string, more ...any) []any {
		return append(more, "user_agent", agent, "ip_address", "[2001:db8::1]")
	}
	for _, forms := range [][2]string{
		{"Zoe\u00e2\u0080\u0099s iPhone", "Zoe’s iPhone"},
		{"ZoÃ« iPad", "Zoë iPad"},
		{"App/1\t(Linux)", "App/1\t(Linux)"},
		{strings.Repeat("Ã«x", 900), strings.Repeat("ëx", 900)},
	} {
		g := c.issue(object(from(forms[0], "policy", "device")...))
		c.on(1).validate(g.field("token"), from(forms[1])...).has("outcome", "valid")
		c.validate(g.field("token"), from(forms[1]+"2")...).has("outcome", "invalid_token")
		g = c.want(200, "POST /token/refresh", object(from(forms[1], "token", g.field("token"))...))
		g = c.replace(201, g, from(forms[1], "policy", "device")...)
		c.validate(g.field("token"), from(forms[0])...).has("outcome", "valid")
	}
	c.record(c.issue(object("user_agent", "Zoe\u00e2\u0080\u0099s iPhone"))).has("user_agent", "Zoe’s iPhone", "subject", "null")
	c.want(201, "PUT /session/blank-agent", object("user_agent", " "))
	c.want(400, "POST /session/", object("user_agent", "two\nlines")).says("user_agent")
}

func anAccessTokenIsForOneAudience(c caller) {
	g := c.issue(`{"policy": "shop-jwt", "subject": "addressed"}`)
	access := g.field("access_token")
	c.validate(access).has("outcome", "valid", "audience", "shop-api")
	c.on(1).validate(access, "audience", "shop-api").has("outcome", "valid", "audience", "shop-api")
	for _, other := range []string{"https://partner.example", "SHOP-API", "shop", "shop-api other"} {
		c.validate(access, "audience", other, "touch", true).has("outcome", "invalid_token", "audience", "", "subject", "")
	}
	c.want(400, "POST /token/validate", object("token", access, "audience", "")).says("audience")
	c.validate(c.issue("{}").field("token"), "audience", "shop-api").has("outcome", "valid", "audience", "")

	// Another audience does not learn of the session's end.
	c.want(200, "DELETE /session/"+g.field("id"), "")
	c.validate(access, "audience", "partner").has("outcome", "invalid_token")
}

func accessTokensStandInForTheOpaqueOne(c caller) {
	g := c.issue(`{"policy": "oauth", "subject": "app-user", "scopes": ["read"]}`).has("expires_in", "900", "token_type", "Bearer")
	c.on(1).validate(g.field("access_token"), "scope", "read").has("outcome", "valid", "id", g.field("id"))
	c.validate(g.field("token")).has("outcome", "invalid_token")
	c.refresh(401, g.field("access_token"))
	next := c.refresh(200, g.field("token"))
	c.want(200, "POST /token/revoke", object("token", next.field("token")))
	c.on(2).validate(g.field("access_token")).has("outcome", "revoked")

	short := c.issue(`{"policy": "oauth", "subject": "app-user", "inactivity_window": 90.5}`)
	var claims jwt.RegisteredClaims
	if _, _, err := jwt.NewParser().ParseUnverified(short.field("access_token"), &claims); err != nil {
		c.t.Fatal(err)
	}
	equal(c.t, "exp", claims.ExpiresAt.UTC(), short.time("expires_at").Truncate(time.Second))

	brief := c.issue(`{"policy": "brief-access", "subject": "app-user"}`)
	c.awaitOutcome(brief.field("access_token"), "expired")
	c.want(200, "POST /token/revoke", object("token", brief.field("access_token")))
	c.validate(brief.field("access_token")).has("outcome", "revoked")
}

func standardEndpointsFollowTheirRFCs(c caller) {
	g := c.issue(`{"policy": "oauth", "subject": "std", "scopes": ["a", "b"]}`)
	introspect := func(text string) answer { return c.on(1).want(200, "POST /oauth/introspect", "token="+text) }
	introspect(g.field("access_token")).has("active", "true", "sub", "std", "sid", g.field("id"), "scope", "a b", "client_id", "root")
	introspect(c.issue(`{"subject": "std"}`).field("token")).has("active", "true", "sub", "std")
	for _, text := range []string{g.field("token"), c.neverIssued(), c.token, "junk"} {
		equal(c.t, "introspection", introspect(text).Text(), `{"active":false}`+"\n")
	}

	c.want(200, "POST /oauth/revoke", "token=junk")
	c.want(400, "POST /oauth/revoke", "token="+c.token).has("error", "unsupported_token_type")
	c.as("peer").want(400, "POST /oauth/revoke", "token="+g.field("token")).has("error", "unauthorized_client")
	introspect(g.field("access_token")).has("active", "true")
	for range 2 {
		c.want(200, "POST /oauth/revoke", "token_type_hint=access_token&token="+g.field("token"))
		equal(c.t, "introspection", introspect(g.field("access_token")).Text(), `{"active":false}`+"\n")
	}
}
