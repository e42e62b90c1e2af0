package webhook

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

func TestBatchesAreSignedOrderedAndContiguous(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.revoke("before")
	start := r.subscribe("x", subscription.FormatDSM, to.URL, func(d *subscription.Draft) { d.SetAuthorization("Bearer x") })
	to.AwaitOne(anyDelivery)
	r.node.Revoke("other", time.Hour, "foreign")
	ids := append(numbered(2500), `<a "b"/é>`)
	r.revoke(ids...)
	to.AwaitSessions(ids...)

	if got := to.Sessions(); !slices.Equal(got, ids) {
		t.Errorf("got %d sessions, want %d in order", len(got), len(ids))
	}
	cursor := start
	for i, d := range to.Deliveries() {
		r.verify(d.Message)
		if d.JOSE.Algorithm != "ES256" || d.JOSE.Type != "dsm-events+jwt" || d.ID == "" ||
			d.Request.Get("Content-Type") != "application/jose" || d.Request.Get("Authorization") != "Bearer x" {
			t.Errorf("message %d: %+v, %v", i, d.JOSE, d.Request)
		}
		if d.After != cursor || len(d.Sessions) > 1000 || d.Sessions == nil {
			t.Errorf("message %d has %d sessions after %s, want at most 1000 after %s", i, len(d.Sessions), d.After, cursor)
		}
		cursor = d.Cursor
	}
	r.awaitStatus("x", caughtUp)
}

func TestOnlyTheLastMessageOfABacklogProvesFreshness(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.resign()
	r.subscribe("x", subscription.FormatDSM, to.URL)
	r.revoke(numbered(1500)...)
	if status := r.awaitStatus("x", func(subscription.Status) bool { return true }); status.Lag != 1500 {
		t.Errorf("the lag is %d", status.Lag)
	}
	r.lead()
	to.AwaitSessions(numbered(1500)...)
	if got := to.Deliveries(); len(got) != 2 || got[0].CompleteAsOf != 0 || got[1].CompleteAsOf == 0 {
		t.Errorf("got %d messages, the first complete as of %v", len(got), got[0].CompleteAsOf)
	}
}

func TestProofIsWithheldWithoutAReadLeaseAndSentOnceItIsBack(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.resign()
	r.subscribe("x", subscription.FormatDSM, to.URL)
	_, err := r.keys.PublicKeys(r.Context(), realm) // making the keys needs a quorum
	testkit.NoError(t, err)
	r.revoke("a")
	revokedAt := r.node.State().Now()
	r.node.Jump(time.Second) // the proof is rounded down to a second
	r.node.SetCutOff(true)
	r.lead()
	to.AwaitSessions("a")
	proves := func(d delivery) bool { return d.CompleteAsOf != 0 }
	if slices.ContainsFunc(to.Deliveries(), proves) {
		t.Fatal("a node without a read lease claimed to be complete")
	}
	r.node.SetCutOff(false)
	asOf := fsm.Time(to.AwaitOne(proves).CompleteAsOf * 1000)
	if lastEntry := r.node.State().Now(); asOf < revokedAt || asOf > lastEntry {
		t.Errorf("complete as of %d; want from the revocation, at %d, to the last entry, at %d", asOf, revokedAt, lastEntry)
	}
}

func TestHeartbeatsCoverUnwantedEventsAndDeliveriesRenewTheLease(t *testing.T) {
	r, revoked, both := newRig(t), testreceiver.New(t), testreceiver.New(t)
	start := r.subscribe("revoked", subscription.FormatDSM, revoked.URL, func(d *subscription.Draft) { d.Spec.Heartbeat = 50 })
	r.subscribe("both", subscription.FormatDSM, both.URL, func(d *subscription.Draft) { d.Spec.States.Expired = true })
	r.expire("timed-out")
	if d := both.AwaitOne(about("timed-out")); d.Sessions[0].State != "expired" || len(d.States) != 2 {
		t.Errorf("got %+v for states %v", d.Sessions, d.States)
	}
	head := r.node.State().FeedHead(realm).String()
	revoked.AwaitOne(func(d delivery) bool { return d.Cursor == head })
	if err := revoked.Gap(start); err != nil || len(revoked.Sessions()) != 0 {
		t.Errorf("got %v, %v", revoked.Sessions(), err)
	}

	r.node.Jump(24*time.Hour - 2*time.Minute)
	r.revoke("a")
	r.awaitStatus("revoked", func(s subscription.Status) bool { return s.ExpiresAt.Sub(r.node.Now()).Std() > 23*time.Hour })
}

func TestNothingIsSkippedWhateverTheReceiverAnswers(t *testing.T) {
	for status, want := range map[int]subscription.State{
		http.StatusInternalServerError: subscription.Retrying,
		http.StatusTooManyRequests:     subscription.Retrying,
		testreceiver.Drop:              subscription.Retrying,
		http.StatusBadRequest:          subscription.Failing,
		http.StatusUnauthorized:        subscription.Failing,
		http.StatusTemporaryRedirect:   subscription.Failing,
	} {
		t.Run(fmt.Sprint(status), func(t *testing.T) {
			r, to := newRig(t), testreceiver.New(t)
			to.Answer(testreceiver.Always(status))
			start := r.subscribe("x", subscription.FormatDSM, to.URL)
			r.revoke("a", "b")
			r.awaitStatus("x", func(s subscription.Status) bool { return s.State == want && s.Lag == 2 && s.LastError != "" })
			to.Answer(testreceiver.Always(http.StatusNoContent))
			if want == subscription.Failing {
				r.renew("x") // rather than wait for the slow retry
			}
			to.AwaitSessions("a", "b")
			if s := r.awaitStatus("x", caughtUp); s.LastError != "" || to.Gap(start) != nil {
				t.Errorf("last error %q, gap %v", s.LastError, to.Gap(start))
			}
		})
	}
}

func TestGoneEndsTheSubscription(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(testreceiver.Always(http.StatusGone))
	r.subscribe("batches", subscription.FormatDSM, to.URL)
	r.subscribe("events", subscription.FormatCAEP, to.URL)
	r.revoke("a")
	testkit.Eventually(t, func() error {
		if len(r.node.State().Subscriptions()) > 0 {
			return errors.New("a subscription lives on")
		}
		return nil
	})
}

func TestAHangingReceiverDelaysNeitherOthersNorItsOwnReplacement(t *testing.T) {
	r, hanging, healthy, replacement := newRig(t), testreceiver.New(t), testreceiver.New(t), testreceiver.New(t)
	hanging.Answer(testreceiver.Always(testreceiver.Hang))
	r.subscribe("a", subscription.FormatDSM, hanging.URL)
	hanging.AwaitOne(anyDelivery)
	r.subscribe("b", subscription.FormatDSM, healthy.URL)
	r.revoke("s")
	healthy.AwaitSessions("s")
	r.update("a", func(d *subscription.Draft) { d.Spec.URL = replacement.URL })
	replacement.AwaitSessions("s")
}

func TestANewTermResumesFromTheCommittedCursor(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	start := r.subscribe("x", subscription.FormatDSM, to.URL)
	r.revoke("committed")
	r.awaitStatus("x", caughtUp)
	r.node.SetCutOff(true)
	r.revoke("uncommitted")
	to.AwaitSessions("uncommitted")
	r.resign()

	r.node.SetCutOff(false)
	r.revoke("later")
	r.lead()
	if got := to.AwaitOne(about("later")); !slices.Equal(got.SessionIDs(), []string{"uncommitted", "later"}) || to.Gap(start) != nil {
		t.Errorf("resumed with %v, gap %v", got.SessionIDs(), to.Gap(start))
	}
}

func TestFallingBehindRetentionShowsAsAGap(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.resign()
	start := r.subscribe("x", subscription.FormatDSM, to.URL)
	r.revoke("kept")
	r.node.Revoke(realm, time.Second, "purged")
	r.node.Jump(solo.Retention + time.Minute)
	r.lead()
	if d := to.AwaitOne(about("kept")); !d.Missed || to.Gap(start) == nil {
		t.Errorf("missed is %v, and the message covers %s to %s", d.Missed, d.After, d.Cursor)
	}
	r.awaitStatus("x", func(s subscription.Status) bool { return caughtUp(s) && strings.Contains(s.LastError, "retention") })
	r.revoke("next")
	if to.AwaitOne(about("next")).Missed {
		t.Error("the gap was reported again")
	}
}

func TestARestoreShowsAsAGap(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.subscribe("x", subscription.FormatDSM, to.URL)
	before := to.AwaitOne(anyDelivery)
	r.node.NewEpoch()
	r.revoke("a")
	if to.AwaitSessions("a"); to.Gap(before.Cursor) == nil {
		t.Error("the receiver cannot tell that history was broken")
	}
}

func TestAReloadCanWithdrawANetworkOrAClient(t *testing.T) {
	for cause, change := range map[string]func(*config.Config){
		"allow_networks":             func(c *config.Config) { c.Webhooks.AllowNetworks = nil },
		"no longer lets this client": func(c *config.Config) { c.Realms = map[string]*config.Realm{realm: {}} },
	} {
		t.Run(cause, func(t *testing.T) {
			r, to := newRig(t), testreceiver.New(t)
			r.subscribe("x", subscription.FormatDSM, to.URL)
			r.revoke("a")
			r.awaitStatus("x", caughtUp) // a connection is open now
			r.reload(change)
			r.revoke("b")
			r.awaitStatus("x", func(s subscription.Status) bool {
				return s.State == subscription.Failing && strings.Contains(s.LastError, cause)
			})
			if got := to.Sessions(); len(got) != 1 {
				t.Errorf("delivered %v", got)
			}
		})
	}
}
