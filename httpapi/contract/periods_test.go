package contract

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func periodCases() []func(caller) {
	return []func(caller){
		aSessionLivesUntilItIsRevoked, anIdleSessionExpires, idsAreKeptByteForByte, badEntitiesNameTheirFault,
		scopesDecideWhatAPutMayDo, aPutMustAgreeWithTheStoredSession, conditionsApplyOnlyToLiveSessions,
		postCanStandForPutAndDelete, asyncActivityIsMergedLater, sharedCachesNeverOutlastExpires, policiesBindPut,
		aPolicyCanRequireAReason, theListPagesThroughValidSessions, manySessionsAreCheckedInOrder,
	}
}

const async = "Prefer: respond-async"

func (a answer) date(header string) time.Time {
	a.t.Helper()
	t, err := http.ParseTime(a.Header.Get(header))
	if err != nil {
		a.t.Fatalf("%s: %s: %v", a.request, header, err)
	}
	return t
}

func aSessionLivesUntilItIsRevoked(c caller) {
	c.want(404, "GET /session/life", "").has("code", "not_found")
	c.want(404, "HEAD /session/life", "")
	c.want(404, "POST /session/life", "")
	c.want(404, "DELETE /session/life", "")
	created := c.want(201, "PUT /session/life", `{"inactivity_window": 600.5, "subject": "u"}`).
		has("inactivity_window", "600.5", "subject", "").hasHeaders("DSM-Expires-In", "600500", "Last-Modified", "")
	born := created.time("created_at")
	equal(c.t, "lifetime", created.time("mandatory_expiry").Sub(born), 24*time.Hour)

	got := c.on(1).want(200, "GET /session/life", "").
		hasHeaders("DSM-State", "active", "Cache-Control", "private, no-cache", "Vary", "Authorization, Origin", "Age", "")
	equal(c.t, "entity", got.Text(), created.Text())
	equal(c.t, "Last-Modified", got.date("Last-Modified"), born.Truncate(time.Second))
	equal(c.t, "Expires", got.date("Expires"), born.Add(600500*time.Millisecond).Truncate(time.Second))
	c.want(200, "HEAD /session/life", "").hasHeaders("Content-Length", strconv.Itoa(len(got.Text())))
	equal(c.t, "activity after checks", c.want(200, "GET /records/life", "").time("last_activity"), born)
	c.on(2).want(200, "POST /session/life", "").hasHeaders("DSM-Expires-In", "600500")

	c.want(200, "DELETE /session/life?by=desk;1&reason=lost+phone", "").has("revoked_by", "desk;1", "reason", "lost phone")
	for i, request := range []string{"GET", "PUT", "POST", "DELETE"} {
		c.on(i).want(410, request+" /session/life", "{}").has("code", "revoked").hasHeaders("DSM-State", "revoked")
	}
	c.want(410, "HEAD /session/life", "").hasHeaders("DSM-State", "revoked")
}

func anIdleSessionExpires(c caller) {
	c.want(201, "PUT /session/idle", `{"inactivity_window": 0.3}`)
	c.on(1).await(410, "GET /session/idle").has("code", "expired").hasHeaders("DSM-State", "expired")
	c.on(2).want(410, "POST /session/idle", "", async).has("code", "expired")
	c.want(410, "DELETE /session/idle", "").has("code", "expired")
	c.want(410, "PUT /session/past", `{"mandatory_expiry": "2001-01-01T00:00:00+02:00"}`).has("code", "expired").says("past")
	c.want(404, "GET /session/past", "")
}

func idsAreKeptByteForByte(c caller) {
	for _, id := range []string{
		"a/b", "a//../b", "a;method=DELETE", "100%", "%2F", "a+b c", " a ", "k=v|w", "...", "?#", `"<\>`,
		"é", "e\u0301", "Case", "case", strings.Repeat("x", 256),
	} {
		c.want(201, "PUT /session/"+url.PathEscape(id), "{}")
		c.on(1).want(200, "GET /records/"+url.PathEscape(id), "").has("id", id)
	}
	for _, id := range []string{".", "..", "%2E%2E", "%20%20", "a%00", "a%0A", "%C2%85", "%FF", strings.Repeat("x", 257)} {
		c.want(400, "PUT /session/"+id, "{}").has("code", "invalid_request").says("id")
		for _, request := range []string{"GET /session/", "HEAD /session/", "POST /session/", "DELETE /session/", "GET /records/"} {
			c.want(400, request+id, "")
		}
	}
}

func badEntitiesNameTheirFault(c caller) {
	var many []string
	for i := range 65 {
		many = append(many, strconv.Itoa(i))
	}
	far := time.Now().Add(91 * 24 * time.Hour)
	for body, fault := range map[string]string{
		``:                                     "body",
		`{"max_lifetme": 5}`:                   "max_lifetme",
		`{"max_lifetime": 0}`:                  "max_lifetime",
		`{"max_lifetime": -1}`:                 "max_lifetime",
		`{"max_lifetime": "91d"}`:              "max_lifetime",
		`{"max_lifetime": 1e300}`:              "max_lifetime",
		`{"inactivity_window": 0}`:             "inactivity_window",
		`{"inactivity_window": "soon"}`:        "inactivity_window",
		`{"mandatory_expiry": "2030-01-01"}`:   "mandatory_expiry",
		`{"subject": ""}`:                      "subject",
		`{"era": "a\nb"}`:                      "era",
		`{"issued_by": 7}`:                     "issued_by",
		`{"source": "web"}`:                    "source",
		`{"policy": "none"}`:                   `"none"`,
		`{"subject": "u", "scopes": ["a b"]}`:  "scopes",
		object("subject", "u", "scopes", many): "scopes",
		object("mandatory_expiry", far):        "mandatory_expiry",

		object("mandatory_expiry", far, "max_lifetime", 5): "not both",
	} {
		c.want(400, "PUT /session/bad", body).has("code", "invalid_request").says(fault)
		c.want(400, "POST /session/", body).says(fault)
	}
	c.want(404, "GET /session/bad", "")
	c.want(201, "PUT /session/longest", object("max_lifetime", "90d", "subject", "u", "scopes", many[:64]))
}

func scopesDecideWhatAPutMayDo(c caller) {
	for i, put := range []string{"PUT /session/scoped0", "POST /session/scoped1;method=PUT"} {
		c.only("session/update").want(404, put, "{}")
		c.only("session/create").want(201, put, "{}").hasHeaders("Location", fmt.Sprint("/session/scoped", i))
		c.only("session/create").want(409, put, "{}").has("code", "conflict")
		c.only("session/update").want(200, put, "{}")
		c.want(412, put, "{}", "If-None-Match: *")
		c.want(202, put, "{}", async)
	}
}

func aPutMustAgreeWithTheStoredSession(c caller) {
	const body = `{"max_lifetime": 3600, "subject": "u", "scopes": ["b", "a"]}`
	entity := c.want(201, "PUT /session/agree", body).has("inactivity_window", "null").Text()
	c.want(200, "PUT /session/agree", body).hasHeaders("Last-Modified", "")
	c.want(200, "PUT /session/agree", `{"scopes": ["a", "b", "a"]}`)
	c.want(200, "PUT /session/agree", entity).date("Last-Modified")
	for _, differing := range [][2]any{
		{"subject", "v"}, {"era", "e"}, {"max_lifetime", 60}, {"inactivity_window", 60}, {"scopes", []string{}},
		{"policy", "rolling"}, {"created_at", "2020-01-01T00:00:00Z"},
	} {
		c.want(400, "PUT /session/agree", object(differing[0], differing[1]), async).says(differing[0].(string))
	}
}

func conditionsApplyOnlyToLiveSessions(c caller) {
	const path, longAgo = " /session/conditional", "Mon, 01 Jan 2001 00:00:00 GMT"
	c.want(412, "PUT"+path, "{}", "If-Match: *")
	c.want(404, "GET"+path, "", "If-None-Match: *")
	c.want(201, "PUT"+path, "{}", "If-None-Match: *")
	current := c.want(200, "GET"+path, "")
	since := "If-Modified-Since: " + current.Header.Get("Last-Modified")
	for _, method := range []string{"GET", "HEAD"} {
		c.want(304, method+path, "", since).hasHeaders("Expires", current.Header.Get("Expires"), "DSM-State", "active")
		c.want(304, method+path, "", "If-None-Match: *")
		c.want(200, method+path, "", since, `If-None-Match: "tag"`)
		c.want(200, method+path, "", "If-Modified-Since: "+longAgo)
		c.want(200, method+path, "", "If-Modified-Since: yesterday")
	}
	for _, request := range []string{"GET" + path, "HEAD" + path, "PUT" + path, "POST" + path, "DELETE" + path, "POST" + path + ";method=DELETE"} {
		c.want(412, request, "{}", `If-Match: "tag"`)
		c.want(412, request, "{}", "If-Unmodified-Since: "+longAgo)
	}
	c.want(200, "DELETE"+path, "", "If-Match: *")
	c.want(410, "GET"+path, "", since)
	c.want(410, "PUT"+path, "{}", "If-None-Match: *")
}

func postCanStandForPutAndDelete(c caller) {
	const path = "/session/a%3Bb"
	c.want(404, "POST "+path+";method=DELETE", "")
	c.want(201, "POST "+path+";method=PUT", "{}").hasHeaders("Content-Location", path)
	c.want(400, "GET "+path+";method=DELETE", "")
	c.want(400, "POST "+path+";method=PATCH", "")
	c.only("session/update").want(403, "POST "+path+";method=DELETE", "")
	c.want(200, "POST "+path+";method=DELETE?reason=form", "").hasHeaders("Content-Location", path).has("reason", "form")
	c.want(410, "POST "+path+";method=DELETE", "")
	c.want(410, "POST "+path+";method=PUT", "{}")
}

// awaitActivity waits until a session has had activity after its creation.
func (c caller) awaitActivity(id string, report func()) {
	c.t.Helper()
	testkit.Eventually(c.t, func() error {
		report()
		if rec := c.want(200, "GET /records/"+id, ""); !rec.time("last_activity").After(rec.time("created_at")) {
			return fmt.Errorf("no activity on %s", rec.Text())
		}
		return nil
	})
}

func asyncActivityIsMergedLater(c caller) {
	c.want(201, "PUT /session/async", `{"inactivity_window": "1h"}`, async)
	c.awaitActivity("async", func() {
		c.on(1).want(202, "POST /session/async", "", "Prefer: wait=1, Respond-Async").hasHeaders("Preference-Applied", "respond-async")
	})
	c.want(404, "POST /session/async-unknown", "", async)

	c.want(201, "PUT /session/async-near", `{"inactivity_window": 0.9}`)
	if a, err := c.try("POST /session/async-near", "", async); err != nil || a.Status != 200 && a.Status != 410 {
		c.t.Errorf("activity near the deadline got %d (%v), but must be committed first", a.Status, err)
	}
}

func sharedCachesNeverOutlastExpires(c caller) {
	c = c.on(2)
	c.want(201, "PUT /session/shared-long", "{}").hasHeaders("Cache-Control", "private, no-cache")
	c.want(200, "GET /session/shared-long", "").hasHeaders("Cache-Control", "public, max-age=0, s-maxage=30, must-revalidate", "X-Accel-Expires", "29")
	c.want(201, "PUT /session/shared-short", `{"max_lifetime": 25}`)
	got := c.want(200, "GET /session/shared-short", "")
	var seconds time.Duration
	if _, err := fmt.Sscanf(got.Header.Get("Cache-Control"), "public, max-age=0, s-maxage=%d,", &seconds); err != nil {
		c.t.Fatal(err)
	}
	if got.date("Date").Add(seconds * time.Second).After(got.date("Expires")) {
		c.t.Errorf("a proxy may keep it past Expires: %v", got.Header)
	}
}

func policiesBindPut(c caller) {
	teller := c.as("teller")
	first := teller.want(201, "PUT /session/bank1", `{"subject": "saver"}`).has("inactivity_window", "900")
	equal(c.t, "lifetime", first.time("mandatory_expiry").Sub(first.time("created_at")), 8*time.Hour)
	teller.want(400, "PUT /session/bank2", `{"max_lifetime": "9h"}`).says("8h")
	teller.want(400, "PUT /session/bank2", object("mandatory_expiry", time.Now().Add(9*time.Hour))).says("8h")
	teller.want(400, "PUT /session/bank2", `{"inactivity_window": 901}`).says("15m")
	teller.want(400, "PUT /session/bank2", `{"inactivity_window": null}`).says("15m")
	teller.want(403, "PUT /session/bank2", `{"policy": "default"}`).has("code", "forbidden_scope")
	teller.want(403, "PUT /session/bank2", `{"scopes": ["pay"]}`).says("preauth_scopes")
	teller.on(1).want(201, "PUT /session/bank2", `{"subject": "saver", "inactivity_window": 60}`)
	teller.on(2).want(201, "PUT /session/bank3", `{"subject": "saver"}`)
	c.want(410, "GET /session/bank1", "")
	c.want(200, "GET /records/bank1", "").has("reason", "session_limit")

	c.want(201, "PUT /session/single1", `{"subject": "solo", "policy": "single"}`)
	c.want(409, "PUT /session/single2", `{"subject": "solo", "policy": "single"}`).says("max_sessions")
	c.want(409, "POST /session/", `{"subject": "solo", "policy": "single"}`)

	// A caller's own policy limits what it creates, not whose activity it reports.
	teller.want(200, "PUT /session/elsewhere", c.want(201, "PUT /session/elsewhere", `{"max_lifetime": "30d"}`).Text())
}

func aPolicyCanRequireAReason(c caller) {
	const body = `{"policy": "audited", "subject": "audited"}`
	c.want(201, "PUT /session/audited", body)
	for _, query := range []string{"", "?by=desk", "?reason=lost", "?by=&reason="} {
		c.on(1).want(400, "DELETE /session/audited"+query, "").says("require_reason")
	}
	c.want(400, "POST /revocations", `{"subject": "audited", "reason": "lost"}`).says("by")
	c.want(200, "POST /revocations", `{"subject": "audited", "reason": "lost", "except": ["audited"]}`).has("revoked", "0")
	c.want(200, "DELETE /session/audited?by=desk&reason=lost", "")
	c.want(410, "DELETE /session/audited", "")

	token := c.issue(body).field("token")
	c.want(400, "POST /token/revoke", object("token", token)).says("reason")
	c.want(200, "POST /token/revoke", object("token", token, "reason", "logout"))
}

func theListPagesThroughValidSessions(c caller) {
	c = c.as("lister")
	c.want(200, "GET /session/", "").has("sessions", "[]", "next", "")
	want := []string{"/session/a", "/session/b%2Fc", "/session/d%20e", "/session/f"}
	for _, path := range append([]string{"/session/gone"}, want...) {
		c.want(201, "PUT "+path, "{}")
	}
	c.want(200, "DELETE /session/gone", "")
	var got []string
	for i, query := 0, "?limit=2"; query != ""; i++ {
		var page struct {
			Sessions []string
			Next     string
		}
		c.on(i).want(200, "GET /session/"+query, "").Decode(&page)
		equal(c.t, "page size", len(page.Sessions), 2)
		if got, query = append(got, page.Sessions...), ""; page.Next != "" {
			query = "?limit=2&cursor=" + page.Next
		}
	}
	equal(c.t, "sessions", slices.Sorted(slices.Values(got)), want)
	for _, query := range []string{"limit=0", "limit=10001", "limit=ten", "cursor=7", "cursor=c1.", "limt=5"} {
		c.want(400, "GET /session/?"+query, "")
	}
}

func manySessionsAreCheckedInOrder(c caller) {
	c.want(201, "PUT /session/many-live", `{"inactivity_window": 600}`)
	c.want(201, "PUT /session/many-async", `{"inactivity_window": 600}`)
	c.want(201, "PUT /session/many-revoked", "{}")
	c.want(201, "PUT /session/many-expired", `{"max_lifetime": 0.001}`)
	c.want(200, "DELETE /session/many-revoked", "")
	c.await(410, "GET /session/many-expired")
	ids := []string{"many-revoked", "many-live", `many-"unknown"`, "many-expired", "many-live"}
	type result struct{ ID, State string }
	want := []result{{ids[0], "revoked"}, {ids[1], "active"}, {ids[2], "not_found"}, {ids[3], "expired"}, {ids[4], "active"}}
	check := func(touch bool) {
		var got struct{ Sessions []result }
		c.on(1).want(200, "POST /session-checks", object("ids", ids, "touch", touch)).Decode(&got)
		equal(c.t, "results", got.Sessions, want)
	}
	check(false)
	rec := c.want(200, "GET /records/many-live", "")
	equal(c.t, "activity after a check", rec.time("last_activity"), rec.time("created_at"))
	c.awaitActivity("many-live", func() { check(true) })
	c.awaitActivity("many-async", func() { c.want(202, "POST /session-checks", `{"ids": ["many-async"], "touch": true}`, async) })

	c.only("session/read").want(403, "POST /session-checks", object("ids", ids, "touch", true))
	c.only("session/update").want(403, "POST /session-checks", object("ids", ids))
	longest := slices.Repeat([]string{strings.Repeat("<", 256)}, 1000) // each byte is escaped
	c.want(200, "POST /session-checks", object("ids", longest))
	c.want(400, "POST /session-checks", object("ids", slices.Repeat([]string{"a"}, 1001))).says("1000")
	c.want(400, "POST /session-checks", `{"ids": []}`)
	c.want(400, "POST /session-checks", `{"ids": ["a", ""]}`).says("ids[1]")
}
