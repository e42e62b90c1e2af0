package events_test

import (
	"log/slog"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/webhook"
)

func TestAWaitingPollGetsNothingThatAReloadTookAway(t *testing.T) {
	const secret = "0123456789abcdef"
	const granted = `{cluster: {secret: ` + secret + secret + `}, realms: {default: {clients: [
  {id: app, secret: ` + secret + `, scopes: [session/read, ssf.manage], audiences: [wiki]}]}}}`
	for name, c := range map[string]struct {
		from, to     string
		feed, stream int
	}{
		"nothing":  {"wiki", "wiki, blog", 200, 200},
		"audience": {"wiki", "", 200, 403},
		"scopes":   {"session/read, ssf.manage", "", 403, 403},
		"secret":   {"app, secret: 0", "app, secret: x", 401, 401},
		"client":   {"id: app", "id: other", 401, 403},
		"realm":    {"default", "other", 401, 403},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var cfg atomic.Pointer[config.Config]
				load := func(text string) {
					parsed, err := config.Parse([]byte(text))
					testkit.NoError(t, err)
					cfg.Store(parsed)
				}
				load(granted)
				node, log := solo.New(), slog.New(slog.DiscardHandler)
				authenticator := auth.New(cfg.Load, func() (time.Time, bool) { return time.Now(), true }, log)
				defer authenticator.Close()
				poller := webhook.New(webhook.Config{Cluster: node, Keys: keys.New(node, cfg.Load, log), Config: cfg.Load, Logger: log})
				handler := httpapi.New(httpapi.Config{Auth: authenticator}, slices.Concat(httpapi.FeedRoutes(feedNode{node}),
					httpapi.SharedSignalsRoutes(httpapi.Subscriptions{Store: subscription.NewStore(node, cfg.Load), Config: cfg.Load}, poller))...)
				app, err := authenticator.Login(t.Context(), auth.Credentials{ID: "app", Secret: secret})
				testkit.NoError(t, err)
				token, _, err := authenticator.Issue(app)
				testkit.NoError(t, err)
				start := func(method, path, body string) *httptest.ResponseRecorder {
					r, w := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
					r.Header.Set("Authorization", "Bearer "+token)
					go handler.ServeHTTP(w, r)
					synctest.Wait()
					return w
				}
				start("POST", "/ssf/streams", `{"aud": "wiki", "events_requested": ["`+subscription.SessionRevoked+`"]}`)
				feed, stream := start("GET", "/expiry/?wait=10", ""), start("POST", "/ssf/poll/"+node.State().Subscriptions()[0].Name, "{}")

				load(strings.Replace(granted, c.from, c.to, 1))
				node.Revoke("default", time.Hour, "s")
				time.Sleep(time.Second)
				synctest.Wait()
				if feed.Code != c.feed || stream.Code != c.stream || feed.Body.Len() == 0 || stream.Body.Len() == 0 {
					t.Errorf("the feed answered %d %s and the stream %d %s", feed.Code, feed.Body, stream.Code, stream.Body)
				}
			})
		})
	}
}
