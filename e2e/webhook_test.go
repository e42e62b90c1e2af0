package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

// Each test here makes its receivers before its cluster, so that they outlive it.

// subscribeHook returns the cursor at which the subscription starts.
func subscribeHook(n *testcluster.Node, name string, to *testreceiver.Receiver, members string) string {
	body := fmt.Sprintf(`{"url": %q%s}`, to.URL, members)
	return n.Root().Must(http.StatusCreated, http.MethodPut, "/subscriptions/"+name, body).Field("cursor")
}

// revokeNew creates and revokes count sessions, and returns their ids.
func revokeNew(t *testing.T, n *testcluster.Node, prefix string, count int) []string {
	t.Helper()
	root, ids := n.Root(), make([]string, count)
	var calls errgroup.Group
	calls.SetLimit(16)
	for i := range ids {
		ids[i] = fmt.Sprint(prefix, i)
		calls.Go(func() error {
			if err := root.Expect(http.StatusCreated, http.MethodPut, "/session/"+ids[i], "{}"); err != nil {
				return err
			}
			return root.Expect(http.StatusOK, http.MethodDelete, "/session/"+ids[i], "")
		})
	}
	if err := calls.Wait(); err != nil {
		t.Fatal(err)
	}
	return ids
}

func awaitSubscription(t *testing.T, n *testcluster.Node, name, state string, lag int) (sub httpapi.Subscription) {
	t.Helper()
	testkit.Eventually(t, func() error {
		r, err := n.Root().Try(http.MethodGet, "/subscriptions/"+name, "")
		if err != nil || r.Status != http.StatusOK {
			return fmt.Errorf("got %s, %w", r.Body, err)
		}
		if r.Decode(&sub); sub.State != state || sub.Lag != lag {
			return fmt.Errorf("got %s, want %s with a lag of %d", r.Body, state, lag)
		}
		return nil
	})
	return sub
}

func publishedKeys(n *testcluster.Node) []byte {
	return n.As("").Must(http.StatusOK, http.MethodGet, "/.well-known/jwks.json", "").Body
}

// expectDelivered waits for ids, then checks that the accepted messages leave no
// gap from start, and that golang-jwt verifies each under every node's key set.
func expectDelivered(t *testing.T, c *testcluster.Cluster, to *testreceiver.Receiver, start string, ids []string) {
	t.Helper()
	to.AwaitSessions(ids...)
	if err := to.Gap(start); err != nil {
		t.Error(err)
	}
	accepted := to.Accepted()
	for _, n := range c.Running() {
		keySet := publishedKeys(n)
		for _, d := range accepted {
			if err := d.Verify(keySet, c.PublicURL, testcluster.RootClient); err != nil {
				t.Fatalf("under the keys of node %s: %v", n.Name, err)
			}
		}
	}
}

func TestWebhookReceiverThatIsDownAcrossAFullRestartGetsEveryEvent(t *testing.T) {
	t.Parallel()
	batches, logouts := testreceiver.New(t), testreceiver.New(t)
	c := testcluster.StartProcesses(t, testcluster.Options{})
	start := subscribeHook(c.Nodes[1], "batches", batches, "")
	subscribeHook(c.Nodes[2], "logouts", logouts, `, "format": "oidc-logout"`)
	ids := revokeNew(t, c.Nodes[0], "early", 5)
	batches.AwaitSessions(ids...)

	batches.Answer(testreceiver.Always(testreceiver.Drop))
	logouts.Answer(testreceiver.Always(testreceiver.Drop))
	ids = append(ids, revokeNew(t, c.Nodes[1], "down", 30)...)
	for _, n := range c.Nodes {
		n.Kill()
	}
	c.StartAll()
	ids = append(ids, revokeNew(t, c.Nodes[2], "restarted", 5)...)

	batches.Answer(testreceiver.Always(http.StatusOK))
	logouts.Answer(testreceiver.Always(http.StatusOK))
	expectDelivered(t, c, batches, start, ids)
	expectDelivered(t, c, logouts, "", ids)
	awaitSubscription(t, c.Nodes[0], "batches", "active", 0)
}

func TestWebhookLeaderKillsInMidDeliveryLeaveNoGap(t *testing.T) {
	t.Parallel()
	to := testreceiver.New(t)
	c := testcluster.StartProcesses(t, testcluster.Options{Config: "webhooks: {timeout: 5m}"})
	start := subscribeHook(c.Nodes[0], "x", to, `, "heartbeat": 0.2`)
	var ids []string
	for round := range 3 {
		// The leader dies with a message in flight, behind it others that were
		// acknowledged a moment ago, and ahead of it events not yet sent.
		leader, stuck := c.Leader(), fmt.Sprint("stuck", round, "-")
		holdsStuck := func(d testreceiver.Delivery) bool { return slices.Contains(d.SessionIDs(), stuck+"0") }
		to.Answer(func(d testreceiver.Delivery) (int, string) {
			if holdsStuck(d) {
				return testreceiver.Hang, ""
			}
			return http.StatusOK, ""
		})
		ids = append(ids, revokeNew(t, leader, fmt.Sprint("sent", round, "-"), 20)...)
		ids = append(ids, revokeNew(t, leader, stuck, 20)...)
		to.AwaitOne(holdsStuck)
		to.Answer(testreceiver.Always(http.StatusOK))
		leader.Kill()
		to.AwaitSessions(ids...)
		c.StartAll()
	}
	expectDelivered(t, c, to, start, ids)

	var feed struct{ Sessions []struct{ ID string } }
	c.Nodes[0].Root().Must(http.StatusOK, http.MethodGet, "/expiry/", "").Decode(&feed)
	if !slices.EqualFunc(feed.Sessions, to.Sessions(), func(s struct{ ID string }, id string) bool { return s.ID == id }) {
		t.Errorf("delivered %v, which is not the feed's order %v", to.Sessions(), feed.Sessions)
	}
}

func TestWebhookKeyRotationWithEventsQueued(t *testing.T) {
	t.Parallel()
	to := testreceiver.New(t)
	c := testcluster.Start(t, testcluster.Options{})
	follower := c.Followers()[0]
	start := subscribeHook(follower, "x", to, "")
	oldKey := to.AwaitOne(func(d testreceiver.Delivery) bool { return d.Status == http.StatusAccepted }).JOSE.KeyID
	to.Answer(testreceiver.Always(http.StatusServiceUnavailable))
	ids := revokeNew(t, follower, "queued", 20)

	var rotated httpapi.RotatedKeys
	follower.Root().Must(http.StatusOK, http.MethodPost, "/admin/keys/rotate", `{"publish_ahead": 0.2}`).Decode(&rotated)
	newKey := rotated.Keys[0].ID
	for _, n := range c.Nodes {
		if keySet := string(publishedKeys(n)); !strings.Contains(keySet, oldKey) || !strings.Contains(keySet, newKey) {
			t.Errorf("node %s publishes %s, want both %s and %s", n.Name, keySet, oldKey, newKey)
		}
	}
	to.Answer(func(d testreceiver.Delivery) (int, string) {
		if d.JOSE.KeyID != newKey {
			return http.StatusServiceUnavailable, ""
		}
		return http.StatusOK, ""
	})
	expectDelivered(t, c, to, start, ids)
}

func TestWebhookReceiverThatAnswers401ForAWhileLosesNothing(t *testing.T) {
	t.Parallel()
	to := testreceiver.New(t)
	to.Answer(testreceiver.Always(http.StatusUnauthorized))
	c := testcluster.Start(t, testcluster.Options{})
	follower := c.Followers()[0]
	start := subscribeHook(follower, "x", to, "")
	ids := revokeNew(t, follower, "s", 10)
	if sub := awaitSubscription(t, follower, "x", "failing", len(ids)); !strings.Contains(sub.LastError, "401") {
		t.Errorf("the last error is %q", sub.LastError)
	}
	to.Answer(testreceiver.Always(http.StatusNoContent))
	expectDelivered(t, c, to, start, ids)
	awaitSubscription(t, follower, "x", "active", 0)
}

func TestWebhookProofOfFreshnessNeverPrecedesARevocation(t *testing.T) {
	t.Parallel()
	to := testreceiver.New(t)
	c := testcluster.Start(t, testcluster.Options{})
	subscribeHook(c.Nodes[0], "x", to, `, "heartbeat": 0.05`)
	to.AwaitSessions(revokeNew(t, c.Followers()[0], "s", 200)...)
	last := to.Accepted()[len(to.Accepted())-1]
	to.AwaitOne(func(d testreceiver.Delivery) bool { return d.At.After(last.At) && d.CompleteAsOf != 0 })

	var proven time.Time
	seen := map[string]bool{}
	for _, d := range to.Accepted() {
		for _, s := range d.Sessions {
			if ended, err := time.Parse(time.RFC3339, s.EndedAt); err != nil || ended.Before(proven) && !seen[s.ID] {
				t.Errorf("%s ended at %s, but came after a proof as of %v", s.ID, s.EndedAt, proven.UTC())
			}
			seen[s.ID] = true
		}
		if d.CompleteAsOf != 0 {
			proven = time.UnixMilli(int64(d.CompleteAsOf * 1000))
		}
	}
}

func TestWebhookSecretsAreSealedAndOutliveTheClusterSecret(t *testing.T) {
	t.Parallel()
	const header, next = "Bearer the-receivers-own-secret", "the-next-cluster-secret-0123456789"
	to := testreceiver.New(t)
	c := testcluster.Start(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	start := subscribeHook(n, "x", to, `, "authorization_header": "`+header+`"`)
	to.AwaitSessions(revokeNew(t, n, "before", 1)...)

	// Once it is resealed, a backup no longer holds the old ciphertext.
	backup := func() []byte { return n.Root().Must(http.StatusOK, http.MethodGet, "/admin/backup", "").Body }
	sealed := regexp.MustCompile(`"(authorization|sealed)":"[^"]+"`).FindAll(backup(), -1)
	if len(sealed) < 2 {
		t.Fatalf("found %d sealed values, want the header and a key", len(sealed))
	}
	n.Stop()
	n.Configure(fmt.Sprintf("cluster: {secret: %s, extra_secrets: [%s]}", next, testcluster.ClusterSecret)).Start().WaitReady()
	testkit.Eventually(t, func() error {
		now := backup()
		if slices.ContainsFunc(sealed, func(old []byte) bool { return bytes.Contains(now, old) }) {
			return errors.New("a value is still sealed under the old secret")
		}
		return nil
	})
	n.Stop()
	n.Configure("cluster: {extra_secrets: []}").Start().WaitReady()
	c.ForgetTokens()

	expectDelivered(t, c, to, start, revokeNew(t, n, "after", 1))
	for _, d := range to.Deliveries() {
		if got := d.Request.Get("Authorization"); got != header {
			t.Errorf("sent %q", got)
		}
	}
	n.Stop()
	err := filepath.WalkDir(n.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		if bytes.Contains(data, []byte(header)) {
			t.Errorf("%s holds the header", path)
		}
		return err
	})
	if err != nil || strings.Contains(n.Log(), header) {
		t.Errorf("the log holds the header, or %v", err)
	}
}

func TestSharedSignalsAcknowledgementsHoldOnEveryNode(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	stream := c.Nodes[0].Root().Must(http.StatusCreated, http.MethodPost, "/ssf/streams",
		`{"events_requested": ["https://schemas.openid.net/secevent/caep/event-type/session-revoked"]}`).Field("stream_id")
	ids := revokeNew(t, c.Nodes[0], "s", 6)

	var polled []string
	var ack string
	for i := range len(ids) + 1 {
		var answer struct{ Sets map[string]string }
		c.Nodes[i%3].Root().Must(http.StatusOK, http.MethodPost, "/ssf/poll/"+stream,
			fmt.Sprintf(`{"maxEvents": 1, "returnImmediately": true, "ack": [%q]}`, ack)).Decode(&answer)
		for jti, token := range answer.Sets {
			set, err := testreceiver.Read(token)
			if err != nil {
				t.Fatal(err)
			}
			ack, polled = jti, append(polled, set.SessionIDs()...)
		}
	}
	if slices.Sort(polled); !slices.Equal(polled, ids) {
		t.Errorf("polled %v, want each of %v once", polled, ids)
	}
}
