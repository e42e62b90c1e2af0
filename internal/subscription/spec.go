// Package subscription gives meaning to the subscriptions that the state
// machine stores: what a subscriber asked for, how far delivery has come, and
// how both are read and changed from any node.
package subscription

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
)

// storedFormat is the version of the encoded Spec and Progress.
const storedFormat = 1

// Forever, a hundred years, is the subscription lease that never runs out and the
// heartbeat that never comes. As it is a plain duration, a node of any format acts on it.
const Forever fsm.Duration = 100 * 365 * 24 * 3600 * 1000

// Format says what a subscriber is sent.
type Format string

// The formats. All but FormatDSM carry one event in each message.
const (
	FormatDSM    Format = "dsm"
	FormatCAEP   Format = "caep"
	FormatLogout Format = "oidc-logout"
)

// SessionRevoked is the one CAEP event type that a stream can deliver.
const SessionRevoked = "https://schemas.openid.net/secevent/caep/event-type/session-revoked"

// States says which ends of sessions a subscriber wants.
type States struct {
	Revoked bool `json:"revoked,omitempty"`
	Expired bool `json:"expired,omitempty"`
}

// Any reports whether some state is wanted.
func (s States) Any() bool { return s.Revoked || s.Expired }

// Names lists the states as the API writes them.
func (s States) Names() []string {
	names := []string{}
	if s.Revoked {
		names = append(names, fsm.Revoked.String())
	}
	if s.Expired {
		names = append(names, fsm.Expired.String())
	}
	return names
}

// A Suspension is a stream's status when it is not enabled.
type Suspension string

// The suspensions.
const (
	Paused   Suspension = "paused"   // events wait
	Disabled Suspension = "disabled" // events are dropped
)

// Spec is what a subscriber asked for.
type Spec struct {
	Format Format `json:"format"`
	// URL is empty for a stream that its receiver polls.
	URL string `json:"url,omitempty"`
	// SealedAuthorization is the Authorization header of each delivery, if any.
	SealedAuthorization []byte       `json:"authorization,omitempty"`
	Audience            string       `json:"audience"`
	States              States       `json:"states"`
	Heartbeat           fsm.Duration `json:"heartbeat,omitempty"`
	Stream              Stream       `json:"stream,omitzero"`
}

// Stream is what Shared Signals adds to a subscription of FormatCAEP.
type Stream struct {
	Description      string     `json:"description,omitempty"`
	Requested        []string   `json:"requested,omitempty"` // event types
	Suspension       Suspension `json:"hold,omitempty"`
	SuspensionReason string     `json:"hold_reason,omitempty"`
	// Verifications were asked for. Progress says which have been delivered.
	Verifications []Verification `json:"verifications,omitempty"`
}

// Verification is a receiver's request for a test event.
type Verification struct {
	ID    string `json:"id"`
	State string `json:"state,omitempty"`
}

// Wanted returns the states whose events are to be delivered.
func (s *Spec) Wanted() States {
	if s.Format == FormatCAEP && (s.Stream.Suspension == Disabled || !slices.Contains(s.Stream.Requested, SessionRevoked)) {
		return States{}
	}
	return s.States
}

// stored wraps a value with the version of its encoding.
type stored[T any] struct {
	Format int `json:"v"`
	Value  T   `json:"value"`
}

func encode[T Spec | Progress](value T) string {
	data, _ := json.Marshal(stored[T]{storedFormat, value}) // plain data always encodes
	return string(data)
}

func decode[T Spec | Progress](data string) (T, error) {
	var s stored[T]
	if err := json.Unmarshal([]byte(data), &s); err != nil {
		return s.Value, fmt.Errorf("decode subscription: %w", err)
	}
	if s.Format != storedFormat {
		return s.Value, fmt.Errorf("the subscription has format %d, and this version reads format %d", s.Format, storedFormat)
	}
	return s.Value, nil
}

// Subscription is a stored subscription, decoded.
type Subscription struct {
	fsm.Subscription
	Spec     Spec
	Progress Progress
}

// Decode reads the opaque parts of s.
func Decode(s fsm.Subscription) (Subscription, error) {
	sub := Subscription{Subscription: s}
	var err error
	if sub.Spec, err = decode[Spec](s.SpecData); err == nil && s.ProgressData != "" {
		sub.Progress, err = decode[Progress](s.ProgressData)
	}
	return sub, err
}

// Unverified returns the verifications that have not been delivered.
func (s *Subscription) Unverified() []Verification {
	return slices.DeleteFunc(slices.Clone(s.Spec.Stream.Verifications), func(v Verification) bool {
		return slices.Contains(s.Progress.Verified, v.ID)
	})
}
