package subscription

import (
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
)

const (
	// MaxVerifications bounds the verifications that wait for delivery.
	MaxVerifications = 16
	keptRefusals     = 10
)

// State sums up how a subscription is doing.
type State string

// The states, besides the two values of Suspension.
const (
	Active   State = "active"
	Retrying State = "retrying" // after a fault that may pass
	Failing  State = "failing"  // someone has to change something
)

// Progress is what delivery has to report, besides its cursor. Its methods
// never write into a slice, so a copy of it is safe to keep.
type Progress struct {
	// Trouble is Retrying or Failing while the last attempt stands failed, and
	// TroubleCause says why.
	Trouble      State  `json:"trouble,omitempty"`
	TroubleCause string `json:"trouble_cause,omitempty"`
	// LastLoss describes the latest event that the subscriber will never get.
	LastLoss string `json:"last_loss,omitempty"`
	// MissedThrough is the feed position of the last event purged before delivery.
	MissedThrough uint64    `json:"missed_through,omitempty"`
	Refused       uint64    `json:"refused,omitempty"` // by the receiver, for good
	Refusals      []Refusal `json:"refusals,omitempty"`
	// Verified names the latest verifications that were delivered.
	Verified []string `json:"verified,omitempty"`
	// Acked holds the feed positions past the cursor that a poll acknowledged.
	Acked []uint64 `json:"acked,omitempty"`
}

// Refusal records an event that the receiver refused for good.
type Refusal struct {
	Session string   `json:"session,omitempty"` // empty for an event about the stream
	At      fsm.Time `json:"at"`
	Cause   string   `json:"cause"`
}

// Refuse counts a refusal and keeps it among the latest.
func (p *Progress) Refuse(r Refusal) {
	p.Refused++
	p.Refusals = appendLatest(p.Refusals, r, keptRefusals)
	p.LastLoss = "an event was refused for good: " + r.Cause
}

// FellBehind tells a subscriber that it has missed events.
const FellBehind = "the subscription fell behind retention: some events were purged before they were delivered"

// Miss notes that events up to a feed position were purged before delivery.
func (p *Progress) Miss(through uint64) {
	p.MissedThrough, p.LastLoss = max(p.MissedThrough, through), FellBehind
}

// Verify notes that a verification needs no more delivery.
func (p *Progress) Verify(id string) {
	// A spec lists at most MaxVerifications, so none that it lists is forgotten.
	p.Verified = appendLatest(p.Verified, id, 2*MaxVerifications)
}

// Encode returns p as the state machine stores it.
func (p *Progress) Encode() string { return encode(*p) }

func appendLatest[T any](list []T, item T, limit int) []T {
	return append(slices.Clone(list[max(0, len(list)-limit+1):]), item)
}
