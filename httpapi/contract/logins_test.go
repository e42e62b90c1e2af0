package contract

import (
	"encoding/json"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

func loginCases() []func(caller) {
	return []func(caller){
		aCheckTellsOfABindButNotOfTheSubject, aLoginReplacesTheVisitorsSession, aReplacementJudgesTheTokenAsARefreshDoes,
		racingReplacementsHaveOneWinner, usersSeeOnlyTheirOwnSessions, anErasureLeavesIdsAndTimes, aResetVoidsTheOlderLinks,
		anEmptySelectorPicksNothing, anEntityCanBeSentBack, aPolicyAndAWindowSelect,
	}
}

func (c caller) replace(status int, old answer, more ...any) answer {
	c.t.Helper()
	return c.want(status, "POST /session/", object(append(more, "replaces", old.field("token"))...))
}

func (c caller) record(of answer) answer {
	c.t.Helper()
	return c.want(200, "GET /records/"+of.field("id"), "")
}

func queryTime(t time.Time) string { return url.QueryEscape(t.Format(time.RFC3339Nano)) }

// letTimePass returns once the cluster's clock has moved on.
func (c caller) letTimePass() {
	c.t.Helper()
	c.await(410, "GET /session/"+c.issue(`{"max_lifetime": 0.002}`).field("id"))
}

func aCheckTellsOfABindButNotOfTheSubject(c caller) {
	visitor := c.issue("{}").has("binding", "none", "bindable", "true", "bound_at", "")
	path := "/session/" + visitor.field("id")
	c.on(2).want(200, "GET "+path, "", "Prefer: bind-device").hasHeaders("DSM-Bind-Device", "none")
	tied := c.want(201, "POST /session/", `{"policy": "device", "user_agent": "phone", "ip_address": "192.0.2.1"}`).field("id")
	c.on(2).want(200, "GET /session/"+tied, "", "Prefer: bind-device").hasHeaders("DSM-Bind-Device", "both")
	c.on(1).want(200, "GET "+path, "").hasHeaders("DSM-Bind-Device", "", "DSM-Binding", "none", "DSM-Bindable", "true", "DSM-Bound-At", "")
	c.letTimePass()
	bound := c.want(200, "POST /token/bind", object("token", visitor.field("token"), "subject", "binder", "era", "binders-sid")).
		has("binding", "bound", "bindable", "", "subject", "binder")
	at := bound.field("bound_at")
	for node, method := range []string{"GET ", "POST ", "POST "} {
		c.on(node).want(200, method+path, "").hasHeaders("DSM-Binding", "bound", "DSM-Bindable", "", "DSM-Bound-At", at).has("subject", "")
	}
	var checked struct{ Sessions []map[string]json.RawMessage }
	c.on(1).want(200, "POST /session-checks", object("ids", []string{visitor.field("id")}, "touch", true)).Decode(&checked)
	for name, want := range map[string]string{"created_at": visitor.field("created_at"), "binding": "bound", "bound_at": at} {
		equal(c.t, name, string(checked.Sessions[0][name]), strconv.Quote(want))
	}
	c.validate(bound.field("token"), "touch", true).has("bound_at", at)
	c.record(bound).has("bound_at", at, "era", "binders-sid")
	equal(c.t, "before the bind", c.find("subject=binder&active_at="+queryTime(visitor.time("created_at"))), []string{})
	equal(c.t, "at the bind", c.find("subject=binder&active_at="+queryTime(bound.time("bound_at"))), []string{bound.field("id")})
	c.want(200, "POST /revocations", `{"era": "binders-sid", "reason": "logout"}`).has("revoked", "1")

	c.want(201, "PUT /session/never-bound", "{}").hasHeaders("DSM-Binding", "none", "DSM-Bindable", "")
	c.want(400, "POST /token/bind", object("token", c.issue("{}").field("token"), "subject", "binder", "era", "")).says("era")
}

func aLoginReplacesTheVisitorsSession(c caller) {
	visitor := c.issue(`{"policy": "shop", "scopes": ["cart"], "max_lifetime": "5m"}`)
	c.on(2).validate(visitor.field("token")).has("outcome", "valid")
	login := c.on(1).replace(201, visitor, "policy", "single", "subject", "replacer", "era", "replacers-sid", "max_lifetime", "12h")
	c.on(2).validate(visitor.field("token")).has("outcome", "revoked")
	c.on(2).validate(login.field("token")).has("outcome", "valid", "subject", "replacer", "scopes", "[]")
	equal(c.t, "lifetime", login.time("mandatory_expiry").Sub(login.time("created_at")), 12*time.Hour)
	c.record(visitor).has("reason", "replaced", "replaced_by", login.field("id"), "subject", "null")
	c.replace(410, visitor, "policy", "single", "subject", "replacer").has("code", "revoked")

	const key = "Idempotency-Key: 77d0"
	body := object("replaces", login.field("token"), "policy", "single", "subject", "replacer", "scopes", []string{"pay"})
	stepUp := c.want(201, "POST /session/", body, key)
	c.on(2).want(201, "POST /session/", body, key).has("id", stepUp.field("id"), "token", stepUp.field("token"), "scopes", `["pay"]`)
	c.want(410, "POST /session/", body, "Idempotency-Key: other")
	c.record(stepUp).has("era", "replacers-sid", "replaces", login.field("id"), "replaced_by", "null")

	withAccess := c.replace(201, stepUp, "policy", "oauth", "subject", "replacer")
	c.validate(withAccess.field("access_token")).has("outcome", "valid", "id", withAccess.field("id"))
	equal(c.t, "valid sessions", c.find("subject=replacer&state=active"), []string{withAccess.field("id")})
}

func aReplacementJudgesTheTokenAsARefreshDoes(c caller) {
	old := c.issue(`{"policy": "strict"}`)
	for _, text := range []string{"", old.field("id"), c.neverIssued()} {
		c.want(401, "POST /session/", object("replaces", text, "subject", "judged")).has("code", "invalid_token")
	}
	c.as("peer").replace(401, old, "subject", "judged").says("client")
	c.replace(400, old, "subject", "judged", "policy", "unknown")
	current := c.refresh(200, old.field("token"))
	c.replace(401, old, "subject", "judged").says("stolen")
	c.replace(410, current, "subject", "judged")
	c.record(old).has("reason", "token_reuse")

	onPhone := c.issue(`{"policy": "device", "user_agent": "phone", "ip_address": "192.0.2.1"}`).has("bind_device", "both")
	c.replace(401, onPhone, "subject", "judged", "user_agent", "laptop", "ip_address", "192.0.2.1").says("device")
	equal(c.t, "created by refusals", c.find("subject=judged"), []string{})
	c.replace(201, onPhone, "subject", "judged", "user_agent", "phone", "ip_address", "192.0.2.1")
}

func racingReplacementsHaveOneWinner(c caller) {
	body := object("replaces", c.issue("{}").field("token"), "subject", "racing-login")
	var calls sync.WaitGroup
	var winners atomic.Int32
	for node := range 6 {
		calls.Go(func() {
			if a, err := c.on(node).try("POST /session/", body); err == nil && a.Status == 201 {
				winners.Add(1)
			} else if err != nil || a.Status != 410 {
				c.t.Errorf("got %d %s (%v)", a.Status, a.Text(), err)
			}
		})
	}
	calls.Wait()
	equal(c.t, "winners and sessions", []int{int(winners.Load()), len(c.find("subject=racing-login"))}, []int{1, 1})
}

func usersSeeOnlyTheirOwnSessions(c caller) {
	list := func(status int, token string) answer {
		c.t.Helper()
		return c.on(1).only("session/read").want(status, "POST /token/sessions", object("token", token))
	}
	c.want(201, "PUT /session/own-desk", `{"subject": "owner", "user_agent": "desk", "ip_address": "[2001:DB8::1]:443"}`)
	c.want(200, "PUT /session/own-desk", `{"subject": "owner", "user_agent": "moved", "ip_address": "192.0.2.9"}`)
	c.want(400, "PUT /session/own-bad", `{"ip_address": "home"}`).says("ip_address")
	c.letTimePass()
	phone, ended := c.issue(`{"subject": "owner", "user_agent": "phone"}`), c.issue(`{"subject": "owner"}`)
	c.issue(`{"subject": "owner's neighbour"}`)
	c.want(200, "DELETE /session/"+ended.field("id"), "")

	type own struct {
		ID        string
		Current   bool
		UserAgent string `json:"user_agent"`
		IPAddress string `json:"ip_address"`
	}
	var got struct{ Sessions []own }
	list(200, phone.field("token")).Decode(&got)
	equal(c.t, "sessions", got.Sessions, []own{{phone.field("id"), true, "phone", ""}, {"own-desk", false, "desk", "2001:db8::1"}})

	c.letTimePass()
	app := c.issue(`{"policy": "oauth", "subject": "owner"}`)
	got.Sessions = nil
	list(200, app.field("access_token")).Decode(&got)
	equal(c.t, "the newest", got.Sessions[0], own{ID: app.field("id"), Current: true})
	for _, token := range []string{"", c.neverIssued(), c.issue("{}").field("token"), ended.field("token"), app.field("token")} {
		list(401, token).has("code", "invalid_token")
	}
}

func anErasureLeavesIdsAndTimes(c caller) {
	visitor := c.issue(`{"user_agent": "phone", "ip_address": "192.0.2.7"}`)
	login := c.replace(201, visitor, "subject", "erased", "era", "erased-sid", "user_agent", "phone")
	c.want(201, "PUT /session/erased-old", `{"subject": "erased"}`)
	c.want(200, "DELETE /session/erased-old?by=erased&reason=logout", "")
	ticket := c.want(201, "POST /tickets/", `{"purpose": "verify", "subject": "erased", "ttl": 600}`)
	abroad := c.as("lister").want(201, "POST /tickets/", `{"purpose": "verify", "subject": "erased", "ttl": 600}`)
	for body, fault := range map[string]string{`{"reason": "r"}`: "subject", `{"subject": "", "reason": "r"}`: "subject", `{"subject": "erased"}`: "reason"} {
		c.want(400, "POST /erasures", body).says(fault)
	}

	const request = `{"subject": "erased", "reason": "request 7"}`
	c.on(1).only("session/erase").want(200, "POST /erasures", request).has("revoked", "1", "erased", "2")
	c.on(2).validate(login.field("token")).has("outcome", "revoked")
	c.record(login).has("subject", "null", "era", "null", "user_agent", "null", "created_at", login.field("created_at"), "reason", "request 7")
	c.record(visitor).has("user_agent", "null", "ip_address", "null")
	c.want(200, "GET /records/erased-old", "").has("subject", "null", "revoked_by", "", "reason", "logout")
	c.want(410, "POST /tickets/redeem", object("token", ticket.field("token"), "purpose", "verify"))
	c.as("lister").want(200, "POST /tickets/redeem", object("token", abroad.field("token"), "purpose", "verify")).has("subject", "erased")
	c.want(200, "POST /erasures", request).has("revoked", "0", "erased", "0")
}

func aResetVoidsTheOlderLinks(c caller) {
	const reset = `{"purpose": "reset", "subject": "resetter", "ttl": "10m", "revoke_sessions": true}`
	older, newer := c.want(201, "POST /tickets/", reset), c.want(201, "POST /tickets/", reset)
	c.want(200, "POST /tickets/redeem", object("token", newer.field("token"), "purpose", "reset"))
	login := c.issue(`{"subject": "resetter"}`)
	c.on(1).want(410, "POST /tickets/redeem", object("token", older.field("token"), "purpose", "reset"))
	c.validate(login.field("token")).has("outcome", "valid")
}

func anEmptySelectorPicksNothing(c caller) {
	for _, name := range []string{"subject", "era", "issued_by", "policy"} {
		c.want(400, "GET /records/?"+name+"=", "").says(name)
		c.want(400, "GET /records/?state=active&"+name, "").says(name)
		c.want(400, "POST /revocations", object(name, "", "created_to", "2001-01-01T00:00:00Z", "reason", "r")).says(name)
	}
	c.want(400, "POST /revocations", `{"policy": null, "subject": "nobody", "reason": "r"}`).says("null")
}

func anEntityCanBeSentBack(c caller) {
	now := c.issue("{}").time("created_at")
	own := object("created_at", now.Add(-time.Minute), "mandatory_expiry", now.Add(time.Hour))
	other := object("created_at", now.Add(-2*time.Minute), "mandatory_expiry", now.Add(time.Hour))
	stored := c.want(201, "PUT /session/sent-back", own).Text()
	for _, request := range []string{"PUT /session/sent-back", "POST /session/sent-back"} {
		c.on(1).want(200, request, own)
		c.on(2).want(200, request, stored)
		c.want(202, request, own, "Prefer: respond-async")
		c.want(400, request, other).says("created_at")
		c.want(400, request, other, "Prefer: respond-async")
	}
	c.want(404, "POST /session/never-sent", own)
	c.want(200, "DELETE /session/sent-back", "")
	c.want(410, "POST /session/sent-back", stored)
}

func aPolicyAndAWindowSelect(c caller) {
	put := func(id, policy string) time.Time {
		c.letTimePass()
		return c.want(201, "PUT /session/"+id, object("issued_by", "leaky", "policy", policy)).time("created_at")
	}
	put("leak-before", "default")
	put("leak-during", "shop")
	c.want(200, "DELETE /session/leak-before", "")
	from := put("leak-throughout", "default")
	c.letTimePass()
	c.want(200, "POST /revocations", `{"issued_by": "leaky", "policy": "shop", "reason": "logout"}`).has("revoked", "1")
	to := put("leak-after", "default")
	window := "active_from=" + queryTime(from) + "&active_to=" + queryTime(to)
	equal(c.t, "in the window", c.find("issued_by=leaky&"+window), []string{"leak-during", "leak-throughout"})
	equal(c.t, "under the policy", c.find("issued_by=leaky&policy=shop"), []string{"leak-during"})
	c.want(400, "GET /records/?active_from="+queryTime(to)+"&active_to="+queryTime(from), "").says("active_from")
}
