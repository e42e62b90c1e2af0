//go:build linux

package limits

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
	"github.com/dsm-cluster/dsm/internal/wait"
)

func subscribe(api testkit.Caller, name, url, more string) {
	api.Must(201, "PUT", "/subscriptions/"+name, fmt.Sprintf(`{"url": %q%s}`, url, more))
}

func logOut(api testkit.Caller, id string) {
	api.Must(201, "PUT", "/session/"+id, "{}")
	api.Must(200, "DELETE", "/session/"+id, "")
}

func TestAReceiverThatSwitchesProtocolsHoldsUpNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 0)
	odd, good := newStalling(t, switching), testreceiver.New(t)
	subscribe(s.noisy(), "odd", odd.url, "")
	subscribe(s.node.Root(), "good", good.URL, "")
	odd.awaitHangUp(t)
	testkit.Eventually(t, func() error {
		if r := s.noisy().Must(200, "GET", "/subscriptions/odd", ""); r.Field("state") != "failing" || !strings.Contains(r.Field("last_error"), "101") {
			return fmt.Errorf("the subscription is %s", r.Body)
		}
		return nil
	})
	logOut(s.node.Root(), "s")
	good.AwaitSessions("s")
	s.node.Stop()
}

func TestASubscriptionThatGetsNothingIsNotActive(t *testing.T) {
	t.Parallel()
	// No attempt fails in time to say so.
	node := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: "webhooks: {timeout: 1m}"}).Nodes[0]
	subscribe(node.Root(), "starved", newStalling(t, "").url, "")
	logOut(node.Root(), "s")
	testkit.NoError(t, wait.Until(t.Context(), 40*time.Second, 500*time.Millisecond, func() error {
		if r := node.Root().Must(200, "GET", "/subscriptions/starved", ""); r.Field("state") != "retrying" || !strings.Contains(r.Field("last_error"), "owed") {
			return fmt.Errorf("the subscription is %s", r.Body)
		}
		return nil
	}))
}

func TestARepeatedPollSignsNothingAgain(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 0)
	stream := s.noisy().Must(201, "POST", "/ssf/streams",
		`{"events_requested": ["https://schemas.openid.net/secevent/caep/event-type/session-revoked"]}`).Field("stream_id")
	for i := range 250 {
		s.noisy().Must(201, "PUT", fmt.Sprint("/session/", i), `{"subject": "alice"}`)
	}
	s.noisy().Must(200, "POST", "/revocations", `{"subject": "alice", "reason": "test"}`)
	s.noisy().Must(200, "GET", "/realms/noisy/.well-known/jwks.json", "")
	poll := func() (answer struct{ Sets map[string]string }) {
		s.noisy().Must(200, "POST", "/ssf/poll/"+stream, `{"returnImmediately": true}`).Decode(&answer)
		return answer
	}
	start := processorTime(t, s.node)
	testkit.Eventually(t, func() error {
		if n := len(poll().Sets); n != 250 {
			return fmt.Errorf("%d events", n)
		}
		return nil
	})
	first, signed := poll(), processorTime(t, s.node)
	for range 20 {
		if !maps.Equal(poll().Sets, first.Sets) {
			t.Fatal("a repeated poll got other tokens")
		}
	}
	repeats := processorTime(t, s.node) - signed
	t.Logf("the first poll took %v of the processor, and 20 repeats %v", signed-start, repeats)
	if repeats > 5*(signed-start) {
		t.Error("the repeats cost too much")
	}

	s.node.Root().Must(200, "POST", "/admin/keys/rotate", `{"realm": "noisy", "drop_old": true}`)
	for jti, token := range poll().Sets {
		if token == first.Sets[jti] {
			t.Fatal("a token under a withdrawn key was returned")
		}
	}
}

func TestOneClientsHeartbeatsAreBounded(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 0)
	many, start := testreceiver.New(t), time.Now()
	for i := range 100 {
		subscribe(s.noisy(), fmt.Sprint(i), many.URL, `, "heartbeat": 0.05`)
	}
	const delivered = `dsm_webhook_messages_total{result="delivered"}`
	awaitMetric(t, s.node, delivered, func(n float64) bool { return n >= 800 })
	if got, most := metric(t, s.node, delivered), 200+200*time.Since(start).Seconds(); got > most {
		t.Errorf("%v heartbeats; want %v at most", got, most)
	}
	logOut(s.noisy(), "s")
	many.AwaitSessions("s")
}

func TestALostSubscriptionIsReportedOnEveryNode(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Config: "cluster: {max_format: 1}"})
	api, down, gone := c.Nodes[0].Root(), testreceiver.New(t), testreceiver.New(t)
	down.Answer(testreceiver.Always(503))
	subscribe(api, "deleted", down.URL, "")
	api.Must(200, "DELETE", "/subscriptions/deleted", "")
	subscribe(api, "endless", down.URL, `, "lease": "forever", "heartbeat": "off"`)
	subscribe(api, "short", down.URL, `, "lease": 2`)
	subscribe(api, "refused", gone.URL, "")
	gone.Answer(testreceiver.Always(410))
	logOut(api, "s")

	for _, n := range c.Nodes {
		awaitWarning(t, n, "its subscription lease lapsed", true)
		awaitWarning(t, n, "its receiver answered 410", true)
		awaitMetric(t, n, "dsm_subscriptions_lost", func(lost float64) bool { return lost == 2 })
		for _, cause := range []string{"lapsed", "gone"} {
			awaitMetric(t, n, `dsm_subscription_losses_total{cause="`+cause+`"}`, func(count float64) bool { return count == 1 })
		}
		n.WaitLog(`level=WARN msg="a subscription has ended`)
	}
	api.Must(200, "GET", "/subscriptions/endless", "")
	subscribe(api, "short", down.URL, "")
	c.CLI("subscription", "delete", "refused")
	awaitWarning(t, c.Nodes[1], "ended at", false)
}

func TestARenewalKeepsTheHeaderAndTheTerms(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	api, first, second := c.Nodes[0].Root(), testreceiver.New(t), testreceiver.New(t)
	file := filepath.Join(t.TempDir(), "header")
	testkit.NoError(t, os.WriteFile(file, []byte("\uFEFFBearer s3cret\r\n"), 0o600))
	expectHeader := func(at *testreceiver.Receiver, id, want string) {
		t.Helper()
		logOut(api, id)
		d := at.AwaitOne(func(d testreceiver.Delivery) bool { return slices.Contains(d.SessionIDs(), id) })
		if got := d.Request.Get("Authorization"); got != want {
			t.Errorf("%s: the header is %q, want %q", id, got, want)
		}
	}
	create := func(url string, flags ...string) string {
		return c.CLI(append([]string{"subscription", "create", "shop", url}, flags...)...)
	}

	create(first.URL, "--authorization-header-file", file, "--lease", "forever", "--heartbeat", "off")
	expectHeader(first, "created", "Bearer s3cret")
	if out := create(first.URL); !strings.Contains(out, "never") || !strings.Contains(out, "stored") || strings.Contains(out, "s3cret") {
		t.Errorf("a renewal printed:\n%s", out)
	}
	if shown := api.Must(200, "GET", "/subscriptions/shop", "").Text(); strings.Contains(shown, "heartbeat") {
		t.Errorf("a renewal turned the heartbeat on: %s", shown)
	}
	expectHeader(first, "renewed", "Bearer s3cret")
	if moved := c.TryCLI("subscription", "create", "shop", second.URL); moved.Code != 0 || !strings.Contains(moved.Stderr, "none is sent") {
		t.Errorf("a renewal that lost the header gave %+v", moved)
	}
	expectHeader(second, "moved", "")
	create(second.URL, "--authorization-header", "Basic eDp5")
	expectHeader(second, "given", "Basic eDp5")
	create(second.URL, "--no-authorization-header")
	expectHeader(second, "dropped", "")
}
