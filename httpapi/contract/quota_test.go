package contract

import "strings"

func quotaCases() []func(caller) { return []func(caller){aQuotaRefusesCreatesAndNothingElse} }

func aQuotaRefusesCreatesAndNothingElse(c caller) {
	c = c.as("hoarder")
	token := c.want(201, "POST /session/", "{}").field("token")
	c.want(201, "PUT /session/second", "{}")

	c = c.on(1)
	for request, body := range map[string]string{
		"PUT /session/third": "{}", "POST /session/third;method=PUT": "{}", "POST /session/": "{}",
		"POST /tickets/": object("purpose", "reset", "subject", "ann", "ttl", 60),
	} {
		c.want(429, request, body).has("code", "quota_exceeded")
	}
	var scopes []string
	for _, letter := range "abcdefgh" {
		scopes = append(scopes, strings.Repeat(string(letter), 250))
	}
	c.want(429, "POST /token/bind", object("token", token, "subject", "ann", "scopes", scopes)).says("quota.bytes")
	c.want(200, "POST /token/bind", object("token", token, "subject", "ann"))

	c.on(2).want(200, "PUT /session/second", "{}")
	c.want(200, "DELETE /session/second", "")
	c.want(410, "PUT /session/second", "{}")
	c.want(429, "PUT /session/third", "{}").says("quota.records is 2").says("until it is purged")
}
