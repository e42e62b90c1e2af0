package webhook

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

func TestADeclinedEventIsSentAgainButNotForEver(t *testing.T) {
	for format, body := range map[subscription.Format]string{
		subscription.FormatLogout: `{"error": "invalid_request"}`,
		subscription.FormatCAEP:   `{"err": "access_denied"}`,
	} {
		t.Run(string(format), func(t *testing.T) {
			r, to := newRig(t), testreceiver.New(t)
			var once atomic.Bool
			to.Answer(func(d delivery) (int, string) {
				if id := d.SessionIDs()[0]; id == "always" || id == "once" && !once.Swap(true) {
					return http.StatusBadRequest, body
				}
				return http.StatusOK, ""
			})
			r.subscribe("x", format, to.URL)
			r.revoke("once", "always", "fine")
			to.AwaitSessions("once", "fine")
			r.awaitStatus("x", func(s subscription.Status) bool {
				return s.State == subscription.Retrying && s.Cursor.Position == 1 && s.Progress.Refused == 0
			})

			// Time moves until the refusal, since the first decline may not have been counted yet.
			s := r.awaitStatus("x", func(s subscription.Status) bool {
				r.node.Jump(declineLimit / 10)
				r.renew("x")
				return s.Progress.Refused > 0
			})
			if s.Progress.Refused != 1 || s.Progress.Refusals[0].Session != "always" {
				t.Errorf("recorded %+v", s.Progress)
			}
			r.awaitStatus("x", caughtUp)
		})
	}
}

func TestManyDeclinedEventsHoldUpNoOther(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	to.Answer(func(d delivery) (int, string) {
		if d.SessionIDs()[0] == "known" {
			return http.StatusOK, ""
		}
		return http.StatusBadRequest, ""
	})
	r.subscribe("x", subscription.FormatLogout, to.URL)
	r.revoke(append(numbered(maxUnsettled+1), "known")...)
	to.AwaitSessions("known")
	r.awaitStatus("x", func(s subscription.Status) bool { return s.State == subscription.Retrying && s.Progress.Refused == 0 })
}

func TestABacklogDoesNotPutOffARetry(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	var declinedOnce atomic.Bool
	var waiting atomic.Int32
	letOneGo := make(chan struct{})
	defer close(letOneGo)
	to.Answer(func(d delivery) (int, string) {
		if d.SessionIDs()[0] != "once" {
			waiting.Add(1)
			<-letOneGo
		} else if !declinedOnce.Swap(true) {
			return http.StatusBadRequest, ""
		}
		return http.StatusOK, ""
	})
	r.subscribe("x", subscription.FormatLogout, to.URL)
	r.revoke(append([]string{"once"}, numbered(3*maxConcurrent)...)...)
	r.awaitStatus("x", func(subscription.Status) bool { return waiting.Load() == maxConcurrent })
	time.Sleep(firstDeclinedRetry)
	letOneGo <- struct{}{}
	to.AwaitSessions("once")
}

func TestAReceiverThatGoesDownAfterDecliningIsProbed(t *testing.T) {
	r := newRig(t)
	var sub subscription.Subscription
	s := newEventSender(&subscriber{dispatcher: r.dispatcher, log: r.dispatcher.log, checkpoint: newCheckpointer(r.node, &sub)}, &sub)
	for range maxConcurrent {
		s.unsettled = append(s.unsettled, &attempt{})
	}
	for _, kind := range []resultKind{declined, transient, transient} {
		for _, a := range s.unsettled {
			a.started, a.result = time.Now(), result{kind: kind}
			s.finish(t.Context(), &sub, a)
		}
	}
	if s.failing != maxConcurrent {
		t.Errorf("%d events count as failing, want each of the %d once", s.failing, maxConcurrent)
	}
}

func TestAnEventThatAPollDeclinesIsOfferedAgainButNotForEver(t *testing.T) {
	r := newRig(t)
	r.subscribe("x", subscription.FormatCAEP, "")
	r.revoke("a")
	denial := map[string]string{r.poll(subscription.Poll{MaxEvents: 9})["a"]: "access_denied not now", "unknown": "access_denied"}
	began := time.Now()
	if got := r.poll(subscription.Poll{MaxEvents: 9, Refused: denial, Wait: time.Hour}); got["a"] == "" || time.Since(began) < firstDeclinedRetry/2 {
		t.Fatalf("after %v the poll got %v, want the event again after a pause", time.Since(began), got)
	}
	r.node.Jump(declineLimit)
	r.poll(subscription.Poll{Refused: denial})
	if s := r.awaitStatus("x", caughtUp); s.Progress.Refused != 1 {
		t.Errorf("recorded %+v", s.Progress)
	}
}

func TestADeclinedEventDoesNotStallAPolledStream(t *testing.T) {
	r := newRig(t)
	r.subscribe("x", subscription.FormatCAEP, "")
	r.revoke(numbered(maxUnsettled + 1)...)
	denial := map[string]string{r.poll(subscription.Poll{MaxEvents: 1})["s00000"]: "access_denied"}
	for refused := range uint64(2) {
		r.poll(subscription.Poll{Refused: denial})
		r.awaitStatus("x", func(s subscription.Status) bool { return s.Progress.Refused == refused && s.Cursor.Position == refused })
	}
}

func TestNothingIsSignedForAnAudienceThatWasTakenAway(t *testing.T) {
	r, to := newRig(t), testreceiver.New(t)
	grant := func(audiences ...string) {
		r.reload(func(c *config.Config) {
			client := c.Realms[realm].Clients[0]
			client.Audiences = audiences
			c.Realms = map[string]*config.Realm{realm: {Clients: []config.Client{client}}}
		})
	}
	forWiki := func(d *subscription.Draft) { d.Spec.Audience = "wiki" }
	grant("wiki")
	r.subscribe("pushed", subscription.FormatLogout, to.URL, forWiki)
	r.subscribe("x", subscription.FormatCAEP, "", forWiki)
	grant()
	r.revoke("a")
	r.awaitStatus("pushed", func(s subscription.Status) bool {
		return s.State == subscription.Failing && strings.Contains(s.LastError, `audience "wiki"`)
	})
	if _, err := r.dispatcher.Poll(t.Context(), key("x"), subscription.Poll{MaxEvents: 9}); !errors.Is(err, subscription.ErrWithdrawn) || len(to.Deliveries()) > 0 {
		t.Errorf("the poll got %v, and %d messages were pushed", err, len(to.Deliveries()))
	}

	grant("wiki")
	r.renew("pushed")
	to.AwaitSessions("a")
}
