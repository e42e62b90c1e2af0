package httpapi

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
)

func TestAFieldInTheQueryIsRefusedRatherThanIgnored(t *testing.T) {
	// With no node behind them, these would panic if they went on to act.
	h := New(Config{Auth: routetest.ScopeAsToken{}}, slices.Concat(
		PeriodRoutes(nil, nil), RecordRoutes(nil, nil), NewTokens(nil, nil, nil, nil).Routes(), AdminRoutes(nil, nil))...)
	for _, c := range []struct{ method, path, field, scope, body string }{
		{"POST", "/revocations", "dry_run", "session/invalidate", `{"subject": "alice", "reason": "test"}`},
		{"POST", "/admin/purge", "before", "dsm/admin", ""},
		{"PUT", "/session/a", "policy", "session/create", "{}"},
		{"POST", "/token/revoke", "reason", "session/invalidate", `{"token": "t"}`},
	} {
		r, w := httptest.NewRequest(c.method, c.path+"?"+c.field+"=x", strings.NewReader(c.body)), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+c.scope)
		if h.ServeHTTP(w, r); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), c.field) {
			t.Errorf("%s %s: got %d %s, want a 400 that names %s", c.method, r.URL, w.Code, w.Body, c.field)
		}
	}
}
