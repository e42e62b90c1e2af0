package events

import (
	"crypto/rand"
	"encoding/json"
	"math"
	"net/http"
	"net/url"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

const maxRequestedEvents = 64

// streamConfig is a stream's configuration, both as it is sent and as it is
// answered. A nil member was left out.
type streamConfig struct {
	// The transmitter's members. A receiver may echo them, but not change them.
	StreamID          string         `json:"stream_id"`
	Issuer            *string        `json:"iss"`
	Audience          streamAudience `json:"aud"`
	Supported         []string       `json:"events_supported"`
	Delivered         []string       `json:"events_delivered"`
	InactivityTimeout *int64         `json:"inactivity_timeout"`

	Requested   []string        `json:"events_requested,omitempty"`
	Description *string         `json:"description,omitempty"`
	Delivery    *streamDelivery `json:"delivery"`
}

type streamDelivery struct {
	Method        string `json:"method"`
	Endpoint      string `json:"endpoint_url"`
	Authorization string `json:"authorization_header,omitempty"`
}

// streamAudience is one audience, which a receiver may send as a list of one.
type streamAudience string

// UnmarshalJSON implements json.Unmarshaler.
func (a *streamAudience) UnmarshalJSON(data []byte) error {
	var list []string
	if json.Unmarshal(data, &list) == nil && len(list) == 1 {
		*a = streamAudience(list[0])
	} else if json.Unmarshal(data, (*string)(a)) != nil {
		return httpkit.BadRequest("aud takes one audience")
	}
	return nil
}

// configOf shows the authorization header only to a caller that may replace
// the configuration, which it could not otherwise do without losing the header.
func (t transmitter) configOf(r *httpkit.Request, sub *subscription.Subscription) streamConfig {
	cfg := t.Config()
	shown := streamConfig{
		StreamID:          sub.Name,
		Issuer:            new(cfg.IssuerURL(sub.Realm)),
		Audience:          streamAudience(sub.Spec.Audience),
		Supported:         []string{subscription.SessionRevoked},
		Delivered:         []string{},
		InactivityTimeout: new(int64(sub.Lease.Std().Seconds())),
		Requested:         sub.Spec.Stream.Requested,
		Delivery:          &streamDelivery{Method: deliveryPush, Endpoint: sub.Spec.URL},
	}
	if slices.Contains(shown.Requested, subscription.SessionRevoked) {
		shown.Delivered = shown.Supported
	}
	if description := sub.Spec.Stream.Description; description != "" {
		shown.Description = &description
	}
	if sub.Spec.URL == "" {
		shown.Delivery = &streamDelivery{Method: deliveryPoll, Endpoint: cfg.PublicURL + ssfPollPath + url.PathEscape(sub.Name)}
	} else if r.Principal.Scopes.HasAny(auth.ScopeSubscribe | auth.ScopeSSFManage) {
		// A header that cannot be unsealed is reported as the subscription's last error.
		shown.Delivery.Authorization, _ = t.Store.Authorization(sub)
	}
	return shown
}

// readConfig decodes a request, and checks the receiver's members.
func (t transmitter) readConfig(r *httpkit.Request) (*streamConfig, error) {
	var body streamConfig
	if err := r.DecodeLenient(&body); err != nil {
		return nil, err
	}
	if len(body.Requested) > maxRequestedEvents {
		return nil, httpkit.BadRequest("events_requested may hold at most %d event types", maxRequestedEvents)
	}
	for _, eventType := range body.Requested {
		if err := httpkit.CheckText("each of events_requested", eventType); err != nil {
			return nil, err
		}
	}
	if body.Description != nil {
		if err := checkStreamText("description", *body.Description); err != nil {
			return nil, err
		}
	}
	return &body, t.checkDelivery(r, body.Delivery)
}

// checkDelivery checks and tidies a delivery. A poll's loses its endpoint, since
// an empty URL is what marks a Spec as polled.
func (t transmitter) checkDelivery(r *httpkit.Request, delivery *streamDelivery) (err error) {
	switch {
	case delivery == nil:
		return nil
	case delivery.Method == deliveryPoll:
		*delivery = streamDelivery{Method: deliveryPoll}
		return nil
	case delivery.Method != deliveryPush:
		return httpkit.BadRequest("delivery.method must be %s (push) or %s (poll)", deliveryPush, deliveryPoll)
	}
	if delivery.Authorization, err = checkAuthorizationHeader(delivery.Authorization); err != nil {
		return err
	}
	return t.checkDestination(r, "delivery.endpoint_url", delivery.Endpoint)
}

// applyTo sets the receiver's members that c has.
func (c *streamConfig) applyTo(d *subscription.Draft) {
	if c.Requested != nil {
		d.Spec.Stream.Requested = c.Requested
	}
	if c.Description != nil {
		d.Spec.Stream.Description = *c.Description
	}
	if c.Delivery != nil {
		d.Spec.URL = c.Delivery.Endpoint
		d.SetAuthorization(c.Delivery.Authorization)
	}
}

// changedMember names a transmitter's member that c echoes wrongly, if any.
func (c *streamConfig) changedMember(current streamConfig) string {
	switch {
	case c.Issuer != nil && *c.Issuer != *current.Issuer:
		return "iss"
	case c.Audience != "" && c.Audience != current.Audience:
		return "aud"
	case c.Supported != nil && !slices.Equal(c.Supported, current.Supported):
		return "events_supported"
	case c.Delivered != nil && !slices.Equal(c.Delivered, current.Delivered):
		return "events_delivered"
	case c.InactivityTimeout != nil && *c.InactivityTimeout != *current.InactivityTimeout:
		return "inactivity_timeout"
	}
	return ""
}

func (t transmitter) createStream(w http.ResponseWriter, r *httpkit.Request) error {
	body, err := t.readConfig(r)
	if err != nil {
		return err
	}
	audience, err := t.audience(r.Principal, string(body.Audience))
	if err != nil {
		return err
	}
	sub, _, err := t.Store.Update(r.Context(), ownSubscription(r, rand.Text()), func(d *subscription.Draft) error {
		d.Spec = subscription.Spec{Format: subscription.FormatCAEP, Audience: audience, States: subscription.States{Revoked: true}}
		d.Lease = fsm.Duration(quietLease)
		body.applyTo(d)
		return nil
	})
	if err != nil {
		return subscriptionProblem(err)
	}
	return httpkit.WriteJSON(w, http.StatusCreated, t.configOf(r, &sub.Subscription))
}

// changeStream serves PATCH, which keeps the members left out, and PUT, which drops them.
func (t transmitter) changeStream(w http.ResponseWriter, r *httpkit.Request) error {
	body, err := t.readConfig(r)
	if err != nil {
		return err
	}
	sub, err := t.edit(r, body.StreamID, func(d *subscription.Draft) error {
		if member := body.changedMember(t.configOf(r, &d.Subscription)); member != "" {
			return httpkit.BadRequest("%s is set by the transmitter; leave it out, or send its present value", member)
		}
		if r.Method == http.MethodPut {
			blank := streamConfig{Requested: []string{}, Description: new(""), Delivery: &streamDelivery{}}
			blank.applyTo(d)
		}
		body.applyTo(d)
		return nil
	})
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, t.configOf(r, &sub.Subscription))
}

func (t transmitter) readStreams(w http.ResponseWriter, r *httpkit.Request) error {
	if query := r.URL.Query(); query.Has("stream_id") {
		sub, err := t.stream(r, query.Get("stream_id"))
		if err != nil {
			return err
		}
		return httpkit.WriteJSON(w, http.StatusOK, t.configOf(r, &sub.Subscription))
	}
	// SSF has no paging. The cap on a client's subscriptions bounds the list.
	own, _, err := t.Store.List(r.Context(), math.MaxInt, func(k fsm.SubscriptionKey) bool { return k == ownSubscription(r, k.Name) })
	if err != nil {
		return err
	}
	streams := []streamConfig{}
	for i := range own {
		if own[i].Spec.Format == subscription.FormatCAEP {
			streams = append(streams, t.configOf(r, &own[i].Subscription))
		}
	}
	return httpkit.WriteJSON(w, http.StatusOK, streams)
}

func (t transmitter) deleteStream(w http.ResponseWriter, r *httpkit.Request) error {
	sub, err := t.stream(r, r.URL.Query().Get("stream_id"))
	if err != nil {
		return err
	}
	if err := t.Store.Delete(r.Context(), sub.SubscriptionKey); err != nil {
		return subscriptionProblem(err)
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
