package identity

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const (
	logoutPath = "/oidc/backchannel-logout"
	eventType  = "Content-Type: application/secevent+jwt"
)

func (s *site) logoutForm(claims object) string {
	return "logout_token=" + s.issuer.Key.Sign(s.t, "logout+jwt", s.issuer.LogoutClaims().With(claims))
}

// put creates a session at the last node, which is not the one that takes logouts.
func (s *site) put(status int, id, entity string) {
	s.t.Helper()
	s.Nodes[len(s.Nodes)-1].Root().Must(status, "PUT", "/session/"+url.PathEscape(id), entity)
}

func (s *site) expectEverywhere(status int, ids ...string) {
	s.t.Helper()
	for _, node := range s.Running() {
		for _, id := range ids {
			node.Root().Must(status, "GET", "/session/"+url.PathEscape(id), "")
		}
	}
}

func TestLogoutBySessionID(t *testing.T) {
	s := newSite(t, 3)
	const sid = "a/b c;%"
	s.put(201, sid, `{"subject": "alice"}`)
	s.put(201, "period", `{"era": "`+sid+`"}`)
	s.put(201, "phone", `{"subject": "alice"}`)
	acme := s.Nodes[1].As(s.Token("acme"))
	acme.Must(201, "PUT", "/session/"+url.PathEscape(sid), "{}")

	logout := s.logoutForm(object{"sid": sid, "sub": "alice"})
	s.call(200, "POST", logoutPath, logout, testkit.Form)
	s.expectEverywhere(410, sid, "period")
	s.call(200, "POST", logoutPath, logout, testkit.Form)
	s.expectEverywhere(200, "phone")
	acme.Must(200, "GET", "/session/"+url.PathEscape(sid), "")
	record := s.Nodes[0].Root().Must(200, "GET", "/records/period", "")
	expect(t, "attribution", record.Field("revoked_by")+" "+record.Field("reason"), s.issuer.URL+" backchannel_logout")

	s.call(200, "POST", logoutPath, s.logoutForm(object{"sid": "late"}), testkit.Form)
	s.put(410, "late", "{}")
	s.put(410, "late period", `{"era": "late"}`)
	s.Nodes[1].Root().Must(410, "POST", "/session/", `{"era": "late", "subject": "alice"}`)
	acme.Must(201, "POST", "/session/", `{"era": "late"}`)

	// Only the provider ends a login. An application that ends one period of it may start another.
	s.Nodes[0].Root().Must(200, "DELETE", "/session/phone", "")
	s.put(201, "phone again", `{"era": "phone"}`)
}

func TestReplayedLogoutOfAUserSparesNewerSessions(t *testing.T) {
	s := newSite(t, 3)
	s.put(201, "laptop", `{"subject": "alice"}`)
	s.put(201, "phone", `{"subject": "alice"}`)
	s.put(201, "other", `{"subject": "bob"}`)

	// With the issuer's clock ahead, iat alone would not protect the next login.
	logout := s.logoutForm(object{"sub": "alice", "iat": time.Now().Unix() + 30})
	s.call(200, "POST", logoutPath, logout, testkit.Form)
	s.expectEverywhere(410, "laptop", "phone")
	s.passAMillisecond()
	s.put(201, "again", `{"subject": "alice"}`)
	for _, node := range s.Nodes {
		node.As("").Must(200, "POST", logoutPath, logout, testkit.Form)
	}
	s.call(200, "POST", logoutPath, s.logoutForm(object{"sub": "alice", "iat": time.Now().Unix() - 90}), testkit.Form)
	s.expectEverywhere(200, "again", "other")
}

// passAMillisecond waits for consensus time to move, which it does in that unit.
func (s *site) passAMillisecond() {
	now := func() string { return s.Nodes[0].Root().Must(201, "POST", "/session/", "{}").Field("created_at") }
	start := now()
	testkit.Eventually(s.t, func() error {
		if now() == start {
			return errors.New("consensus time stands still")
		}
		return nil
	})
}

func TestBadLogoutsEndNothing(t *testing.T) {
	s := newSite(t, 1)
	s.put(201, "s", "{}")
	good := s.issuer.LogoutClaims().With(object{"sid": "s"})
	s.issuer.SetDown(true)
	s.call(503, "POST", logoutPath, s.logoutForm(good), testkit.Form)
	s.call(503, "POST", "/caep/events", s.issuer.Key.Sign(t, "", good), eventType)
	s.issuer.SetDown(false)
	for _, form := range []string{
		"", "logout_token=nonsense", s.logoutForm(good.With(object{"aud": "dsm"})),
		"logout_token=" + authtest.NewKey(t).Sign(t, "", good),
	} {
		expect(t, "error", s.call(400, "POST", logoutPath, form, testkit.Form).Field("error"), "invalid_request")
	}

	event := s.issuer.SessionRevokedClaims(object{"format": "opaque", "id": "s"}, object{})
	for code, token := range map[string]string{
		"invalid_request":  "nonsense",
		"invalid_issuer":   s.issuer.Key.Sign(t, "", event.With(object{"iss": "https://op.example"})),
		"invalid_audience": s.issuer.Key.Sign(t, "", event.With(object{"aud": "other"})),
		"invalid_key":      authtest.NewKey(t).Sign(t, "", event),
	} {
		expect(t, "err", s.call(400, "POST", "/caep/events", token, eventType).Field("err"), code)
	}
	otherEvent := event.With(object{"events": object{"https://schemas.openid.net/secevent/ssf/event-type/verification": object{}}})
	s.call(202, "POST", "/caep/events", s.issuer.Key.Sign(t, "secevent+jwt", otherEvent), eventType)
	s.expectEverywhere(200, "s")

	s.Nodes[0].WaitLog("set the issuer's logout_audience")
	metrics := s.Nodes[0].Root().Must(200, "GET", "/metrics", "").Text()
	for cause, count := range map[string]int{"unavailable": 2, "malformed": 3, "audience": 2, "key": 2, "issuer": 1, "claims": 0} {
		if line := fmt.Sprintf("dsm_logouts_refused_total{cause=%q} %d\n", cause, count); !strings.Contains(metrics, line) {
			t.Errorf("the metrics lack %s", line)
		}
	}
}

func TestSessionRevokedEvents(t *testing.T) {
	s := newSite(t, 1)
	push := func(subject, event object) {
		claims := s.issuer.SessionRevokedClaims(subject, event).With(object{"iat": time.Now().Unix() + 1})
		s.call(202, "POST", "/caep/events", s.issuer.Key.Sign(t, "secevent+jwt", claims)+"\n", eventType)
	}
	alice := object{"format": "email", "email": "alice@example.com"}
	s.put(201, "one", `{"subject": "alice@example.com"}`)
	s.put(201, "two", `{"subject": "alice@example.com"}`)

	push(object{"format": "complex", "session": object{"format": "opaque", "id": "one"}, "user": alice}, object{})
	s.expectEverywhere(410, "one")
	push(alice, object{"event_timestamp": time.Now().Unix() - 600})
	s.expectEverywhere(200, "two")
	push(alice, object{})
	s.expectEverywhere(410, "two")
}

func TestWithoutAQuorum(t *testing.T) {
	s := newSite(t, 3)
	s.put(201, "s", "{}")
	s.put(201, "period", `{"era": "login"}`)
	_, cookie := s.login(`{"subject": "alice"}`)
	s.expectEverywhere(200, "s", "period")
	s.Nodes[1].Stop()
	s.Nodes[2].Stop()
	testkit.Eventually(t, func() error { return s.Nodes[0].As("").Expect(503, "GET", "/readyz", "") })

	s.call(200, "POST", logoutPath, s.logoutForm(object{"sid": "s"}), testkit.Form)
	s.Nodes[0].As(s.Token("reader")).Must(410, "GET", "/session/s", "")
	s.call(200, "POST", logoutPath, s.logoutForm(object{"sid": "login"}), testkit.Form)
	s.Nodes[0].As(s.Token("reader")).Must(410, "GET", "/session/period", "", "Cache-Control: max-stale=600")
	s.call(503, "GET", "/forward-auth", "", gateway("gateway"), cookie, "Cache-Control: max-stale=600")

	s.StartAll()
	testkit.Eventually(t, func() error { return s.Nodes[2].Root().Expect(410, "GET", "/session/s", "") })
}

// loneNode restarts the first node alone, so that it has not replayed its log.
func (s *site) loneNode() {
	s.t.Helper()
	for _, node := range s.Nodes {
		node.Stop()
	}
	s.Nodes[0].Start()
	testkit.Eventually(s.t, func() error { return s.Nodes[0].As("").Expect(200, "GET", "/healthz", "") })
}

func (s *site) awaitEverywhere(status int, ids ...string) {
	s.t.Helper()
	for _, node := range s.Nodes {
		for _, id := range ids {
			node.Root().Await(status, "GET", "/session/"+id, "")
		}
	}
}

func TestLogoutsAtALoneRestartedNodeHold(t *testing.T) {
	s := newSite(t, 3)
	s.put(201, "period", `{"era": "login"}`)
	s.put(201, "laptop", `{"subject": "alice"}`)
	s.put(201, "tablet", `{"subject": "carol"}`)
	s.put(201, "other", `{"subject": "bob", "era": "another"}`)
	s.loneNode()

	s.call(200, "POST", logoutPath, s.logoutForm(object{"sid": "login"}), testkit.Form)
	s.call(200, "POST", logoutPath, s.logoutForm(object{"sub": "alice", "iat": time.Now().Unix() + 1}), testkit.Form)
	s.call(200, "POST", logoutPath, s.logoutForm(object{"sub": "bob", "iat": time.Now().Unix() - 90}), testkit.Form)
	event := s.issuer.SessionRevokedClaims(object{"format": "email", "email": "carol"}, object{}).With(object{"iat": time.Now().Unix() + 1})
	s.call(202, "POST", "/caep/events", s.issuer.Key.Sign(t, "secevent+jwt", event), eventType)
	s.loneNode()

	s.StartAll()
	for _, id := range []string{"period", "laptop", "tablet"} {
		s.Nodes[0].Root().Must(410, "GET", "/session/"+id, "")
	}
	s.awaitEverywhere(410, "period", "laptop", "tablet")
	s.expectEverywhere(200, "other")
	s.put(410, "late period", `{"era": "login"}`)
	record := s.Nodes[1].Root().Must(200, "GET", "/records/period", "")
	expect(t, "reason", record.Field("reason"), "backchannel_logout")
	if received := record.Field("revocation_received_at"); received == "" || received >= record.Field("revoked_at") {
		t.Errorf("the logout was received at %q: %s", received, record.Body)
	}
}

func TestInFormat1ALogoutThatCannotBeJournalledIsNotAnswered(t *testing.T) {
	s := newSiteWith(t, 3, func(n *testcluster.Node) { n.Configure("cluster: {max_format: 1}") })
	s.put(201, "period", `{"era": "login"}`)
	s.loneNode()
	s.call(503, "POST", logoutPath, s.logoutForm(object{"sid": "login"}), testkit.Form)
}
