package identity

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func gateway(id string) string { return "DSM-Authorization: " + basic(id, testcluster.ClientSecret) }

// login returns a new session's id, and its token as a cookie.
func (s *site) login(entity string) (id, cookie string) {
	s.t.Helper()
	created := s.Nodes[len(s.Nodes)-1].Root().Must(201, "POST", "/session/", entity)
	return created.Field("id"), "Cookie: a=b; dsm_session=" + created.Field("token")
}

func TestForwardAuthAdmitsUntilTheRevocation(t *testing.T) {
	s := newSite(t, 3)
	id, cookie := s.login(`{"subject": "zoë <a@example.com>", "scopes": ["b", "a"]}`)
	h := s.call(200, "GET", "/forward-auth", "", gateway("gateway"), cookie, "DSM-Required-Scope: a b").Header
	expect(t, "identity", h.Get("DSM-Subject")+"|"+h.Get("DSM-Scopes")+"|"+h.Get("DSM-Session"), "zoë <a@example.com>|a b|"+id)
	for _, method := range []string{"HEAD", "DELETE", "OPTIONS", "PROPFIND"} {
		for _, path := range []string{"/", "//a%2Fb/../c;method=DELETE?scope=x;%zz"} {
			s.Nodes[0].As("").Must(200, method, "/forward-auth"+path, "", gateway("gateway"), cookie, "If-None-Match: *", "Prefer: respond-async")
		}
	}

	access := s.Nodes[1].Root().Must(201, "POST", "/session/", `{"policy": "oauth", "subject": "bob"}`)
	s.call(200, "GET", "/forward-auth", "", gateway("gateway"), "Authorization: Bearer "+access.Field("access_token"))
	s.call(401, "GET", "/forward-auth", "", gateway("gateway"), "Authorization: Bearer "+access.Field("token"))

	s.Nodes[1].Root().Must(200, "DELETE", "/session/"+id, "")
	refusal := s.call(401, "GET", "/forward-auth", "", gateway("gateway"), cookie, "Cache-Control: max-stale=600")
	expect(t, "code", refusal.Field("code"), "revoked")
}

func TestForwardAuthRefusals(t *testing.T) {
	s := newSite(t, 1)
	_, alice := s.login(`{"subject": "alice"}`)
	_, guest := s.login(`{"policy": "guest", "scopes": ["cart"]}`)
	_, padded := s.login(`{"subject": " admin"}`)
	_, bound := s.login(`{"policy": "device", "subject": "bob", "user_agent": "UA", "ip_address": "192.0.2.1"}`)
	good := gateway("gateway")
	s.call(200, "GET", "/forward-auth", "", good, bound, "User-Agent: UA", "X-Forwarded-For: 192.0.2.9, 192.0.2.1")
	for name, tc := range map[string]struct {
		status  int
		headers []string
	}{
		"no gateway":           {401, []string{alice}},
		"wrong secret":         {503, []string{"DSM-Authorization: " + basic("gateway", "wrong"), alice}},
		"garbled credentials":  {503, []string{"DSM-Authorization: Basic CREDENTIALS", alice}},
		"gateway may not read": {403, []string{gateway("auditor"), alice}},
		"another realm":        {401, []string{gateway("acme"), alice}},
		"no token":             {401, []string{good}},
		"an API token":         {401, []string{good, "Authorization: Bearer " + s.Token("root")}},
		"before login":         {401, []string{good, guest, "DSM-Required-Scope: cart"}},
		"scope missing":        {403, []string{good, alice, "DSM-Required-Scope: ", "DSM-Required-Scope: admin"}},
		"subject with a space": {403, []string{good, padded}},
		"forged address":       {401, []string{good, bound, "User-Agent: UA", "X-Forwarded-For: 192.0.2.1, 192.0.2.9"}},
	} {
		h := s.call(tc.status, "GET", "/forward-auth", "", tc.headers...).Header
		if h.Get("DSM-Subject") != "" || strings.HasPrefix(h.Get("WWW-Authenticate"), "Basic") {
			t.Errorf("%s: %v", name, h)
		}
	}
}

func TestForwardAuthIsActivityIfTheGatewayMayUpdate(t *testing.T) {
	s := newSite(t, 1)
	read, readCookie := s.login(`{"subject": "alice", "inactivity_window": 600}`)
	updated, updatedCookie := s.login(`{"subject": "alice", "inactivity_window": 600}`)
	touched := func(id string) bool {
		record := s.Nodes[0].Root().Must(200, "GET", "/records/"+id, "")
		return record.Field("last_activity") != record.Field("created_at")
	}
	testkit.Eventually(t, func() error {
		s.call(200, "GET", "/forward-auth", "", gateway("reader"), readCookie)
		s.call(200, "GET", "/forward-auth", "", gateway("gateway"), updatedCookie)
		if !touched(updated) {
			return fmt.Errorf("no activity on %s", updated)
		}
		return nil
	})
	expect(t, "activity through a gateway that only reads", touched(read), false)
}
