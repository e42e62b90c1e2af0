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
	const path = " /subscriptions/a%2Fb%20c"
	r.node.Revoke("default", time.Hour, "before")
	early := r.node.State().FeedHead("default").String()
	r.node.Revoke("default", time.Hour, "also before")

	body := r.call(201, "app", "PUT"+path, unusedHook+`, "authorization_header": "Bearer s3cret\n"}`)
	if bytes.Contains(body, []byte("s3cret")) {
		t.Errorf("the header is shown: %s", body)
	}
	got := callFor[httpapi.Subscription](r, 200, "app", "GET"+path, "")
	if got.Name != "a/b c" || got.Format != "dsm" || !slices.Equal(got.States, []string{"revoked"}) || got.Audience != "app" ||
		got.Heartbeat != 5000 || got.Lease != 86400_000 || got.State != "active" || got.Lag != 0 {
		t.Errorf("the defaults are %+v", got)
	}

	r.node.Revoke("default", time.Hour, "after")
	r.node.Jump(time.Minute)
	renewed := callFor[httpapi.Subscription](r, 200, "app", "PUT"+path, unusedHook+`, "audience": "wiki", "heartbeat": 0.5, "lease": "7d"}`)
	if renewed.Cursor != got.Cursor || renewed.Lag != 1 || renewed.LagSeconds < 60_000 || renewed.Heartbeat != 500 || renewed.ExpiresAt <= got.ExpiresAt {
		t.Errorf("renewed as %+v", renewed)
	}
	if rewound := callFor[httpapi.Subscription](r, 200, "app", "PUT"+path, unusedHook+`, "after": "`+early+`"}`); rewound.Lag != 2 {
		t.Errorf("rewound as %+v", rewound)
	}
	r.node.NewEpoch()
	r.refuses(409, "resync", "app", "PUT"+path, unusedHook+`, "after": "`+early+`"}`)

	r.call(200, "app", "DELETE"+path, "")
	r.call(404, "app", "DELETE"+path, "")
	r.call(201, "app", "PUT"+path, unusedHook+`, "lease": 60}`)
	r.node.Jump(time.Minute)
	r.call(404, "app", "GET"+path, "")
	r.node.SetCutOff(true)
	r.refuses(503, "unavailable", "app", "PUT"+path, unusedHook+"}")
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
		r.refuses(400, words, "app", "PUT /subscriptions/x", body)
	}
	r.refuses(400, "name", "app", "PUT /subscriptions/"+strings.Repeat("x", 257), unusedHook+"}")
	r.refuses(403, "audience", "app", "PUT /subscriptions/x", unusedHook+`, "audience": "other"}`)
	r.refuses(403, "session/subscribe", "monitor", "PUT /subscriptions/x", unusedHook+"}")
	r.call(401, "", "PUT /subscriptions/x", unusedHook+"}")

	for i := range 3 {
		r.call(201, "app", fmt.Sprint("PUT /subscriptions/", i), unusedHook+"}")
	}
	r.refuses(409, "max_subscriptions", "app", "PUT /subscriptions/x", unusedHook+"}")
	r.call(200, "app", "PUT /subscriptions/0", unusedHook+"}")
}

func TestEachClientSeesItsOwnSubscriptionsAndOperatorsSeeAll(t *testing.T) {
	r := newEventsRig(t)
	r.call(201, "app", "PUT /subscriptions/mine", unusedHook+"}")
	for token, audience := range map[string]string{"other": "other", "shop": "till", "outsider": "crm", "namesake": "https://op.test app"} {
		r.call(404, token, "GET /subscriptions/mine", "")
		r.call(404, token, "DELETE /subscriptions/mine", "")
		r.call(201, token, "PUT /subscriptions/mine", unusedHook+"}")
		if own := callFor[httpapi.SubscriptionList](r, 200, token, "GET /subscriptions/", "").Subscriptions; len(own) != 1 || own[0].Audience != audience {
			t.Errorf("%s sees %+v", token, own)
		}
	}
	r.call(403, "namesake", "PUT /subscriptions/x", unusedHook+`, "audience": "app"}`)

	var clients []string
	for page := (httpapi.SubscriptionList{}); len(clients) == 0 || page.Next != ""; {
		page = callFor[httpapi.SubscriptionList](r, 200, "monitor", "GET /admin/subscriptions?limit=2&cursor="+page.Next, "")
		for _, s := range page.Subscriptions {
			if clients = append(clients, s.Client); s.URL != "https://app.test" {
				t.Errorf("an operator sees the url %s", s.URL)
			}
		}
	}
	if want := []string{"app", "https://op.test app", "https://op.test crm", "other", "till"}; !slices.Equal(clients, want) {
		t.Errorf("listed %q, want %q", clients, want)
	}
	const remove = "DELETE /admin/subscriptions?realm=shop&client=till&name=mine"
	r.call(403, "app", "GET /admin/subscriptions", "")
	r.call(403, "monitor", remove, "")
	r.call(400, "admin", "DELETE /admin/subscriptions?realm=shop", "")
	r.call(200, "admin", remove, "")
	r.call(404, "shop", "GET /subscriptions/mine", "")
}

func TestEachRealmPublishesAndRotatesItsOwnKeys(t *testing.T) {
	r := newEventsRig(t)
	own, shop := r.call(200, "", "GET /.well-known/jwks.json", ""), r.call(200, "", "GET /realms/shop/.well-known/jwks.json", "")
	if bytes.Equal(own, shop) {
		t.Error("two realms share their keys")
	}
	r.call(404, "", "GET /realms/none/.well-known/jwks.json", "")

	const rotate = "POST /admin/keys/rotate"
	r.call(403, "monitor", rotate, "")
	r.call(404, "admin", rotate, `{"realm": "none"}`)
	r.refuses(400, "publish_ahead", "admin", rotate, `{"publish_ahead": -1}`)
	r.refuses(400, "publish_ahead", "admin", rotate, `{"publish_ahead": "1h", "drop_old": true}`)
	rotated := callFor[httpapi.RotatedKeys](r, 200, "admin", rotate, `{"realm": "shop"}`).Keys
	shop = r.call(200, "", "GET /realms/shop/.well-known/jwks.json", "")
	for _, k := range rotated {
		if !bytes.Contains(shop, []byte(k.ID)) || fsm.Time(k.SignsFrom).Sub(r.node.Now()).Std() < 50*time.Minute {
			t.Errorf("%+v is not published well ahead", k)
		}
	}
	if len(rotated) != 2 || !bytes.Equal(own, r.call(200, "", "GET /.well-known/jwks.json", "")) {
		t.Errorf("rotated %+v", rotated)
	}
}
