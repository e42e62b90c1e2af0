package webhook

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

// failFirst answers 503 once, and 200 from then on.
func failFirst() testreceiver.Answer {
	var failed atomic.Bool
	return func(delivery) (int, string) {
		if failed.Swap(true) {
			return http.StatusOK, ""
		}
		return http.StatusServiceUnavailable, ""
	}
}

func TestLogoutTokenIsMintedAfreshUnderTheConfiguredIdentity(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(failFirst())
	r.subscribe("x", subscription.FormatLogout, to.URL+"?logout=backchannel")
	session := fsm.Key{Realm: realm, ID: "a b/c"}
	r.node.Apply(fsm.Put{Key: session, MayCreate: true, MaxLifetime: 1e6, Details: fsm.Details{Subject: "alice"}}, fsm.Revoke{Key: session})
	to.AwaitSessions(session.ID)
	tries := to.Deliveries()
	d := tries[1]
	r.verify(d.Message)
	if d.ID == tries[0].ID || d.Subject != "alice" || d.ExpiresAt.Sub(d.IssuedAt.Time) != 2*time.Minute ||
		d.JOSE.Algorithm != "RS256" || d.JOSE.Type != "logout+jwt" ||
		len(d.Events) != 1 || string(d.Events["http://schemas.openid.net/event/backchannel-logout"]) != "{}" {
		t.Errorf("got %+v", d.Message)
	}

	private, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	r.reload(func(c *config.Config) {
		logout := config.Logout{Issuer: "https://login.test", Key: private, KeyID: "k1"}
		c.Realms = map[string]*config.Realm{realm: {Clients: c.Realms[realm].Clients, Logout: logout}}
	})
	r.revoke("b")
	d = to.AwaitOne(about("b"))
	_, err = jwt.Parse(d.Token, func(*jwt.Token) (any, error) { return private.Public(), nil }, jwt.WithIssuer("https://login.test"))
	if err != nil || d.JOSE.KeyID != "k1" || d.Subject != "" {
		t.Errorf("%v, %+v", err, d.Message)
	}
}

func TestALogoutTokenIsNotRepeatedWhenItsConnectionBreaks(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	r.subscribe("x", subscription.FormatLogout, to.URL)
	r.revoke("a")
	r.awaitStatus("x", caughtUp) // a connection is open now
	to.Answer(testreceiver.Always(testreceiver.Drop))
	r.revoke("b")
	first := to.AwaitOne(about("b"))
	if second := to.AwaitOne(func(d delivery) bool { return d.At.After(first.At) }); second.ID == first.ID {
		t.Errorf("the jti %s was sent twice", first.ID)
	}
}

func TestASETKeepsItsIDAcrossAttempts(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(failFirst())
	r.subscribe("x", subscription.FormatCAEP, to.URL)
	r.revoke("a")
	to.AwaitSessions("a")
	r.revoke("b")
	to.AwaitSessions("b")
	if got := to.Deliveries(); len(got) != 3 || got[0].ID != got[1].ID || got[1].ID == got[2].ID {
		t.Errorf("got %+v", got)
	}
}

func TestEventsAreSentConcurrentlyWithinABound(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	var waiting atomic.Int32
	full, open := context.WithCancel(t.Context())
	defer open()
	to.Answer(func(delivery) (int, string) {
		defer waiting.Add(-1)
		if n := waiting.Add(1); n == maxConcurrent {
			open()
		} else if n > maxConcurrent {
			t.Errorf("%d requests at once", n)
		}
		<-full.Done()
		return http.StatusAccepted, ""
	})
	r.subscribe("x", subscription.FormatCAEP, to.URL)
	r.revoke(numbered(maxUnsettled + 50)...)
	r.awaitStatus("x", caughtUp)
	if got := len(to.Deliveries()); got != maxUnsettled+50 || len(to.Sessions()) != got {
		t.Errorf("%d deliveries of %d sessions", got, len(to.Sessions()))
	}
}

func TestOneBadEventDoesNotBlockTheRest(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(func(d delivery) (int, string) {
		switch d.SessionIDs()[0] {
		case "refused":
			return http.StatusBadRequest, `{"err":"invalid_request","description":"no\nthanks"}`
		case "crashes":
			return http.StatusInternalServerError, ""
		case "hangs":
			return testreceiver.Hang, ""
		}
		return http.StatusAccepted, ""
	})
	r.subscribe("x", subscription.FormatCAEP, to.URL)
	r.revoke("refused", "crashes", "hangs")
	r.revoke(numbered(40)...)
	to.AwaitSessions(numbered(40)...)
	s := r.awaitStatus("x", func(s subscription.Status) bool { return s.Progress.Refused == 1 && s.Cursor.Position > 0 })
	if refusal := s.Progress.Refusals[0]; refusal.Session != "refused" || !strings.HasSuffix(refusal.Cause, "invalid_request no thanks") || s.Cursor.Position != 1 {
		t.Errorf("recorded %+v, with the cursor at %d", refusal, s.Cursor.Position)
	}

	r.resign()
	to.Answer(testreceiver.Always(http.StatusAccepted))
	r.lead()
	to.AwaitSessions("crashes", "hangs")
	if s := r.awaitStatus("x", caughtUp); slices.Contains(to.Sessions(), "refused") || !strings.Contains(s.LastError, "refused for good") {
		t.Errorf("the refusal was forgotten: %q", s.LastError)
	}
}

func TestAReceiverThatIsDownIsProbedAndThenGetsEverything(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(testreceiver.Always(http.StatusBadGateway))
	r.subscribe("x", subscription.FormatLogout, to.URL)
	r.revoke(numbered(200)...)
	r.awaitStatus("x", func(s subscription.Status) bool {
		return s.State == subscription.Retrying && len(to.Deliveries()) > maxConcurrent
	})
	if tried := len(to.Deliveries()); tried >= 200 {
		t.Errorf("%d requests to a receiver that is down", tried)
	}
	to.Answer(testreceiver.Always(http.StatusOK))
	to.AwaitSessions(numbered(200)...)
	r.awaitStatus("x", caughtUp)
}

func fallBehind(r *rig) {
	r.node.Revoke(realm, time.Second, "purged")
	r.revoke("kept")
	r.node.Jump(solo.Retention + time.Minute)
}

const streamUpdatedType = "https://schemas.openid.net/secevent/ssf/event-type/stream-updated"

func TestOneEventFormatsAreToldOfFallingBehind(t *testing.T) {
	r, caep, logout := newRig(t), testreceiver.New(t), testreceiver.New(t)
	r.resign()
	r.subscribe("caep", subscription.FormatCAEP, caep.URL)
	r.subscribe("logout", subscription.FormatLogout, logout.URL)
	fallBehind(r)
	r.lead()
	for _, name := range []string{"caep", "logout"} {
		r.awaitStatus(name, func(s subscription.Status) bool { return caughtUp(s) && s.LastError == subscription.FellBehind })
	}
	told := caep.AwaitOne(func(d delivery) bool { return d.Events[streamUpdatedType] != nil })
	var update streamUpdated
	if err := json.Unmarshal(told.Events[streamUpdatedType], &update); err != nil || update.Reason != subscription.FellBehind || told.SubjectID.ID != "caep" {
		t.Errorf("told %+v about %+v, %v", update, told.SubjectID, err)
	}
	caep.AwaitSessions("kept")
	logout.AwaitSessions("kept")
}

// poll returns the jti of each event by its session, or by "" for a gap.
func (r *rig) poll(p subscription.Poll) map[string]string {
	polled, err := r.dispatcher.Poll(r.Context(), key("x"), p)
	if err != nil {
		r.Error(err)
	}
	ids := map[string]string{}
	for jti, token := range polled.Tokens {
		m, err := testreceiver.Read(token)
		if err != nil || m.ID != jti {
			r.Errorf("token %s has jti %s, %v", jti, m.ID, err)
		}
		ids[strings.Join(m.SessionIDs(), "")] = jti
	}
	return ids
}

func TestPolledEventsAreSettledInAnyOrder(t *testing.T) {
	r := newRig(t)
	r.subscribe("x", subscription.FormatCAEP, "")
	fallBehind(r)
	r.revoke("b", "c")
	all := r.poll(subscription.Poll{MaxEvents: 9})
	if len(all) != 4 {
		t.Fatalf("got %v, want a gap and three events", all)
	}
	for i, settled := range []string{"b", "", "c", "kept"} {
		left := r.poll(subscription.Poll{MaxEvents: 9, Acked: []string{all[settled], "unknown"}})
		if _, again := left[settled]; again || len(left) != 3-i {
			t.Fatalf("after acknowledging %q: %v", settled, left)
		}
	}
	if s := r.awaitStatus("x", caughtUp); len(s.Progress.Acked) != 0 || s.LastError != subscription.FellBehind {
		t.Errorf("left with %+v", s.Progress)
	}
}

func TestConcurrentPollsLoseNoAcknowledgement(t *testing.T) {
	r := newRig(t)
	r.subscribe("x", subscription.FormatCAEP, "")
	r.revoke(numbered(20)...)
	var polls sync.WaitGroup
	for id, jti := range r.poll(subscription.Poll{MaxEvents: 20}) {
		polls.Go(func() { r.poll(subscription.Poll{Refused: map[string]string{jti: fmt.Sprint("not ", id)}}) })
	}
	polls.Wait()
	if s := r.awaitStatus("x", caughtUp); s.Progress.Refused != 20 || len(s.Progress.Refusals) != 10 {
		t.Errorf("recorded %+v", s.Progress)
	}
}
