package contract

import (
	"net/url"
	"slices"
	"time"
)

func recordCases() []func(caller) {
	return []func(caller){
		aRecordSaysWhoDidWhat, queriesReconstructThePast, bulkRevocationNeedsEverySelectorToMatch, aTicketIsRedeemedOnce,
	}
}

func aRecordSaysWhoDidWhat(c caller) {
	c.want(201, "PUT /session/rec", `{"subject": "u", "era": "e", "issued_by": "portal", "source": "cli", "scopes": ["z", "a"]}`)
	c.on(1).want(200, "GET /records/rec", "").has("state", "active", "binding", "bound", "subject", "u", "era", "e",
		"issued_by", "portal", "client", "root", "source", "cli", "scopes", `["a","z"]`, "policy", "default", "revoked_at", "")
	c.as("peer").want(200, "DELETE /session/rec?by=desk", "")
	c.want(200, "GET /records/rec", "").has("state", "revoked", "revoked_by", "desk", "revoked_via", "peer", "reason", "unspecified", "expired_at", "")

	c.want(201, "PUT /session/rec-bare", `{"max_lifetime": 0.001}`)
	rec := c.await(410, "GET /session/rec-bare")
	rec = c.want(200, "GET /records/rec-bare", "").has("state", rec.field("code"), "binding", "none", "issued_by", "root", "source", "api")
	rec.has("expiry_cause", "mandatory_expiry", "expired_at", rec.field("mandatory_expiry"))
}

// find returns the sorted ids of the records that a query picks, one to a page.
func (c caller) find(query string) []string {
	c.t.Helper()
	ids := []string{}
	for cursor := ""; ; {
		var page struct {
			Records []struct{ ID string }
			Next    string
		}
		c.want(200, "GET /records/?limit=1&"+query+cursor, "").Decode(&page)
		for _, rec := range page.Records {
			ids = append(ids, rec.ID)
		}
		if cursor = "&cursor=" + page.Next; page.Next == "" {
			slices.Sort(ids)
			return ids
		}
	}
}

func queriesReconstructThePast(c caller) {
	c = c.as("auditor")
	c.want(201, "PUT /session/kept", `{"subject": "ann", "era": "one"}`)
	c.want(201, "PUT /session/revoked", `{"subject": "bob", "era": "one", "issued_by": "kiosk"}`)
	born := c.want(201, "PUT /session/idle", `{"subject": "ann", "inactivity_window": 0.2}`).time("created_at")
	c.await(410, "GET /session/idle")
	c.want(200, "DELETE /session/revoked", "")
	c.want(200, "GET /records/idle", "").has("expiry_cause", "inactivity")
	c.want(201, "PUT /session/late", `{"subject": "ann"}`)

	at := func(ms time.Duration) string {
		return url.QueryEscape(born.Add(ms * time.Millisecond).In(time.FixedZone("", 7200)).Format(time.RFC3339Nano))
	}
	for query, want := range map[string][]string{
		"subject=ann":                       {"idle", "kept", "late"},
		"subject=ann&state=active":          {"kept", "late"},
		"era=one":                           {"kept", "revoked"},
		"era=one&subject=bob":               {"revoked"},
		"issued_by=kiosk":                   {"revoked"},
		"state=expired":                     {"idle"},
		"subject=nobody":                    {},
		"created_from=" + at(1):             {"late"},
		"created_to=" + at(1):               {"idle", "kept", "revoked"},
		"active_at=" + at(199):              {"idle", "kept", "revoked"},
		"subject=bob&active_at=" + at(-1e6): {},
		"era=one&active_at=" + at(1e6):      {"kept"},

		"subject=ann&created_to=" + at(1) + "&active_at=" + at(200): {"kept"},
	} {
		equal(c.t, query, c.on(1).find(query), want)
	}
	for _, query := range []string{"subjct=ann", "state=gone", "active_at=noon", "subject=a&subject=b", "created_from=" + at(1) + "&created_to=" + at(0)} {
		c.want(400, "GET /records/?"+query, "")
	}
}

func bulkRevocationNeedsEverySelectorToMatch(c caller) {
	for _, id := range []string{"bulk1", "bulk2", "bulk3"} {
		c.want(201, "PUT /session/"+id, `{"subject": "bulk", "issued_by": "bulk-portal"}`)
	}
	c.want(201, "PUT /session/bulk4", `{"subject": "bulk"}`)
	for body, fault := range map[string]string{
		`{"reason": "r"}`:                                        "selector",
		`{"reason": "r", "except": ["a"]}`:                       "selector",
		`{"subject": "bulk"}`:                                    "reason",
		`{"reason": "r", "subject": "bulk", "era": ""}`:          "era",
		`{"reason": "r", "subject": "bulk", "era": null}`:        "null",
		`{"reason": "r", "subject": "bulk", "created_to": null}`: "null",
		`{"reason": "r", "subject": 7}`:                          "subject",
	} {
		c.want(400, "POST /revocations", body).says(fault)
	}
	const selectors = `"subject": "bulk", "issued_by": "bulk-portal", "except": ["bulk3"], "by": "desk", "reason": "leak"`
	c.on(1).want(200, "POST /revocations", `{"dry_run": true, `+selectors+`}`).has("revoked", "2", "dry_run", "true")
	c.on(1).want(200, "POST /revocations", `{`+selectors+`}`).has("revoked", "2")
	c.on(2).want(410, "GET /session/bulk1", "")
	c.want(200, "POST /revocations", `{`+selectors+`}`).has("revoked", "0")
	equal(c.t, "left", c.find("subject=bulk&state=active"), []string{"bulk3", "bulk4"})
	c.want(200, "GET /records/bulk2", "").has("revoked_by", "desk", "revoked_via", "root", "reason", "leak")
}

func aTicketIsRedeemedOnce(c caller) {
	const reset = `{"purpose": "reset", "subject": "forgetful", "ttl": "10m", "revoke_sessions": true}`
	redeem := func(c caller, status int, ticket, purpose string) answer {
		c.t.Helper()
		return c.only("session/ticket").want(status, "POST /tickets/redeem", object("token", ticket, "purpose", purpose))
	}
	c.only("session/ticket").want(403, "POST /tickets/", reset).says("session/invalidate")
	c.want(400, "POST /tickets/", `{"purpose": "reset", "subject": "forgetful"}`).says("ttl")
	session := c.issue(`{"subject": "forgetful"}`)
	ticket := c.on(2).want(201, "POST /tickets/", reset).field("token")
	c.validate(ticket).has("outcome", "invalid_token")
	redeem(c, 404, session.field("token"), "reset")
	redeem(c, 404, ticket, "verify")
	c.want(200, "GET /session/"+session.field("id"), "")
	redeem(c.on(1), 200, ticket, "reset").has("subject", "forgetful", "revoked", "1")
	c.want(410, "GET /session/"+session.field("id"), "")
	redeem(c, 410, ticket, "reset").has("code", "revoked")

	lapsed := c.want(201, "POST /tickets/", `{"purpose": "verify", "subject": "slow", "ttl": 0.001}`).field("token")
	c.await(410, "GET /session/"+c.issue(`{"max_lifetime": 0.001}`).field("id"))
	redeem(c, 410, lapsed, "verify").has("code", "expired")
}
