package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// State is where a session stands. Revoked and Expired are final.
type State string

// The states of a session.
const (
	Active   State = "active"
	Revoked  State = "revoked"
	Expired  State = "expired"
	NotFound State = "not_found" // never created, or purged
)

// A Spec describes a session to create. Every field is optional: the policy
// supplies the lifetimes.
type Spec struct {
	Policy           string        `json:"policy,omitzero"`
	MandatoryExpiry  time.Time     `json:"mandatory_expiry,omitzero"` // or MaxLifetime
	MaxLifetime      time.Duration `json:"-"`
	InactivityWindow time.Duration `json:"-"`

	Subject  string   `json:"subject,omitzero"`   // an opaque reference to the user
	Era      string   `json:"era,omitzero"`       // groups the sessions of one longer login
	IssuedBy string   `json:"issued_by,omitzero"` // the caller's client id if empty
	Source   string   `json:"source,omitzero"`    // "api", "cli" or "internal"
	Scopes   []string `json:"scopes,omitzero"`
	// Device is recorded on the session, unless the call is given another.
	Device Device `json:"-"`
}

type specBody struct {
	Spec
	Device
	MaxLifetime      seconds `json:"max_lifetime,omitzero"`
	InactivityWindow seconds `json:"inactivity_window,omitzero"`
}

func (s Spec) body(d Device) specBody {
	return specBody{s, cmp.Or(d, s.Device), seconds(s.MaxLifetime), seconds(s.InactivityWindow)}
}

// A Period is a valid session's lifetime. Its times are on the cluster's clock.
type Period struct {
	CreatedAt        time.Time
	MandatoryExpiry  time.Time
	InactivityWindow time.Duration // zero if there is none
	// Expires is the earliest deadline, rounded down to a second. The session
	// does not expire before it, though it may be revoked.
	Expires time.Time
	// ExpiresIn is the time that was left when the node answered.
	ExpiresIn time.Duration
}

// A confirmation is a node's answer that a session was valid, and when.
type confirmation struct {
	Period
	binding
	sent instant   // the session was valid at some moment after this
	date time.Time // the cluster's clock at that moment, rounded down to a second
}

// Check returns the period of a valid session, or else [ErrRevoked],
// [ErrExpired] or [ErrNotFound]. It does not count as activity.
func (c *Client) Check(ctx context.Context, id string) (Period, error) {
	s, err := c.confirm(ctx, id, false)
	return s.Period, err
}

// Touch is like [Client.Check], and restarts the session's inactivity window.
func (c *Client) Touch(ctx context.Context, id string) (Period, error) {
	s, err := c.confirm(ctx, id, true)
	return s.Period, err
}

// Create starts a session under the caller's own id. It returns [ErrConflict]
// if the id is in use, and [ErrRevoked] or [ErrExpired] if it has been used.
func (c *Client) Create(ctx context.Context, id string, spec Spec) (Period, error) {
	r := request{method: http.MethodPut, header: http.Header{"If-None-Match": {"*"}}, retry: serial}
	s, err := c.period(ctx, r, id, spec.body(Device{}))
	return s.Period, err
}

// Put creates the session, or touches it if it exists and agrees with spec.
// Unlike [Client.Create] it can be repeated until it succeeds, given the scopes
// to both create and update.
func (c *Client) Put(ctx context.Context, id string, spec Spec) (Period, error) {
	s, err := c.period(ctx, request{method: http.MethodPut, retry: idempotent}, id, spec.body(Device{}))
	return s.Period, err
}

func (c *Client) confirm(ctx context.Context, id string, touch bool) (confirmation, error) {
	if !validID(id) {
		// Ids come from users' cookies: junk is just not a session.
		return confirmation{}, ErrNotFound
	}
	if touch {
		return c.period(ctx, request{method: http.MethodPost, retry: idempotent}, id, nil)
	}
	// Cache-Control keeps a shared cache on the way from answering for a node.
	header := http.Header{"Cache-Control": {"no-cache"}, "Prefer": {"bind-device"}}
	return c.period(ctx, request{method: http.MethodGet, header: header}, id, nil)
}

func (c *Client) period(ctx context.Context, r request, id string, body any) (s confirmation, err error) {
	if r.path, err = pathOf("/session/", id); err != nil {
		return s, err
	}
	var entity struct {
		CreatedAt        time.Time `json:"created_at"`
		MandatoryExpiry  time.Time `json:"mandatory_expiry"`
		InactivityWindow seconds   `json:"inactivity_window"`
	}
	a, err := c.call(ctx, r, body, &entity)
	if err != nil {
		return s, err
	}
	left, err1 := strconv.ParseInt(a.header.Get("DSM-Expires-In"), 10, 64)
	expires, err2 := http.ParseTime(a.header.Get("Expires"))
	date, err3 := http.ParseTime(a.header.Get("Date"))
	if errors.Join(err1, err2, err3) != nil {
		return s, errors.New("dsm: the endpoint's answer lacks DSM-Expires-In, Expires or Date; does a proxy drop them?")
	}
	b, err := bindingOfHeaders(a.header)
	if err != nil {
		return s, err
	}
	return confirmation{sent: a.sent, date: date, binding: b, Period: Period{
		CreatedAt:        entity.CreatedAt,
		MandatoryExpiry:  entity.MandatoryExpiry,
		InactivityWindow: time.Duration(entity.InactivityWindow),
		Expires:          expires,
		ExpiresIn:        time.Duration(left) * time.Millisecond,
	}}, nil
}

// Attribution says who ends a session and why. Both go into its record.
type Attribution struct {
	By     string `json:"by,omitzero"` // the caller's client id if empty
	Reason string `json:"reason,omitzero"`
}

// byClient makes an empty By count as given, as a policy with require_reason needs.
// Only the node knows the client id behind a token of an outside issuer.
func byClient() http.Header { return http.Header{"Prefer": {"by-client"}} }

// A Revocation tells how far a revocation has got.
type Revocation struct {
	// Pending is set if no node had a quorum. The revocation is on a node's disk
	// and will be committed, but until then other nodes may admit the session.
	// Otherwise it is final: no check that starts from now on succeeds.
	Pending bool
	// Repeat is set if [Client.Revoke] found the session revoked by an earlier call.
	Repeat bool
}

// Revoke ends a session everywhere. Revoking it again succeeds too; one that
// timed out first gives [ErrExpired].
func (c *Client) Revoke(ctx context.Context, id string, why Attribution) (Revocation, error) {
	path, err := pathOf("/session/", id)
	if err != nil {
		return Revocation{}, err
	}
	path = withQuery(path, query("by", why.By, "reason", why.Reason))
	return revocation(c.call(ctx, request{method: http.MethodDelete, path: path, header: byClient(), retry: idempotent}, nil, nil))
}

func revocation(a *answer, err error) (Revocation, error) {
	switch {
	case errors.Is(err, ErrRevoked):
		return Revocation{Repeat: !errors.Is(err, ErrOutcomeUnknown)}, nil
	case err != nil:
		return Revocation{}, err
	}
	return Revocation{Pending: a.status == http.StatusAccepted}, nil
}

// Sessions yields the ids of the realm's valid sessions. It ends after an error.
func (c *Client) Sessions(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for path, err := range list[string](ctx, c, "/session/", nil, "sessions") {
			if err != nil {
				yield("", err)
				return
			}
			id, err := url.PathUnescape(strings.TrimPrefix(path, "/session/"))
			if err != nil {
				yield("", fmt.Errorf("dsm: reading a page of sessions: %w", err))
				return
			}
			if !yield(id, nil) {
				return
			}
		}
	}
}
