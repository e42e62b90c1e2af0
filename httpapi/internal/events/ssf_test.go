package events_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

const (
	sessionRevokedType = "https://schemas.openid.net/secevent/caep/event-type/session-revoked"
	verificationType   = "https://schemas.openid.net/secevent/ssf/event-type/verification"
	wantsRevocations   = `"events_requested": ["urn:unknown", "` + sessionRevokedType + `"]`
)

type ssfStream struct {
	ID          string   `json:"stream_id"`
	Issuer      string   `json:"iss"`
	Audience    string   `json:"aud"`
	Delivered   []string `json:"events_delivered"`
	Description string
	Delivery    struct {
		Method        string
		Endpoint      string `json:"endpoint_url"`
		Authorization string `json:"authorization_header"`
	}
}

type ssfPolled struct {
	Sets          map[string]string
	MoreAvailable bool
}

func (r *eventsRig) createStream(members string) ssfStream {
	r.Helper()
	return decoded[ssfStream](r.api.As("manager").Must(201, "POST", "/ssf/streams", "{"+members+"}"))
}

func pushTo(url, authorization string) string {
	return fmt.Sprintf(`"delivery": {"method": "urn:ietf:rfc:8935", "endpoint_url": %q, "authorization_header": %q}`, url, authorization)
}

// with returns a body that names the stream.
func (s ssfStream) with(members string) string {
	return fmt.Sprintf(`{"stream_id": %q, %s}`, s.ID, members)
}

// checkSET applies the checks that apply to every event, and returns its one event.
func (r *eventsRig) checkSET(s ssfStream, m testreceiver.Message, eventType string) string {
	r.Helper()
	if err := m.Verify(r.api.Must(200, "GET", "/.well-known/jwks.json", "").Body, s.Issuer, s.Audience); err != nil {
		r.Error(err)
	}
	if m.JOSE.Type != "secevent+jwt" || m.JOSE.Algorithm != "RS256" || m.Subject != "" || m.ExpiresAt != nil ||
		m.IssuedAt == nil || m.ID == "" || m.Transaction == "" || len(m.Events) != 1 || m.Events[eventType] == nil {
		r.Errorf("not a proper SET of type %s: %+v", eventType, m)
	}
	return string(m.Events[eventType])
}

func (r *eventsRig) poll(s ssfStream, members string) ssfPolled {
	r.Helper()
	return decoded[ssfPolled](r.api.As("manager").Must(200, "POST", pathOf(s.Delivery.Endpoint), `{"returnImmediately": true`+members+"}"))
}

func (r *eventsRig) only(polled ssfPolled) testreceiver.Message {
	r.Helper()
	tokens := slices.Collect(maps.Values(polled.Sets))
	if len(tokens) != 1 {
		r.Fatalf("got %d events, want one", len(tokens))
	}
	m, err := testreceiver.Read(tokens[0])
	if err != nil || polled.Sets[m.ID] == "" {
		r.Fatalf("%+v is not listed under its jti, %v", m, err)
	}
	return m
}

func TestSSFMetadataNamesTheIssuerThatLedToIt(t *testing.T) {
	r := newEventsRig(t)
	for path, issuer := range map[string]string{
		"/.well-known/ssf-configuration":             eventsIssuer,
		"/.well-known/ssf-configuration/realms/shop": eventsIssuer + "/realms/shop",
		"/realms/shop/.well-known/ssf-configuration": eventsIssuer + "/realms/shop",
	} {
		got := decoded[struct {
			Issuer  string
			Keys    string `json:"jwks_uri"`
			Streams string `json:"configuration_endpoint"`
		}](r.api.Must(200, "GET", path, ""))
		if got.Issuer != issuer || got.Keys != issuer+"/.well-known/jwks.json" {
			t.Errorf("%s: %+v", path, got)
		}
		if list := r.api.As("reader").Must(200, "GET", pathOf(got.Streams), "").Body; string(bytes.TrimSpace(list)) != "[]" {
			t.Errorf("no streams are listed as %s", list)
		}
	}
	r.api.Must(404, "GET", "/.well-known/ssf-configuration/realms/none", "")
}

func TestSSFStreamLifeCycle(t *testing.T) {
	r := newEventsRig(t)
	s := r.createStream(wantsRevocations + `, "description": "first", "unknown": 1, ` + pushTo("https://app.test/", "Bearer s3cret"))
	if s.Issuer != eventsIssuer || s.Audience != "app" || !slices.Equal(s.Delivered, []string{sessionRevokedType}) {
		t.Errorf("created %+v", s)
	}
	query := "?stream_id=" + s.ID
	if read := decoded[ssfStream](r.api.As("reader").Must(200, "GET", "/ssf/streams"+query, "")); read.Description != "first" || read.Delivery.Authorization != "" {
		t.Errorf("ssf.read sees %+v", read)
	}
	if status := r.api.As("reader").Must(200, "GET", "/ssf/status"+query, "").Body; !bytes.Contains(status, []byte(`"status":"enabled"`)) {
		t.Errorf("the status is %s", status)
	}
	if sub := decoded[httpapi.Subscription](r.api.As("app").Must(200, "GET", "/subscriptions/"+s.ID, "")); sub.Format != "caep" {
		t.Errorf("as a subscription it is %+v", sub)
	}

	r.api.As("manager").Must(200, "PUT", "/ssf/streams", string(r.api.As("manager").Must(200, "GET", "/ssf/streams"+query, "").Body))
	patched := decoded[ssfStream](r.api.As("manager").Must(200, "PATCH", "/ssf/streams", s.with(`"description": "second", "aud": ["app"]`)))
	if patched.Description != "second" || patched.Delivery != s.Delivery || patched.Delivery.Authorization != "Bearer s3cret" || len(patched.Delivered) != 1 {
		t.Errorf("patched to %+v", patched)
	}
	replaced := decoded[ssfStream](r.api.As("manager").Must(200, "PUT", "/ssf/streams", s.with(`"iss": "`+s.Issuer+`"`)))
	if replaced.Description != "" || replaced.Delivery.Method != "urn:ietf:rfc:8936" || len(replaced.Delivered) != 0 {
		t.Errorf("replaced by %+v", replaced)
	}

	r.api.As("app").Must(201, "PUT", "/subscriptions/batches", unusedHook+"}")
	r.api.As("app").Must(201, "PUT", "/subscriptions/signals", unusedHook+`, "format": "caep"}`)
	r.says("max_subscriptions", r.api.As("manager").Must(409, "POST", "/ssf/streams", "{}"))
	r.api.As("manager").Must(404, "DELETE", "/ssf/streams?stream_id=batches", "")
	r.api.As("manager").Must(204, "DELETE", "/ssf/streams"+query, "")
	if left := decoded[[]ssfStream](r.api.As("reader").Must(200, "GET", "/ssf/streams", "")); len(left) != 1 || left[0].ID != "signals" || len(left[0].Delivered) != 1 {
		t.Errorf("left with %+v", left)
	}
}

func TestSSFRefusesBadTokensAndStreamsOfOthers(t *testing.T) {
	r := newEventsRig(t)
	s := r.createStream("")
	for _, request := range []string{
		"GET /ssf/streams?stream_id=ID", "GET /ssf/status?stream_id=ID", "DELETE /ssf/streams?stream_id=ID",
		"PATCH /ssf/streams", "PUT /ssf/streams", "POST /ssf/status", "POST /ssf/verify", "POST /ssf/poll/ID",
	} {
		method, path, _ := strings.Cut(request, " ")
		body := s.with(`"status": "paused"`)
		r.api.As("manager").Must(404, method, strings.Replace(path, "ID", "unknown", 1), strings.Replace(body, s.ID, "unknown", 1))
		path = strings.Replace(path, "ID", s.ID, 1)
		for token, status := range map[string]int{"": 401, "forged": 401, "monitor": 403, "other": 404, "shop": 404, "namesake": 404} {
			r.api.As(token).Must(status, method, path, body)
		}
		if method != http.MethodGet {
			r.api.As("reader").Must(403, method, path, body)
		}
	}
	r.api.As("forged").Must(401, "POST", "/ssf/streams", "{}")
	r.api.As("reader").Must(403, "POST", "/ssf/streams", "{}")
	r.api.As("manager").Must(403, "POST", "/ssf/streams", `{"aud": "other"}`)
}

func TestSSFRefusesBrokenBodies(t *testing.T) {
	r := newEventsRig(t)
	polled, pushed := r.createStream(""), r.createStream(pushTo("https://app.test/", ""))
	poll := "POST " + pathOf(polled.Delivery.Endpoint)
	for _, request := range []string{"POST /ssf/streams", "PATCH /ssf/streams", "PUT /ssf/streams", "POST /ssf/status", "POST /ssf/verify", poll} {
		method, path, _ := strings.Cut(request, " ")
		r.api.As("manager").Must(400, method, path, `{"stream_id":`)
		r.api.As("manager").Must(400, method, path, "")
	}
	for _, c := range [][3]string{
		{"POST /ssf/streams", `{"delivery": {"method": "urn:carrier-pigeon"}}`, "delivery.method"},
		{"POST /ssf/streams", `{"delivery": {"method": "urn:ietf:rfc:8935"}}`, "endpoint_url"},
		{"POST /ssf/streams", "{" + pushTo("https://10.0.0.1/", "") + "}", "allow_networks"},
		{"POST /ssf/streams", `{"events_requested": "all"}`, "events_requested"},
		{"POST /ssf/streams", `{"aud": ["a", "b"]}`, "aud"},
		{"PATCH /ssf/streams", `{}`, "stream_id"},
		{"PATCH /ssf/streams", polled.with(`"iss": "https://other.test"`), "iss"},
		{"PUT /ssf/streams", polled.with(`"aud": "wiki"`), "aud"},
		{"PUT /ssf/streams", polled.with(`"events_delivered": ["urn:x"]`), "events_delivered"},
		{"DELETE /ssf/streams", "", "stream_id"},
		{"GET /ssf/status", "", "stream_id"},
		{"POST /ssf/status", polled.with(`"status": "off"`), "status"},
		{"POST /ssf/verify", polled.with(`"state": "` + strings.Repeat("x", 1025) + `"`), "state"},
		{poll, `{"maxEvents": -1}`, "maxEvents"},
		{"POST /ssf/poll/" + pushed.ID, `{}`, "pushed"},
	} {
		method, path, _ := strings.Cut(c[0], " ")
		r.says(c[2], r.api.As("manager").Must(400, method, path, c[1]))
	}
}

func TestSSFPushWithAndWithoutAuthorization(t *testing.T) {
	r := newEventsRig(t)
	r.deliver()
	for i, authorization := range []string{"", "Bearer s3cret"} {
		to := testreceiver.New(t)
		s := r.createStream(wantsRevocations + ", " + pushTo(to.URL, authorization))
		r.api.As("manager").Must(204, "POST", "/ssf/verify", s.with(`"state": "are you there?"`))
		d := to.AwaitOne(func(testreceiver.Delivery) bool { return true })
		if event := r.checkSET(s, d.Message, verificationType); event != `{"state":"are you there?"}` || d.SubjectID != (testreceiver.SubjectID{Format: "opaque", ID: s.ID}) {
			t.Errorf("verified with %s about %+v", event, d.SubjectID)
		}

		key := fsm.Key{Realm: "default", ID: fmt.Sprint("s", i)}
		ended := r.node.Apply(
			fsm.Put{Key: key, MayCreate: true, MaxLifetime: 1e6, Details: fsm.Details{Subject: "alice"}},
			fsm.Revoke{Key: key, Attribution: fsm.Attribution{By: "alice", Reason: "logout"}})[1].Now
		d = to.AwaitOne(func(d testreceiver.Delivery) bool { return d.SubjectID.Session != nil })
		want := fmt.Sprintf(`{"event_timestamp":%d,"initiating_entity":"user","reason_admin":{"en":"logout"}}`, ended/1000)
		if event := r.checkSET(s, d.Message, sessionRevokedType); event != want {
			t.Errorf("got %s, want %s", event, want)
		}
		if id := d.SubjectID; id.Format != "complex" || *id.Session != (testreceiver.SubjectID{Format: "opaque", ID: key.ID}) ||
			*id.User != (testreceiver.SubjectID{Format: "iss_sub", Iss: eventsIssuer, Sub: "alice"}) {
			t.Errorf("the subject is %+v", id)
		}
		if h := d.Request; h.Get("Authorization") != authorization || h.Get("Content-Type") != "application/secevent+jwt" || h.Get("Accept") != "application/json" {
			t.Errorf("pushed with %v", h)
		}
	}
}

func TestSSFPausedStreamQueuesAndDisabledOneDrops(t *testing.T) {
	r, to := newEventsRig(t), testreceiver.New(t)
	r.deliver()
	pushed, polled := r.createStream(wantsRevocations+", "+pushTo(to.URL, "")), r.createStream(wantsRevocations)
	for _, status := range []string{"disabled", "paused", "enabled"} {
		if got := r.poll(polled, "").Sets; len(got) > 0 || len(to.Deliveries()) > 0 {
			t.Fatalf("events were sent before the streams were %s", status)
		}
		for _, s := range []ssfStream{pushed, polled} {
			body := s.with(`"status": "` + status + `", "reason": "test"`)
			r.api.As("manager").Must(200, "POST", "/ssf/status", body)
			if got := r.api.As("reader").Must(200, "GET", "/ssf/status?stream_id="+s.ID, "").Body; string(bytes.TrimSpace(got)) != strings.ReplaceAll(body, " ", "") {
				t.Errorf("the status is %s", got)
			}
		}
		r.node.Revoke("default", time.Hour, status)
	}
	to.AwaitSessions("paused", "enabled")
	if got := r.poll(polled, "").Sets; len(got) != 2 || slices.Contains(to.Sessions(), "disabled") {
		t.Errorf("polled %d events and pushed %v", len(got), to.Sessions())
	}
}

func TestSSFPoll(t *testing.T) {
	r := newEventsRig(t)
	s, uninterested := r.createStream(wantsRevocations), r.createStream("")
	if s.Delivery.Endpoint == uninterested.Delivery.Endpoint {
		t.Error("two streams share an endpoint")
	}
	r.api.As("manager").Must(204, "POST", "/ssf/verify", s.with(`"state": "x"`))
	verified := r.only(r.poll(s, ""))
	r.checkSET(s, verified, verificationType)
	if again := r.only(r.poll(s, "")); again.ID != verified.ID {
		t.Errorf("unacknowledged, %s came again as %s", verified.ID, again.ID)
	}

	r.node.Revoke("default", time.Hour, "a", "b")
	if got := r.poll(s, `, "maxEvents": 0, "ack": ["`+verified.ID+`"]`); len(got.Sets) != 0 || !got.MoreAvailable {
		t.Errorf("acknowledging alone gave %+v", got)
	}
	a := r.only(r.poll(s, `, "maxEvents": 1`))
	r.checkSET(s, a, sessionRevokedType)
	last := r.poll(s, `, "ack": ["`+a.ID+`"]`)
	b := r.only(last)
	if got := slices.Concat(a.SessionIDs(), b.SessionIDs()); !slices.Equal(got, []string{"a", "b"}) || last.MoreAvailable {
		t.Errorf("polled %v, more: %v", got, last.MoreAvailable)
	}
	if got := r.poll(s, `, "setErrs": {"`+b.ID+`": {"err": "invalid_request", "description": "no"}}`); len(got.Sets) != 0 {
		t.Errorf("a refused event came again: %+v", got)
	}
	if sub := decoded[httpapi.Subscription](r.api.As("app").Must(200, "GET", "/subscriptions/"+s.ID, "")); sub.Lag != 0 || sub.Refused != 1 || sub.Refusals[0].ID != "b" {
		t.Errorf("left with %+v", sub)
	}
	if got := r.poll(uninterested, ""); len(got.Sets) != 0 {
		t.Errorf("a stream that requested nothing got %+v", got)
	}

	defer time.AfterFunc(50*time.Millisecond, func() { r.node.Revoke("default", time.Hour, "late") }).Stop()
	if late := r.only(decoded[ssfPolled](r.api.As("manager").Must(200, "POST", pathOf(s.Delivery.Endpoint), "{}"))); late.SessionIDs()[0] != "late" {
		t.Errorf("a long poll gave %v", late.SessionIDs())
	}
}

func TestSSFVerificationsAreBoundedAndUseKeepsAStreamAlive(t *testing.T) {
	r := newEventsRig(t)
	s := r.createStream("")
	for range 2 {
		for range 16 {
			r.api.As("manager").Must(204, "POST", "/ssf/verify", s.with(`"state": ""`))
		}
		r.api.As("manager").Must(429, "POST", "/ssf/verify", s.with(`"state": ""`))
		acks, _ := json.Marshal(slices.Collect(maps.Keys(r.poll(s, "").Sets)))
		r.poll(s, `, "ack": `+string(acks))
	}

	const twoMonths = 60 * 24 * time.Hour
	r.node.Jump(twoMonths)
	r.poll(s, "")
	r.node.Jump(twoMonths)
	r.api.As("reader").Must(200, "GET", "/ssf/status?stream_id="+s.ID, "")
	r.node.Jump(twoMonths)
	r.poll(s, "")
	r.node.Jump(2 * twoMonths)
	r.api.As("reader").Must(404, "GET", "/ssf/status?stream_id="+s.ID, "")
}
