package client

import (
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"
)

// bulkSlack is how long a bulk revocation may take before it is asked of
// another node. It goes on meanwhile, and is safe to repeat.
const bulkSlack = 5 * time.Minute

// A Record is all that the cluster knows of a session, for audit. Fields that
// do not apply are zero.
type Record struct {
	ID       string   `json:"id"`
	State    State    `json:"state"`
	Binding  string   `json:"binding"` // "bound" once it has a subject, else "none"
	Subject  string   `json:"subject,omitzero"`
	Era      string   `json:"era,omitzero"`
	IssuedBy string   `json:"issued_by,omitzero"`
	Client   string   `json:"client,omitzero"` // who really created it
	Source   string   `json:"source,omitzero"`
	Scopes   []string `json:"scopes,omitzero"`
	Policy   string   `json:"policy,omitzero"`
	Device
	// Replaces and ReplacedBy are the ids of the sessions before and after it: see [Client.Replace].
	Replaces   string `json:"replaces,omitzero"`
	ReplacedBy string `json:"replaced_by,omitzero"`
	// Values is how many of the store's values link to it. An ended session has none.
	Values int `json:"values,omitzero"`

	CreatedAt        time.Time     `json:"created_at"`
	BoundAt          time.Time     `json:"bound_at,omitzero"` // when a bind gave it its subject
	MandatoryExpiry  time.Time     `json:"mandatory_expiry"`
	InactivityWindow time.Duration `json:"-"`
	LastActivity     time.Time     `json:"last_activity,omitzero"`
	LastRefreshedAt  time.Time     `json:"last_refreshed_at,omitzero"`
	Refreshes        int           `json:"refreshes,omitzero"`
	ExpiresAt        time.Time     `json:"expires_at,omitzero"`

	ExpiredAt   time.Time `json:"expired_at,omitzero"`
	ExpiryCause string    `json:"expiry_cause,omitzero"`

	RevokedAt time.Time `json:"revoked_at,omitzero"`
	// RevocationReceivedAt is when a node without a quorum took the revocation and
	// began to refuse the session. If the session timed out before that could be
	// committed, it is expired, and still has this time and the fields below.
	RevocationReceivedAt time.Time `json:"revocation_received_at,omitzero"`
	RevokedBy            string    `json:"revoked_by,omitzero"`
	RevokedVia           string    `json:"revoked_via,omitzero"` // who really revoked it
	Reason               string    `json:"reason,omitzero"`
}

type recordFields Record // without the methods

type recordBody struct {
	recordFields
	InactivityWindow seconds `json:"inactivity_window,omitzero"`
}

// MarshalJSON writes the API's form.
func (r Record) MarshalJSON() ([]byte, error) {
	return json.Marshal(recordBody{recordFields(r), seconds(r.InactivityWindow)})
}

// UnmarshalJSON reads the API's form.
func (r *Record) UnmarshalJSON(text []byte) error {
	var body recordBody
	if err := json.Unmarshal(text, &body); err != nil {
		return err
	}
	*r = Record(body.recordFields)
	r.InactivityWindow = time.Duration(body.InactivityWindow)
	return nil
}

// A Selector picks sessions. Every field that is set must match, so an empty Subject
// matches everyone. For one user call [Client.RecordsOf] or [Client.RevokeSubject].
type Selector struct {
	Subject     string    `json:"subject,omitzero"`
	Era         string    `json:"era,omitzero"`
	IssuedBy    string    `json:"issued_by,omitzero"`
	CreatedFrom time.Time `json:"created_from,omitzero"` // inclusive
	CreatedTo   time.Time `json:"created_to,omitzero"`   // exclusive
	Policy      string    `json:"policy,omitzero"`
}

// A RecordQuery picks records. The zero value picks them all.
type RecordQuery struct {
	Selector
	State    State
	ActiveAt time.Time // only sessions that were valid at this moment
	// ActiveFrom (inclusive) and ActiveTo (exclusive) pick the sessions that were
	// valid at some moment between them.
	ActiveFrom, ActiveTo time.Time
}

// Record returns the record of a session, ended or not, until it is purged.
func (c *Client) Record(ctx context.Context, id string) (Record, error) {
	var record Record
	path, err := pathOf("/records/", id)
	if err == nil {
		_, err = c.call(ctx, request{method: http.MethodGet, path: path}, nil, &record)
	}
	return record, err
}

// Records yields the matching records, a page at a time. It ends after an error.
func (c *Client) Records(ctx context.Context, q RecordQuery) iter.Seq2[Record, error] {
	return list[Record](ctx, c, "/records/", query(
		"subject", q.Subject, "era", q.Era, "issued_by", q.IssuedBy, "state", string(q.State),
		"created_from", formatTime(q.CreatedFrom), "created_to", formatTime(q.CreatedTo),
		"active_at", formatTime(q.ActiveAt), "active_from", formatTime(q.ActiveFrom), "active_to", formatTime(q.ActiveTo),
		"policy", q.Policy,
	), "records")
}

// A BulkRevocation ends many sessions. It needs a selector and a reason.
type BulkRevocation struct {
	Selector
	Attribution
	Except []string `json:"except,omitzero"`  // ids to spare
	DryRun bool     `json:"dry_run,omitzero"` // only count
}

// RevokeAll ends every matching session and returns how many, once no node
// admits any of them. That can take longer than the client's Timeout, and goes on
// if ctx ends. After a retry the count leaves out what the lost attempt revoked.
func (c *Client) RevokeAll(ctx context.Context, b BulkRevocation) (int, error) {
	var result struct {
		Revoked int `json:"revoked"`
	}
	r := request{method: http.MethodPost, path: "/revocations", header: byClient(), retry: serial, slack: bulkSlack}
	_, err := c.call(ctx, r, b, &result)
	return result.Revoked, err
}
