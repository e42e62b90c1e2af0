package events_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
)

// No test in this file starts delivery, so no URL here is ever dialled.
const unusedHook = `{"url": "https://app.test/hook?key=hunter2"`

func TestSubscriptionLifeCycle(t *testing.T) {
	r := newEventsRig(t)
	const path = "/subscriptions/a%2Fb%20c"
	r.node.Revoke("default", time.Hour, "before")
	early := r.node.State().FeedHead("default").String()
	r.node.Revoke("default", time.Hour, "also before")

	body := r.api.As("app").Must(201, "PUT", path, unusedHook+`, "authorization_header": "Bearer s3cret\n"}`).Body
	if bytes.Contains(body, []byte("s3cret")) {
		t.Errorf("the header is shown: %s", body)
	}
	got := decoded[httpapi.Subscription](r.api.As("app").Must(200, "GET", path, ""))
	if got.Name != "a/b c" || got.Format != "dsm" || !slices.Equal(got.States, []string{"revoked"}) || got.Audience != "app" ||
		got.Heartbeat != 5000 || got.Lease != 86400_000 || got.State != "active" || got.Lag != 0 {
		t.Errorf("the defaults are %+v", got)
	}

	r.node.Revoke("default", time.Hour, "after")
	r.node.Jump(time.Minute)
	renewed := decoded[httpapi.Subscription](r.api.As("app").Must(200, "PUT", path, unusedHook+`, "audience": "wiki", "heartbeat": 0.5, "lease": "7d"}`))
	if renewed.Cursor != got.Cursor || renewed.Lag != 1 || renewed.LagSeconds < 60_000 || renewed.Heartbeat != 500 || renewed.ExpiresAt <= got.ExpiresAt {
		t.Errorf("renewed as %+v", renewed)
	}
	if rewound := decoded[httpapi.Subscription](r.api.As("app").Must(200, "PUT", path, unusedHook+`, "after": "`+early+`"}`)); rewound.Lag != 2 {
		t.Errorf("rewound as %+v", rewound)
	}
	r.node.NewEpoch()
	r.says("resync", r.api.As("app").Must(409, "PUT", path, unusedHook+`, "after": "`+early+`"}`))

	r.api.As("app").Must(200, "DELETE", path, "")
	r.api.As("app").Must(404, "DELETE", path, "")
	r.api.As("app").Must(201, "PUT", path, unusedHook+`, "lease": 60}`)
	r.node.Jump(time.Minute)
	r.api.As("app").Must(404, "GET", path, "")
	r.node.SetCutOff(true)
	r.says("unavailable", r.api.As("app").Must(503, "PUT", path, unusedHook+"}"))
}

func TestASubscriptionWithoutAHeartbeatOutlastsAQuietWeek(t *testing.T) {
	r := newEventsRig(t)
	r.api.As("app").Must(201, "PUT", "/subscriptions/quiet", unusedHook+`, "heartbeat": "off"}`)
	r.node.Jump(7 * 24 * time.Hour)
	r.api.As("app").Must(200, "GET", "/subscriptions/quiet", "")
}

func TestBadSubscriptionsAreRefusedWithTheCause(t *testing.T) {
	r := newEventsRig(t)
	future := fsm.Cursor{Epoch: r.node.State().FeedHead("default").Epoch, Position: 9}
	for body, words := range map[string]string{
		`{}`:                                                  "url",
		`{"url": "app.test"}`:                                 "absolute",
		`{"url": "https://10.0.0.1/"}`:                        "allow_networks",
		unusedHook + `, "fromat": "dsm"}`:                     "fromat",
		unusedHook + `, "format": "xml"}`:                     "format",
		unusedHook + `, "states": []}`:                        "states",
		unusedHook + `, "states": ["active"]}`:                "active",
		unusedHook + `, "heartbeat": 0}`:                      "heartbeat",
		unusedHook + `, "lease": -1}`:                         "lease",
		unusedHook + `, "lease": "999d"}`:                     "lease",
		unusedHook + `, "after": "yesterday"}`:                "after",
		unusedHook + `, "after": "` + future.String() + `"}`:  "after",
		unusedHook + `, "authorization_header": "a\r\nX: y"}`: "authorization_header",
	} {
		r.says(words, r.api.As("app").Must(400, "PUT", "/subscriptions/x", body))
	}
	r.says("name", r.api.As("app").Must(400, "PUT", "/subscriptions/"+strings.Repeat("x", 257), unusedHook+"}"))
	r.says("audience", r.api.As("app").Must(403, "PUT", "/subscriptions/x", unusedHook+`, "audience": "other"}`))
	r.says("session/subscribe", r.api.As("monitor").Must(403, "PUT", "/subscriptions/x", unusedHook+"}"))
	r.api.Must(401, "PUT", "/subscriptions/x", unusedHook+"}")

	for i := range 3 {
		r.api.As("app").Must(201, "PUT", fmt.Sprint("/subscriptions/", i), unusedHook+"}")
	}
	r.says("max_subscriptions", r.api.As("app").Must(409, "PUT", "/subscriptions/x", unusedHook+"}"))
	r.api.As("app").Must(200, "PUT", "/subscriptions/0", unusedHook+"}")
}

func TestEachClientSeesItsOwnSubscriptionsAndOperatorsSeeAll(t *testing.T) {
	r := newEventsRig(t)
	r.api.As("app").Must(201, "PUT", "/subscriptions/mine", unusedHook+"}")
	for token, audience := range map[string]string{"other": "other", "shop": "till", "outsider": "crm", "namesake": "https://op.test app"} {
		r.api.As(token).Must(404, "GET", "/subscriptions/mine", "")
		r.api.As(token).Must(404, "DELETE", "/subscriptions/mine", "")
		r.api.As(token).Must(201, "PUT", "/subscriptions/mine", unusedHook+"}")
		if own := decoded[httpapi.SubscriptionList](r.api.As(token).Must(200, "GET", "/subscriptions/", "")).Subscriptions; len(own) != 1 || own[0].Audience != audience {
			t.Errorf("%s sees %+v", token, own)
		}
	}
	r.api.As("namesake").Must(403, "PUT", "/subscriptions/x", unusedHook+`, "audience": "app"}`)

	var clients []string
	for page := (httpapi.SubscriptionList{}); len(clients) == 0 || page.Next != ""; {
		page = decoded[httpapi.SubscriptionList](r.api.As("monitor").Must(200, "GET", "/admin/subscriptions?limit=2&cursor="+page.Next, ""))
		for _, s := range page.Subscriptions {
			if clients = append(clients, s.Client); s.URL != "https://app.test" {
				t.Errorf("an operator sees the url %s", s.URL)
			}
		}
	}
	if want := []string{"app", "https://op.test app", "https://op.test crm", "other", "till"}; !slices.Equal(clients, want) {
		t.Errorf("listed %q, want %q", clients, want)
	}
	const remove = "/admin/subscriptions?realm=shop&client=till&name=mine"
	r.api.As("app").Must(403, "GET", "/admin/subscriptions", "")
	r.api.As("monitor").Must(403, "DELETE", remove, "")
	r.api.As("admin").Must(400, "DELETE", "/admin/subscriptions?realm=shop", "")
	r.api.As("admin").Must(200, "DELETE", remove, "")
	r.api.As("shop").Must(404, "GET", "/subscriptions/mine", "")
}
