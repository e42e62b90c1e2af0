package contract

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"unicode/utf16"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func generalCases() []func(caller) {
	return []func(caller){
		everyRouteNeedsItsScope, oversizedBodiesAreRefused, bodiesAreReadAsPeopleSaveThem, realmsSeeNothingOfEachOther,
		listedOriginsGetCORS, statusNamesTheMembers, guessingAtOAuthEndpointsIsSlowed,
	}
}

// operation is a well-formed request.
type operation struct{ request, body, scope string }

// operations lists one for each route that needs a scope.
func operations(id, token, ticket string) []operation {
	path, withToken := " /session/"+id, object("token", token)
	return []operation{
		{"GET" + path, "", "session/read"},
		{"HEAD" + path, "", "session/read"},
		{"PUT" + path, "{}", "session/create"},
		{"POST" + path + ";method=PUT", "{}", "session/create"},
		{"POST" + path, "{}", "session/update"},
		{"DELETE" + path, "{}", "session/invalidate"},
		{"POST" + path + ";method=DELETE", "{}", "session/invalidate"},
		{"GET /session/", "", "session/list"},
		{"POST /session/", "{}", "session/create"},
		{"POST /session-checks", object("ids", []string{id}), "session/read"},
		{"GET /expiry/", "", "session/read"},
		{"POST /token/validate", withToken, "session/read"},
		{"POST /token/refresh", withToken, "session/update"},
		{"POST /token/revoke", withToken, "session/invalidate"},
		{"POST /token/bind", object("token", token, "subject", "s"), "session/create"},
		{"POST /token/sessions", withToken, "session/read"},
		{"POST /erasures", object("subject", "nobody", "reason", "test"), "session/erase"},
		{"POST /oauth/introspect", "token=" + token, "session/read"},
		{"POST /oauth/revoke", "token=" + token, "session/invalidate"},
		{"POST /tickets/", object("purpose", "p", "subject", "s", "ttl", 60), "session/ticket"},
		{"POST /tickets/redeem", object("token", ticket, "purpose", "p"), "session/ticket"},
		{"GET /records/" + id, "", "session/audit"},
		{"GET /records/", "", "session/audit"},
		{"POST /revocations", object("subject", "nobody", "reason", "test"), "session/invalidate"},
		{"GET /cluster", "", "dsm/monitor"},
	}
}

func everyRouteNeedsItsScope(c caller) {
	for _, op := range operations("x", "x", "x") {
		for _, token := range []string{"", "wrong"} {
			challenge := c.bearing(token).want(401, op.request, op.body).Header.Get("WWW-Authenticate")
			if !strings.Contains(op.request, "/oauth/") && !strings.Contains(challenge, op.scope) {
				c.t.Errorf("%s: the 401's challenge %q does not ask for %s", op.request, challenge, op.scope)
			}
		}
		status := 403
		if op.request == "POST /oauth/introspect" {
			status = 401
		}
		challenge := c.only("session/subscribe").want(status, op.request, op.body).Header.Get("WWW-Authenticate")
		if !strings.Contains(challenge, `error="insufficient_scope"`) || !strings.Contains(challenge, op.scope) {
			c.t.Errorf("%s: the challenge %q does not ask for %s", op.request, challenge, op.scope)
		}
	}
}

func oversizedBodiesAreRefused(c caller) {
	for _, op := range operations("x", "x", "x") {
		if op.body == "" {
			continue
		}
		size := 64 << 10
		if op.request == "POST /session-checks" {
			size = 1000*6*256 + 64<<10
		}
		c.want(413, op.request, strings.Repeat(" ", size+1))
		c.want(400, op.request, `{"colour": 1}`)
	}
	c.want(201, "PUT /session/at-the-limit", strings.Repeat(" ", 64<<10-2)+"{}")
}

func bodiesAreReadAsPeopleSaveThem(c caller) {
	const text = "{\r\n\"subject\": \"Zoë 🙂\", \"max_lifetime\": \"30m\"\r\n}\r\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for i, body := range []string{text, "\uFEFF" + text, string(wide)} {
		c.want(201, fmt.Sprint("PUT /session/saved", i), body, "Content-Type: application/x-www-form-urlencoded")
		c.want(200, fmt.Sprint("GET /records/saved", i), "").has("subject", "Zoë 🙂")
	}
}

func realmsSeeNothingOfEachOther(c caller) {
	g := c.want(201, "POST /session/", `{"subject": "shared", "policy": "oauth"}`)
	ticket := c.want(201, "POST /tickets/", `{"purpose": "p", "subject": "shared", "ttl": 60}`).field("token")
	other, id := c.as("auditor"), g.field("id")
	other.want(404, "GET /session/"+id, "")
	other.want(404, "DELETE /session/"+id, "")
	other.want(404, "GET /records/"+id, "")
	other.validate(g.field("token")).has("outcome", "not_found")
	other.validate(g.field("access_token")).has("outcome", "invalid_token")
	other.want(401, "POST /token/refresh", object("token", g.field("token")))
	other.want(404, "POST /token/revoke", object("token", g.field("token")))
	other.want(404, "POST /tickets/redeem", object("token", ticket, "purpose", "p"))
	other.want(200, "POST /revocations", `{"subject": "shared", "reason": "test"}`).has("revoked", "0")
	c.want(200, "GET /session/"+id, "")
}

func listedOriginsGetCORS(c caller) {
	const origin = "Origin: https://app.example"
	preflight := c.bearing("").want(204, "OPTIONS /session/cors", "", origin, "Access-Control-Request-Method: PUT")
	preflight.hasHeaders("Access-Control-Allow-Origin", "https://app.example",
		"Access-Control-Allow-Methods", "DELETE, GET, HEAD, OPTIONS, POST, PUT")
	c.bearing("").want(204, "OPTIONS /session/cors", "", "Origin: https://other.example").
		hasHeaders("Access-Control-Allow-Origin", "", "Access-Control-Allow-Methods", "")
	c.bearing("").want(401, "GET /session/cors", "", origin).hasHeaders("Access-Control-Allow-Origin", "https://app.example")

	created := c.want(201, "PUT /session/cors", "{}", origin)
	equal(c.t, "Vary", created.Header.Values("Vary"), []string{"Authorization, Origin"})
	for _, name := range []string{"Date", "Expires", "Last-Modified", "DSM-Expires-In", "DSM-Inactivity-Window", "DSM-State", "Content-Location", "Age"} {
		if !strings.Contains(created.Header.Get("Access-Control-Expose-Headers"), name) {
			c.t.Errorf("%s is not exposed", name)
		}
	}
}

func statusNamesTheMembers(c caller) {
	c.bearing("").want(200, "GET /healthz", "")
	c.bearing("").await(200, "GET /readyz")
	var status httpapi.ClusterStatus
	c.want(200, "GET /cluster", "").Decode(&status)
	var names []string
	for _, n := range status.Nodes {
		names = append(names, n.Name)
	}
	equal(c.t, "members", names, []string{"a", "b", "c"})
}

func guessingAtOAuthEndpointsIsSlowed(c caller) {
	basic := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("guessed:a-wrong-secret"))
	for _, path := range []string{"/oauth/introspect", "/oauth/revoke"} {
		testkit.Eventually(c.t, func() error {
			var guesses sync.WaitGroup
			statuses := make([]int, 40)
			for i := range statuses {
				guesses.Go(func() {
					a, _ := c.try("POST "+path, "token=x", basic)
					statuses[i] = a.Status
				})
			}
			if guesses.Wait(); !slices.Contains(statuses, http.StatusTooManyRequests) {
				return errors.New("no guess was refused with 429")
			}
			return nil
		})
	}
}

func aLoneNodeRefusesAllButRevocations(c caller) {
	const stale = "Cache-Control: max-stale=3600"
	kept, ticket := c.issue(`{"policy": "strict"}`), c.want(201, "POST /tickets/", `{"purpose": "p", "subject": "s", "ttl": 600}`)
	doomed := []answer{c.issue("{}"), c.issue("{}"), c.issue("{}"), c.issue("{}")}
	c.want(200, "GET /records/"+doomed[3].field("id"), "") // this node has now applied them all
	c.cluster.Nodes[1].Stop()
	c.cluster.Nodes[2].Stop()
	c.await(503, "GET /readyz")

	aged := c.want(200, "GET /session/"+kept.field("id"), "", stale)
	if aged.Header.Get("Age") == "" {
		c.t.Error("a stale answer has no Age")
	}
	c.want(202, "DELETE /session/"+doomed[0].field("id"), "").has("state", "revoked")
	c.want(202, "DELETE /session/"+doomed[0].field("id"), "")
	c.want(202, "POST /session/"+doomed[1].field("id")+";method=DELETE", "")
	c.want(202, "POST /token/revoke", object("token", doomed[2].field("token")))
	c.want(503, "POST /oauth/revoke", "token="+doomed[3].field("token")).has("error", "temporarily_unavailable")
	for _, g := range doomed {
		c.want(410, "GET /session/"+g.field("id"), "", stale).has("code", "revoked")
		c.validate(g.field("token")).has("outcome", "revoked")
		c.replace(410, g, "subject", "escaping", "era", "sid")
	}

	// Each may take the whole request limit, so they go together. The node
	// cannot know whether an unknown id needs a reason, or whose a token is.
	var calls sync.WaitGroup
	unknown := c.neverIssued()
	for _, op := range operations(kept.field("id"), kept.field("token"), ticket.field("token")) {
		if op.scope == "session/invalidate" {
			op.request = strings.Replace(op.request, kept.field("id"), "unknown", 1)
			op.body = strings.Replace(op.body, kept.field("token"), url.QueryEscape(unknown), 1)
		}
		if op.request != "GET /cluster" {
			calls.Go(func() {
				if a, err := c.try(op.request, op.body); err != nil || a.Status != 503 || a.Header.Get("Retry-After") == "" {
					c.t.Errorf("%s: got %d %s (%v), want 503 with Retry-After", op.request, a.Status, a.Text(), err)
				}
			})
		}
	}
	calls.Wait()
	c.want(200, "GET /healthz", "")
}
