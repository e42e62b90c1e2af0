package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// Every grace is over by the time of a retry, which comes at least 4 s late.
const retryPolicies = `
realms:
  default:
    policies:
      strict: {token_ttl: 1h, reuse_grace: 0s, access_ttl: 5m}
      replay: {token_ttl: 1h, reuse_grace: 1s, replay_in_grace: true}
      device: {token_ttl: 1h, reuse_grace: 1s, bind_device: user_agent}
      deny: {max_sessions: 1, on_limit: deny}
      evict: {max_sessions: 2}
`

// A retriedPost first gets a 503. It is then repeated, and must get the status
// retry, and once more, when it must get the status again, unless that is zero.
type retriedPost struct {
	name, path, body string
	retry, again     int
}

func (p retriedPost) send(c testkit.Caller, status int) (testkit.Response, error) {
	contentType := testkit.JSON
	if !strings.HasPrefix(p.body, "{") {
		contentType = testkit.Form
	}
	r, err := c.Fetch(status, "POST", p.path, p.body, contentType)
	if err != nil {
		err = fmt.Errorf("%s: %w", p.name, err)
	}
	return r, err
}

func postsToRetry(n *testcluster.Node) []retriedPost {
	issue := func(body string) string { return n.Root().Must(201, "POST", "/session/", body).Field("token") }
	grant := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {issueUnder(n, "strict").Field("token")}}
	bound := issue(`{"policy": "device", "user_agent": "phone"}`)
	ticket := n.Root().Must(201, "POST", "/tickets/", `{"purpose": "reset", "subject": "tom", "ttl": "1h", "revoke_sessions": true}`)
	return []retriedPost{
		{"the refresh grant", "/oauth/token", grant.Encode(), 200, 400},
		{"a refresh", "/token/refresh", tokenBody(issueUnder(n, "strict").Field("token")), 200, 401},
		{"a refresh that replays", "/token/refresh", tokenBody(issueUnder(n, "replay").Field("token")), 200, 0},
		{"a refresh on one device", "/token/refresh", fmt.Sprintf(`{"token": %q, "user_agent": "phone"}`, bound), 200, 401},
		{"a bind", "/token/bind", fmt.Sprintf(`{"token": %q, "subject": "bea"}`, issue(`{}`)), 200, 404},
		{"a replacement", "/session/", fmt.Sprintf(`{"replaces": %q, "policy": "deny", "subject": "rob"}`, issue(`{}`)), 201, 410},
		{"a login under a cap that denies", "/session/", `{"policy": "deny", "subject": "dan"}`, 201, 409},
		{"a login under a cap that evicts", "/session/", `{"policy": "evict", "subject": "eve"}`, 201, 0},
		{"a ticket", "/tickets/redeem", fmt.Sprintf(`{"token": %q, "purpose": "reset"}`, ticket.Field("token")), 200, 410},
	}
}

func TestNo503CostsAUserTheSession(t *testing.T) {
	for name, killLeader := range map[string]bool{"its node lives": false, "its node is killed": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.StartProcesses(t, testcluster.Options{Config: retryPolicies})
			leader, followers := c.Leader(), c.Followers()
			posts := postsToRetry(leader)
			otherDevice := leader.Root().Must(201, "POST", "/session/", `{"policy": "evict", "subject": "eve"}`).Field("token")

			for _, n := range followers {
				n.Kill()
			}
			var firstTries errgroup.Group
			for _, p := range posts {
				caller := leader.Root()
				firstTries.Go(func() error {
					r, err := p.send(caller, 503)
					if err == nil && !strings.Contains(r.Text(), "outcome unknown") {
						t.Logf("%s never reached the log: %s", p.name, r.Text())
					}
					return err
				})
			}
			testkit.NoError(t, firstTries.Wait())
			if killLeader {
				leader.Kill()
				leader.Start()
			}
			// Beside one follower the old leader has the longer log, so its entries commit.
			followers[0].Start().WaitReady()
			c.StartAll()

			for i, p := range posts {
				r, err := p.send(c.Nodes[i%3].Root(), p.retry)
				testkit.NoError(t, err)
				if token := r.Field("token"); token != "" && r.Field("access_token") == "" {
					body := fmt.Sprintf(`{"token": %q, "user_agent": "phone"}`, token)
					if got := leader.Root().Must(200, "POST", "/token/validate", body).Field("outcome"); got != "valid" {
						t.Errorf("%s: the retry's token is %s", p.name, got)
					}
				}
				if p.again != 0 {
					_, err = p.send(c.Nodes[(i+1)%3].Root(), p.again)
					testkit.NoError(t, err)
				}
			}
			expectOutcome(t, c, otherDevice, "valid")
			var stolen struct{ Records []struct{ Reason string } }
			leader.Root().Must(200, "GET", "/records/?subject=user&state=revoked", "").Decode(&stolen)
			if got := fmt.Sprint(stolen.Records); got != "[{token_reuse} {token_reuse}]" {
				t.Errorf("the reuses after an answer revoked %s", got)
			}
		})
	}
}
