package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"
)

const (
	// LeaseForever is the Lease of a subscription that never lapses.
	LeaseForever = 100 * 365 * 24 * time.Hour
	// HeartbeatOff is the Heartbeat of a subscription that is sent only events.
	HeartbeatOff = LeaseForever
)

// A Subscription asks the cluster to post ended sessions to a URL. Only Name and
// URL are required.
type Subscription struct {
	Name      string        `json:"-"`
	URL       string        `json:"url"`
	Format    string        `json:"format,omitzero"`   // "dsm" if empty, "caep" or "oidc-logout"
	States    []State       `json:"states,omitzero"`   // Revoked alone if empty
	Audience  string        `json:"audience,omitzero"` // the caller's client id if empty
	After     string        `json:"after,omitzero"`    // a feed cursor to start at; the present if empty
	Heartbeat time.Duration `json:"-"`                 // zero means 5 seconds; see also [HeartbeatOff]
	// Lease is the subscription lease: how long the subscription lasts without an
	// acknowledged delivery. Zero means a day with a heartbeat, and otherwise 90 days.
	// See also [LeaseForever].
	Lease time.Duration `json:"-"`
	// AuthorizationHeader is sent as Authorization with each delivery, and is never
	// shown again. If it is empty, a renewal keeps the one that is stored, unless
	// DropAuthorizationHeader is set or URL has moved to another scheme, host or port.
	AuthorizationHeader     string `json:"-"`
	DropAuthorizationHeader bool   `json:"-"`
}

type subscriptionBody struct {
	Subscription
	Heartbeat     seconds `json:"heartbeat,omitzero"`
	Lease         seconds `json:"lease,omitzero"`
	Authorization *string `json:"authorization_header,omitzero"`
}

// A SubscriptionStatus is a subscription and how its deliveries are going.
type SubscriptionStatus struct {
	Subscription
	State     string // "active", "retrying" or "failing"; a stream may be "paused" or "disabled"
	Lag       int    // events not yet acknowledged
	LastError string
	// HasAuthorizationHeader says that one is stored.
	HasAuthorizationHeader bool
}

// UnmarshalJSON reads the API's form.
func (s *SubscriptionStatus) UnmarshalJSON(text []byte) error {
	var body struct {
		subscriptionBody
		Name      string `json:"name"`
		State     string `json:"state"`
		Lag       int    `json:"lag"`
		LastError string `json:"last_error"`
		HasHeader bool   `json:"has_authorization_header"`
	}
	if err := json.Unmarshal(text, &body); err != nil {
		return err
	}
	*s = SubscriptionStatus{body.Subscription, body.State, body.Lag, body.LastError, body.HasHeader}
	s.Name, s.Heartbeat, s.Lease = body.Name, time.Duration(body.Heartbeat), time.Duration(body.Lease)
	if s.Format == "dsm" && s.Heartbeat == 0 {
		s.Heartbeat = HeartbeatOff
	}
	return nil
}

// Subscribe creates a subscription, or renews and updates the one of that name.
func (c *Client) Subscribe(ctx context.Context, s Subscription) error {
	body := subscriptionBody{Subscription: s, Heartbeat: seconds(s.Heartbeat), Lease: seconds(s.Lease)}
	if s.AuthorizationHeader != "" || s.DropAuthorizationHeader {
		body.Authorization = &s.AuthorizationHeader
	}
	return c.subscription(ctx, request{method: http.MethodPut, retry: idempotent}, s.Name, body, nil)
}

// Unsubscribe ends a subscription. It returns [ErrNotFound] if there is none.
func (c *Client) Unsubscribe(ctx context.Context, name string) error {
	return c.subscription(ctx, request{method: http.MethodDelete, retry: idempotent}, name, nil, nil)
}

// Subscription returns one of the caller's subscriptions.
func (c *Client) Subscription(ctx context.Context, name string) (SubscriptionStatus, error) {
	var status SubscriptionStatus
	err := c.subscription(ctx, request{method: http.MethodGet}, name, nil, &status)
	return status, err
}

// Subscriptions yields the caller's subscriptions. It ends after an error.
func (c *Client) Subscriptions(ctx context.Context) iter.Seq2[SubscriptionStatus, error] {
	return list[SubscriptionStatus](ctx, c, "/subscriptions/", nil, "subscriptions")
}

func (c *Client) subscription(ctx context.Context, r request, name string, in, out any) (err error) {
	if r.path, err = pathOf("/subscriptions/", name); err == nil {
		_, err = c.call(ctx, r, in, out)
	}
	return err
}
