package events

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// Subscriptions holds what the subscription and Shared Signals routes share.
type Subscriptions struct {
	Store  *subscription.Store
	Config func() *config.Config
	// Resolver lets a PUT refuse a host that could never be dialled.
	Resolver egress.Resolver
}

// SubscriptionRoutes serves /subscriptions/ and /admin/subscriptions.
func SubscriptionRoutes(s Subscriptions) []httpkit.Route {
	const one = "/subscriptions/{name}"
	return []httpkit.Route{
		{Method: http.MethodPut, Pattern: one, Scopes: auth.ScopeSubscribe, Handler: s.put},
		{Method: http.MethodGet, Pattern: one, Scopes: auth.ScopeSubscribe, Handler: s.get},
		{Method: http.MethodDelete, Pattern: one, Scopes: auth.ScopeSubscribe, Handler: s.delete},
		{Method: http.MethodGet, Pattern: "/subscriptions/", Scopes: auth.ScopeSubscribe, Handler: s.listOwn},
		{Method: http.MethodGet, Pattern: "/subscriptions", Scopes: auth.ScopeSubscribe, Handler: s.listOwn},
		{Method: http.MethodGet, Pattern: "/admin/subscriptions", Scopes: auth.ScopeMonitor | auth.ScopeAdmin, Lane: httpkit.LaneOperate, Handler: s.listAll},
		{Method: http.MethodDelete, Pattern: "/admin/subscriptions", Scopes: auth.ScopeAdmin, Lane: httpkit.LaneOperate, Handler: s.deleteAny},
	}
}

func ownSubscription(r *httpkit.Request, name string) fsm.SubscriptionKey {
	return fsm.SubscriptionKey{Realm: r.Principal.Realm, Owner: r.Principal.Caller, Name: name}
}

// subscriptionProblem says how the errors of a subscription.Store are shown.
func subscriptionProblem(err error) error {
	switch {
	case errors.Is(err, subscription.ErrNotFound):
		return httpkit.NotFound("this client has no such subscription; it may have lapsed, or its receiver may have answered 410")
	case errors.Is(err, subscription.ErrWithdrawn):
		return httpkit.Forbidden("%v", err)
	case errors.Is(err, subscription.ErrTooMany):
		return httpkit.Conflict("%v", err)
	case errors.Is(err, subscription.ErrOldCursor):
		return httpkit.NewProblem(http.StatusConflict, httpkit.CodeResync, "after: %v; read GET /expiry/ from its start", err)
	case errors.Is(err, subscription.ErrFutureCursor):
		return httpkit.BadRequest("after: %v", err)
	case errors.Is(err, subscription.ErrPushed):
		return httpkit.BadRequest("%v", err)
	}
	return err
}

func (s Subscriptions) put(w http.ResponseWriter, r *httpkit.Request) error {
	name, err := r.PathID("name")
	if err != nil {
		return err
	}
	var body subscriptionRequest
	if err := r.Decode(&body); err != nil {
		return err
	}
	edit, err := s.editFor(r, &body)
	if err != nil {
		return err
	}
	sub, created, err := s.Store.Update(r.Context(), ownSubscription(r, name), edit)
	if err != nil {
		return subscriptionProblem(err)
	}
	if created {
		return httpkit.WriteJSON(w, http.StatusCreated, subscriptionOf(&sub))
	}
	return httpkit.WriteJSON(w, http.StatusOK, subscriptionOf(&sub))
}

func (s Subscriptions) get(w http.ResponseWriter, r *httpkit.Request) error {
	name, err := r.PathID("name")
	if err != nil {
		return err
	}
	sub, err := s.Store.Get(r.Context(), ownSubscription(r, name))
	if err != nil {
		return subscriptionProblem(err)
	}
	return httpkit.WriteJSON(w, http.StatusOK, subscriptionOf(&sub))
}

func (s Subscriptions) delete(w http.ResponseWriter, r *httpkit.Request) error {
	name, err := r.PathID("name")
	if err != nil {
		return err
	}
	return s.deleteKey(w, r, ownSubscription(r, name))
}

func (s Subscriptions) deleteAny(w http.ResponseWriter, r *httpkit.Request) error {
	q, err := r.Query("realm", "client", "name")
	if err != nil {
		return err
	}
	if q["client"] == "" || q["name"] == "" {
		return httpkit.BadRequest("give the subscription's client and name, and its realm unless that is %s", config.DefaultRealm)
	}
	key := fsm.SubscriptionKey{Realm: cmp.Or(q["realm"], config.DefaultRealm), Owner: q["client"], Name: q["name"]}
	return httpkit.Audit(r, "delete subscription", s.deleteKey(w, r, key), "owner_realm", key.Realm, "owner", key.Owner, "subscription", key.Name)
}

func (s Subscriptions) deleteKey(w http.ResponseWriter, r *httpkit.Request, key fsm.SubscriptionKey) error {
	if err := s.Store.Delete(r.Context(), key); err != nil {
		return subscriptionProblem(err)
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Name  string `json:"name"`
		State string `json:"state"`
	}{key.Name, "ended"})
}

func (s Subscriptions) listOwn(w http.ResponseWriter, r *httpkit.Request) error {
	return s.list(w, r, func(k fsm.SubscriptionKey) bool { return k == ownSubscription(r, k.Name) }, subscriptionOf)
}

// listAll shows what an operator needs. That leaves out the sessions that were
// refused, and all of a URL but its host, as the rest may be a secret.
func (s Subscriptions) listAll(w http.ResponseWriter, r *httpkit.Request) error {
	return s.list(w, r, func(fsm.SubscriptionKey) bool { return true }, func(sub *subscription.Status) Subscription {
		shown := subscriptionOf(sub)
		shown.URL, shown.Refusals = "", nil
		if u, err := url.Parse(sub.Spec.URL); err == nil {
			shown.URL = (&url.URL{Scheme: u.Scheme, Host: u.Host}).String()
		}
		return shown
	})
}

func (s Subscriptions) list(w http.ResponseWriter, r *httpkit.Request, keep func(fsm.SubscriptionKey) bool, show func(*subscription.Status) Subscription) error {
	q, err := r.Query("limit", "cursor")
	if err != nil {
		return err
	}
	limit, after, err := q.Page()
	if err != nil {
		return err
	}
	// No part of a key holds a zero byte, so this sorts as keys do.
	position := func(k fsm.SubscriptionKey) string { return strings.Join([]string{k.Realm, k.Owner, k.Name}, "\x00") }
	page, more, err := s.Store.List(r.Context(), limit, func(k fsm.SubscriptionKey) bool { return keep(k) && position(k) > after })
	if err != nil {
		return err
	}
	answer := SubscriptionList{Subscriptions: make([]Subscription, len(page))}
	for i := range page {
		answer.Subscriptions[i] = show(&page[i])
	}
	if more {
		answer.Next = httpkit.NextCursor(position(page[len(page)-1].SubscriptionKey))
	}
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}

// SubscriptionList is a page of GET /subscriptions/ or GET /admin/subscriptions.
type SubscriptionList struct {
	Subscriptions []Subscription `json:"subscriptions"`
	Next          string         `json:"next,omitempty"`
}

// Subscription is a subscription on the wire. It never shows the authorization header.
type Subscription struct {
	Realm     string           `json:"realm"`
	Client    string           `json:"client"`
	Name      string           `json:"name"`
	URL       string           `json:"url"` // empty for a stream that is polled
	Format    string           `json:"format"`
	States    []string         `json:"states"`
	Audience  string           `json:"audience"`
	Heartbeat httpkit.Duration `json:"heartbeat,omitempty"`
	Lease     httpkit.Duration `json:"lease"`
	ExpiresAt httpkit.Time     `json:"expires_at"`
	// HasAuthorization says that deliveries carry an Authorization header.
	HasAuthorization bool `json:"has_authorization_header,omitzero"`

	State      string           `json:"state"`
	Cursor     string           `json:"cursor"`
	Lag        int              `json:"lag"`
	LagSeconds httpkit.Duration `json:"lag_seconds"`
	LastError  string           `json:"last_error"`
	Missed     bool             `json:"missed"`
	Refused    uint64           `json:"refused"`
	Refusals   []Refusal        `json:"refusals,omitempty"`
}

// Refusal is an event that a receiver refused for good.
type Refusal struct {
	ID    string       `json:"id,omitempty"`
	At    httpkit.Time `json:"at"`
	Error string       `json:"error"`
}

func subscriptionOf(sub *subscription.Status) Subscription {
	shown := Subscription{
		Realm: sub.Realm, Client: sub.Owner, Name: sub.Name,
		URL: sub.Spec.URL, Format: string(sub.Spec.Format), States: sub.Spec.States.Names(), Audience: sub.Spec.Audience,
		Heartbeat: httpkit.Duration(sub.Spec.Heartbeat), Lease: httpkit.Duration(sub.Lease), ExpiresAt: httpkit.Time(sub.ExpiresAt),
		State: string(sub.State), Cursor: sub.Cursor.String(), Lag: sub.Lag, LagSeconds: httpkit.Duration(sub.LagTime),
		LastError: sub.LastError, Missed: sub.Progress.MissedThrough != 0, Refused: sub.Progress.Refused,
	}
	shown.HasAuthorization = sub.Spec.SealedAuthorization != nil
	if sub.Spec.Heartbeat == subscription.Forever {
		shown.Heartbeat = 0
	}
	for _, r := range sub.Progress.Refusals {
		shown.Refusals = append(shown.Refusals, Refusal{ID: r.Session, At: httpkit.Time(r.At), Error: r.Cause})
	}
	return shown
}
