package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// An application uses a cluster through one node.
type application struct {
	t       *testing.T
	node    *testcluster.Node
	token   string
	cookies string // the program that seals and opens them
}

// An item is something that a release stored or handed out, with the check that
// it still means the same. A check may use its item up.
type item struct {
	name  string
	check func(application) error
}

func (a application) api() testkit.Caller { return a.node.As(a.token) }

func (a application) post(status int, path, format string, args ...any) testkit.Response {
	a.t.Helper()
	return a.api().Must(status, http.MethodPost, path, fmt.Sprintf(format, args...))
}

// wantField posts a body, and expects 200 with a field of the given value.
func (a application) wantField(field, want, path, format string, args ...any) error {
	r, err := a.api().Fetch(http.StatusOK, http.MethodPost, path, fmt.Sprintf(format, args...))
	if err == nil && r.Field(field) != want {
		err = fmt.Errorf("%s answered %s, want %s %q", path, r.Body, field, want)
	}
	return err
}

// store makes one item of every kind. Their names and ids begin with place.
func (a application) store(place string) []item {
	items := slices.Concat(a.storeRecords(place), a.storeTokens(place), a.storeTickets(place), a.storeCookies(place), a.storeSubscription(place))
	for i := range items {
		items[i].name = place + ": " + items[i].name
	}
	return items
}

// unchanged is an item that a GET shows. Today's answer may have more fields.
func (a application) unchanged(name, path string, varying ...string) item {
	var before map[string]any
	a.api().Must(http.StatusOK, http.MethodGet, path, "").Decode(&before)
	maps.DeleteFunc(before, func(field string, _ any) bool { return slices.Contains(varying, field) })
	return item{name, func(now application) error {
		r, err := now.api().Fetch(http.StatusOK, http.MethodGet, path, "")
		if err != nil {
			return err
		}
		var after map[string]any
		r.Decode(&after)
		for field, value := range before {
			if got, present := after[field]; !present || !reflect.DeepEqual(got, value) {
				err = errors.Join(err, fmt.Errorf("%s was %v and is %v", field, value, got))
			}
		}
		return err
	}}
}

func (a application) storeRecords(place string) []item {
	const details = `{"subject": "zoë", "era": "spring", "issued_by": "portal", "source": "cli", "scopes": ["cart", "pay"],
		"max_lifetime": "9d", "inactivity_window": "2h"}`
	live, revoked := place+"-live", place+"-revoked"
	a.api().Must(http.StatusCreated, http.MethodPut, "/session/"+live, details)
	a.api().Must(http.StatusOK, http.MethodPost, "/session/"+live, "")
	a.api().Must(http.StatusCreated, http.MethodPut, "/session/"+revoked, details)
	a.api().Must(http.StatusOK, http.MethodDelete, "/session/"+revoked+"?by=support&reason=stolen", "")
	handle := a.post(http.StatusOK, "/oidc/session-state", `{"id": %q, "origin": "https://app.example"}`, live).Field("session_state")
	return []item{
		a.unchanged("live record", "/records/"+live),
		a.unchanged("revoked record", "/records/"+revoked),
		{"checks", func(now application) error {
			return errors.Join(
				now.api().Expect(http.StatusOK, http.MethodGet, "/session/"+live, ""),
				now.api().Expect(http.StatusGone, http.MethodGet, "/session/"+revoked, ""))
		}},
		{"session_state", func(now application) error {
			return now.wantField("state", "active", "/oidc/session-status", `{"session_state": %q, "origin": "https://app.example"}`, handle)
		}},
	}
}

func (a application) storeTokens(place string) []item {
	const withToken = `{"token": %q}`
	anonymous := a.post(http.StatusCreated, "/session/", `{"user_agent": "Browser/1", "ip_address": "192.0.2.1"}`)
	bound := a.post(http.StatusOK, "/token/bind", `{"token": %q, "subject": %q}`, anonymous.Field("token"), place)
	first := a.post(http.StatusCreated, "/session/", `{"policy": "oauth", "subject": %q}`, place)
	second := a.post(http.StatusOK, "/token/refresh", withToken, first.Field("token"))
	return []item{
		a.unchanged("bound record", "/records/"+bound.Field("id")),
		a.unchanged("refreshed record", "/records/"+first.Field("id")),
		a.unchanged("signing keys", "/.well-known/jwks.json"),
		{"API token", func(now application) error {
			return now.node.As(a.token).Expect(http.StatusOK, http.MethodGet, "/records/"+bound.Field("id"), "")
		}},
		{"session token", func(now application) error {
			return errors.Join(
				now.wantField("subject", place, "/token/validate", withToken, bound.Field("token")),
				now.wantField("outcome", "not_found", "/token/validate", withToken, anonymous.Field("token")))
		}},
		{"access token", func(now application) error {
			return now.wantField("subject", place, "/token/validate", withToken, second.Field("access_token"))
		}},
		{"refresh token", func(now application) error {
			// After one more refresh the first token is out of its grace, and its reuse ends the session.
			return errors.Join(
				now.wantField("id", first.Field("id"), "/token/refresh", withToken, second.Field("token")),
				now.api().Expect(http.StatusUnauthorized, http.MethodPost, "/token/refresh", fmt.Sprintf(withToken, first.Field("token"))),
				now.api().Expect(http.StatusGone, http.MethodGet, "/session/"+first.Field("id"), ""))
		}},
	}
}

func (a application) storeTickets(place string) []item {
	const redemption = `{"purpose": "reset", "token": %q}`
	issue := func() string {
		return a.post(http.StatusCreated, "/tickets/", `{"purpose": "reset", "subject": %q, "ttl": "1h"}`, place).Field("token")
	}
	unused, used := issue(), issue()
	a.post(http.StatusOK, "/tickets/redeem", redemption, used)
	return []item{{"tickets", func(now application) error {
		return errors.Join(
			now.wantField("subject", place, "/tickets/redeem", redemption, unused),
			now.api().Expect(http.StatusGone, http.MethodPost, "/tickets/redeem", fmt.Sprintf(redemption, used)))
	}}}
}

func (a application) cookie(action, argument string) string {
	return run(a.t, ".", a.cookies, a.node.URL, a.token, action, argument)
}

func (a application) storeCookies(place string) []item {
	seal := func(id string) string {
		a.api().Must(http.StatusCreated, http.MethodPut, "/session/"+id, "{}")
		return a.cookie("seal", id)
	}
	id := place + "-sealed"
	live, revoked := seal(id), seal(id+"-revoked")
	a.api().Must(http.StatusOK, http.MethodDelete, "/session/"+id+"-revoked", "")
	return []item{{"sealed cookie", func(now application) error {
		if opened, refused := now.cookie("open", live), now.cookie("open", revoked); opened != id || refused != "revoked" {
			return fmt.Errorf("a live one opens as %q, and a revoked one as %q", opened, refused)
		}
		return nil
	}}}
}

func (a application) storeSubscription(place string) []item {
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	a.t.Cleanup(receiver.Close)
	path := "/subscriptions/" + place
	a.api().Must(http.StatusCreated, http.MethodPut, path,
		fmt.Sprintf(`{"url": %q, "states": ["revoked", "expired"], "heartbeat": "1m", "lease": "1h"}`, receiver.URL))
	// Each delivery moves the fields that are left out.
	return []item{a.unchanged("subscription", path, "expires_at", "state", "cursor", "lag", "lag_seconds", "last_error", "missed")}
}

// storeFeedCursor makes a cursor with one revocation after it. No cursor outlives a restore.
func (a application) storeFeedCursor() []item {
	const id = "after-the-cursor"
	cursor := a.api().Must(http.StatusOK, http.MethodGet, "/expiry/", "").Field("cursor")
	a.api().Must(http.StatusCreated, http.MethodPut, "/session/"+id, "{}")
	a.api().Must(http.StatusOK, http.MethodDelete, "/session/"+id, "")
	return []item{{"feed cursor", func(now application) error {
		r, err := now.api().Fetch(http.StatusOK, http.MethodGet, "/expiry/?after="+cursor, "")
		var page struct{ Sessions []struct{ ID string } }
		if err == nil && (json.Unmarshal(r.Body, &page) != nil || len(page.Sessions) == 0 || page.Sessions[0].ID != id) {
			err = fmt.Errorf("the feed goes on with %s", r.Body)
		}
		return err
	}}}
}

const journalledID = "journalled"

// storeInJournal kills the cluster, leaving a revocation only in the journal of
// the application's node. The item's check is that it gets committed.
func (a application) storeInJournal(c *testcluster.Cluster) item {
	a.api().Must(http.StatusCreated, http.MethodPut, "/session/"+journalledID, "{}")
	for _, n := range c.Others(a.node) {
		n.Kill()
	}
	a.api().Await(http.StatusServiceUnavailable, http.MethodGet, "/readyz", "")
	a.api().Must(http.StatusAccepted, http.MethodDelete, "/session/"+journalledID+"?by=support&reason=stolen", "")
	a.node.Kill()
	return item{"journalled revocation", func(now application) error {
		var record testkit.Response
		testkit.Eventually(now.t, func() (err error) {
			record, err = c.Nodes[1].As(now.token).Fetch(http.StatusOK, http.MethodGet, "/records/"+journalledID, "")
			if err == nil && record.Field("revoked_at") == "" {
				err = fmt.Errorf("the journalled revocation is not committed: %s", record.Body)
			}
			return err
		})
		if record.Field("revoked_by") != "support" || record.Field("reason") != "stolen" {
			return fmt.Errorf("its record is %s", record.Body)
		}
		return nil
	}}
}
