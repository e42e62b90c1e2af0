package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestEachRefusalOfAnAdminCallHasItsExitCode(t *testing.T) {
	for _, c := range []struct {
		status          int
		code            string // empty if a proxy answered
		onRead, onWrite int
	}{
		{http.StatusBadRequest, "invalid_request", exitFailed, exitFailed},
		{http.StatusUnauthorized, "invalid_token", exitDenied, exitDenied},
		{http.StatusForbidden, "forbidden_scope", exitDenied, exitDenied},
		{http.StatusForbidden, "", exitDenied, exitDenied},
		{http.StatusNotFound, "not_found", exitNotFound, exitNotFound},
		{http.StatusNotFound, "", exitFailed, exitFailed},
		{http.StatusConflict, "conflict", exitFailed, exitFailed},
		{http.StatusTooManyRequests, "unavailable", exitUnavailable, exitUnavailable},
		{http.StatusInternalServerError, "internal", exitFailed, exitFailed},
		{http.StatusServiceUnavailable, "unavailable", exitUnavailable, exitUnavailable},
		{http.StatusServiceUnavailable, "outcome_unknown", exitUnavailable, exitUnknown},
		{http.StatusGatewayTimeout, "", exitUnavailable, exitUnknown},
	} {
		node := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			fmt.Fprintf(w, `{"code": %q, "detail": "why"}`, c.code)
		}))
		t.Cleanup(node.Close)
		dsm, err := client.New(client.Config{
			Endpoints: []string{node.URL}, TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "token"}),
		})
		testkit.NoError(t, err)
		for method, want := range map[string]int{http.MethodGet: c.onRead, http.MethodPost: c.onWrite} {
			err := (&connection{dsm: dsm}).call(t.Context(), method, "/admin/backup", nil, nil)
			if got := exitCode(err); err == nil || got != want {
				t.Errorf("%s answered %d %q: exit code %d (%v), want %d", method, c.status, c.code, got, err, want)
			}
		}
	}
}
