package httpkit

import (
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

func TestEveryKindOfRefusalHasItsStatusAndCode(t *testing.T) {
	want := map[sessions.Kind]string{
		sessions.Invalid: "400 invalid_request", sessions.Forbidden: "403 forbidden_scope", sessions.NotFound: "404 not_found",
		sessions.Revoked: "410 revoked", sessions.Expired: "410 expired", sessions.Conflict: "409 conflict",
		sessions.Exists: "412 conflict", sessions.Absent: "412 conflict", sessions.TooEarly: "409 too_early",
		sessions.QuotaExceeded: "429 quota_exceeded",
		sessions.TokenRefused:  "401 invalid_token", sessions.Unavailable: "503 unavailable",
	}
	for kind := sessions.Invalid; kind < sessions.EndOfKinds; kind++ {
		p := AsProblem(fmt.Errorf("wrapped: %w", &sessions.Error{Kind: kind, Detail: "100% the cause"}))
		if got := fmt.Sprint(p.Status, " ", p.Code); got != want[kind] || !strings.HasPrefix(p.Detail, "100% the cause") {
			t.Errorf("kind %d is %s %q, want %s", kind, got, p.Detail, want[kind])
		}
	}
}

func TestOnlyAnEndedSessionsRefusalHasTheStateHeader(t *testing.T) {
	for state, want := range map[fsm.State][]string{fsm.Unknown: nil, fsm.Revoked: {"revoked"}, fsm.Expired: {"expired"}} {
		w := httptest.NewRecorder()
		AsProblem(sessions.NotLive(state)).Write(w)
		spelledAsSent := map[string][]string(w.Header())
		if got := spelledAsSent[StateHeader]; !slices.Equal(got, want) {
			t.Errorf("%v: the header is %q, want %q", state, got, want)
		}
	}
}
