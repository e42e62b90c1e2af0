package workload

import (
	"context"
	"net"
	"net/http"
	"testing"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

func TestAnswersAreClassified(t *testing.T) {
	p := period{id: "s", lifetime: longLife}
	turn := refresh(history.Refresh, "s", "token", "key")
	for _, c := range []struct {
		name        string
		request     request
		status      int
		challenge   string
		body        string
		outcome     history.Outcome
		says        history.State
		offContract bool
	}{
		{"created", p.create(), 201, "", `{}`, history.OK, history.Valid, false},
		{"exists", p.create(), 412, "", `{"code":"conflict"}`, history.OK, history.Valid, false},
		{"revoked", p.revoke("m"), 200, "", ``, history.OK, history.Revoked, false},
		{"journalled", p.revoke("m"), 202, "", ``, history.OK, "", false},
		{"too late to revoke", p.revoke("m"), 410, "", `{"code":"expired"}`, history.OK, history.Expired, false},
		{"not done", p.touch(), 503, "", `{"code":"unavailable"}`, history.Failed, "", false},
		{"in doubt", p.touch(), 503, "", `{"code":"outcome_unknown"}`, history.Unknown, "", false},
		{"a read is never in doubt", p.check(), 503, "", `{"code":"outcome_unknown"}`, history.Failed, "", false},
		{"server error", p.touch(), 500, "", `{}`, history.Unknown, "", true},
		{"gone for no reason", p.check(), 410, "", `{}`, history.OK, "", true},
		{"lost the race", turn, 401, "DSM-Token", `{"code":"invalid_token"}`, history.OK, history.Replaced, false},
		{"our own token refused", turn, 401, "Bearer", `{"code":"invalid_token"}`, history.Failed, "", true},
		{"in a batch", p.checkInBatch(), 200, "", `{"sessions":[{"state":"revoked"}]}`, history.OK, history.Revoked, false},
		{"left out of a batch", p.checkInBatch(), 200, "", `{"sessions":[]}`, history.OK, "", true},
		{"a gateway's user is logged out", forwardAuth("s", "token", "u"), 401, "Bearer", `{"code":"revoked"}`, history.OK, history.Revoked, false},
		{"a gateway's user is unknown", forwardAuth("s", "token", "u"), 401, "Bearer", `{"code":"invalid_token"}`, history.OK, history.Refused, false},
		{"the gateway itself is refused", forwardAuth("s", "token", "u"), 401, "DSM-Gateway", `{"code":"invalid_token"}`, history.Failed, "", true},
		{"a gateway is not told who it is", forwardAuth("s", "token", "u"), 200, "", ``, history.OK, history.Valid, true},
		{"active", introspect("s", "token"), 200, "", `{"active":true}`, history.OK, history.Valid, false},
		{"inactive", introspect("s", "token"), 200, "", `{"active":false}`, history.OK, history.Refused, false},
		{"a bad grant", refreshGrant("s", "token"), 400, "", `{"error":"invalid_grant"}`, history.OK, history.Refused, false},
		{"a grant misunderstood", refreshGrant("s", "token"), 400, "", `{"error":"invalid_request"}`, history.OK, "", true},
		{"OAuth's 503 may have been done", revokeGrant("s", "token"), 503, "", `{"error":"temporarily_unavailable"}`, history.Unknown, "", false},
		{"revoked by token", revokeGrant("s", "token"), 200, "", `{}`, history.OK, history.Revoked, false},
		{"a logout taken", notice{}.request(history.CAEP, "/", 202), 202, "", ``, history.OK, "", false},
		{"a logout refused", notice{}.request(history.CAEP, "/", 202), 400, "", `{"err":"invalid_key"}`, history.Unknown, "", true},
		{"replaced", replace("s", "token", "u", ""), 201, "", `{"id":"n"}`, history.OK, history.Revoked, false},
		{"too late to replace", replace("s", "token", "u", ""), 410, "", `{"code":"revoked"}`, history.OK, history.Revoked, false},
		{"no list for this token", list("s", "token", "u"), 401, "DSM-Token", `{"code":"invalid_token"}`, history.OK, history.Refused, false},
		{"a record", inspect("s"), 200, "", `{"state":"active"}`, history.OK, history.Valid, false},
		{"validated", validate("s", "token"), 200, "", `{"outcome":"not_found"}`, history.OK, history.Absent, false},
	} {
		a := answer{Op: c.request.op, request: c.request}
		a.interpret(c.status, http.Header{"Www-Authenticate": {c.challenge}}, []byte(c.body))
		if a.Outcome != c.outcome || a.Says != c.says || a.OffContract != c.offContract {
			t.Errorf("%s: %s, off contract: %t", c.name, &a.Op, a.OffContract)
		}
	}
}

func TestOnlyARefusedConnectionShowsThatAWriteFailed(t *testing.T) {
	for want, err := range map[history.Outcome]error{
		history.Failed:  &net.OpError{Op: "dial", Err: net.ErrClosed},
		history.Unknown: context.DeadlineExceeded,
	} {
		a := answer{Op: history.Op{Kind: history.Revoke}}
		if a.lose(err); a.Outcome != want {
			t.Errorf("after %v the outcome is %s, want %s", err, a.Outcome, want)
		}
	}
}
