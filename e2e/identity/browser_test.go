package identity

import (
	"fmt"
	"strings"
	"testing"
)

const jsonType = "Content-Type: application/json"

func (s *site) mint(status int, client, id, origin string) string {
	s.t.Helper()
	body := fmt.Sprintf(`{"id": %q, "origin": %q}`, id, origin)
	return s.call(status, "POST", "/oidc/session-state", body, jsonType, "Authorization: Bearer "+s.Token(client)).Field("session_state")
}

func statusQuery(state, origin, client string) string {
	return fmt.Sprintf(`{"session_state": %q, "origin": %q, "client_id": %q}`, state, origin, client)
}

func TestHandleServesOneSessionClientAndOrigin(t *testing.T) {
	s := newSite(t, 1)
	const origin, path = "https://app.example", "/oidc/session-status"
	root := s.Nodes[0].Root()
	s.put(201, "s", `{"inactivity_window": 600}`)
	state := s.mint(200, "reader", "s", "HTTPS://App.Example:443/")

	answer := s.call(200, "POST", path, statusQuery(state, origin, "reader"), jsonType, "Origin: https://evil.example")
	expect(t, "state", answer.Field("state"), "active")
	expect(t, "the origin that may read it", answer.Header.Get("Access-Control-Allow-Origin"), origin)
	s.call(400, "POST", path, statusQuery(state, "https://evil.example", "reader"), jsonType)
	s.call(400, "POST", path, statusQuery(state, origin, "other"), jsonType)
	s.call(400, "POST", path, statusQuery(state[:len(state)-4], origin, "reader"), jsonType)
	s.Nodes[0].As(state).Must(401, "GET", "/session/s", "")
	record := root.Must(200, "GET", "/records/s", "")
	expect(t, "last activity", record.Field("last_activity"), record.Field("created_at"))

	root.Must(200, "DELETE", "/session/s", "")
	expect(t, "state", s.call(200, "POST", path, statusQuery(state, origin, "reader"), jsonType).Field("state"), "revoked")
	s.mint(410, "reader", "s", origin)
}

func TestMintingAHandleIsGuarded(t *testing.T) {
	s := newSite(t, 1)
	s.put(201, "s", "{}")
	s.mint(403, "auditor", "s", "https://app.example")
	s.mint(404, "acme", "s", "https://app.example")
	for _, origin := range []string{"", "*", "null", "app.example", "https://*.example", "https://app.example/path", "https://u@app.example", "ftp://app.example"} {
		s.mint(400, "reader", "s", origin)
	}
}

func TestBrowserFilesAreServed(t *testing.T) {
	s := newSite(t, 1)
	for path, want := range map[string]string{
		"/oidc/check-session": "check-session.js", "/oidc/check-session.js": "postMessage", "/oidc/session-watch.js": "export function watchSession",
	} {
		expect(t, path+" holding "+want, strings.Contains(string(s.call(200, "GET", path, "").Body), want), true)
	}
}
