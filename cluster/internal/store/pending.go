package store

import (
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
)

// Pending is a revocation that awaits a quorum. It names one session by its ID or,
// from format 2, every session of an Era or of a Subject. Its JSON is both the
// stored and the gossiped form.
type Pending struct {
	Realm   string `json:"realm"`
	ID      string `json:"id"`
	Era     string `json:"era,omitempty"`
	Subject string `json:"subject,omitempty"`
	// Before spares the sessions of an era or a subject whose login began from then on.
	Before fsm.Time `json:"before_ms,omitempty"`
	By     string   `json:"by"`
	Via    string   `json:"via"`
	Reason string   `json:"reason"`
	// Tombstone is that of a session, or for how long an era is closed.
	Tombstone fsm.Duration `json:"tombstone_ms,omitempty"`
	// At is when the first node received it.
	At fsm.Time `json:"at_ms"`
	// Serial orders the entries within one run of the process.
	Serial uint64 `json:"-"`
}

// bulkFormat is the first format whose journal takes eras and subjects.
const bulkFormat = 2

// NewPending journals c as received at the given time.
func NewPending(c fsm.Revoke, at fsm.Time) Pending {
	return Pending{Realm: c.Realm, ID: c.ID, By: c.By, Via: c.Via, Reason: c.Reason, Tombstone: c.Tombstone, At: at}
}

// NewPendingBulk is NewPending for a bulk revocation. It fails unless c selects by
// either era or subject, with one cut-off as its only other limit: LoginBefore, or
// CreatedTo, which is taken for that.
func NewPendingBulk(c fsm.StartBulk, at fsm.Time) (Pending, error) {
	if c.LoginBefore == 0 {
		c.LoginBefore, c.CreatedTo = c.CreatedTo, 0
	}
	p := Pending{
		Realm: c.Realm, Era: c.Era, Subject: c.Subject, Before: c.LoginBefore, Tombstone: c.CloseEra,
		By: c.By, Via: c.Via, Reason: c.Reason, At: at,
	}
	if !p.Valid() || p.selector() != c.Selector || len(c.Except) > 0 {
		return Pending{}, fmt.Errorf("the journal cannot hold a revocation of %+v", c.Selector)
	}
	return p, nil
}

// Valid reports whether p has exactly one of an id, an era and a subject. With none
// it would revoke its whole realm.
func (p Pending) Valid() bool {
	names := 0
	for _, name := range []string{p.ID, p.Era, p.Subject} {
		if name != "" {
			names++
		}
	}
	return names == 1
}

// Size is about the length of p's JSON.
func (p Pending) Size() int {
	const namesAndNumbers = 100
	return namesAndNumbers + len(p.Realm) + len(p.ID) + len(p.Era) + len(p.Subject) + len(p.By) + len(p.Via) + len(p.Reason)
}

// IsBulk reports whether p is for an era or a subject.
func (p Pending) IsBulk() bool { return p.ID == "" }

// Format returns the oldest format whose journal can hold p.
func (p Pending) Format() int {
	if p.IsBulk() {
		return bulkFormat
	}
	return firstFormat
}

// Key names the session of an entry that is not a bulk one.
func (p Pending) Key() fsm.Key { return fsm.Key{Realm: p.Realm, ID: p.ID} }

// Attribution says who revoked and why.
func (p Pending) Attribution() fsm.Attribution {
	return fsm.Attribution{By: p.By, Via: p.Via, Reason: p.Reason}
}

// Command commits an entry that is not a bulk one, in a cluster of the given
// format. Format 1 has no place for the time at which it was received.
func (p Pending) Command(format int) fsm.Revoke {
	c := fsm.Revoke{Key: p.Key(), Attribution: p.Attribution(), Tombstone: p.Tombstone}
	if format > firstFormat {
		c.ReceivedAt = p.At
	}
	return c
}

// BulkCommand commits a bulk entry.
func (p Pending) BulkCommand() fsm.StartBulk {
	return fsm.StartBulk{Selector: p.selector(), Attribution: p.Attribution(), ReceivedAt: p.At, CloseEra: p.Tombstone}
}

func (p Pending) selector() fsm.Selector {
	return fsm.Selector{Realm: p.Realm, ID: p.ID, Era: p.Era, Subject: p.Subject, LoginBefore: p.Before}
}

// A target is what entries are looked up by. Entries with one target differ in Before.
type target struct{ realm, id, era, subject string }

func (p Pending) target() target { return target{p.Realm, p.ID, p.Era, p.Subject} }

// bucket names the format of its values. A release reads only the buckets that it knows.
func (p Pending) bucket() []byte { return journalBucket(p.Format()) }

func journalBucket(format int) []byte { return fmt.Appendf(nil, "revocations/%d", format) }

func (p Pending) diskKey() []byte {
	if p.IsBulk() {
		return fmt.Appendf(nil, "%s\x00%s\x00%s\x00%d", p.Realm, p.Era, p.Subject, p.Before)
	}
	return []byte(p.Realm + "\x00" + p.ID)
}
