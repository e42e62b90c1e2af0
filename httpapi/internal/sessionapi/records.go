package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

// nullable is text that encodes as null when it is empty.
type nullable string

func (s nullable) MarshalJSON() ([]byte, error) { return s.appendJSON(nil), nil }

func (s nullable) appendJSON(b []byte) []byte {
	if s == "" {
		return append(b, "null"...)
	}
	return httpkit.AppendString(b, string(s))
}

type recordAnswer struct {
	ID       string   `json:"id"`
	State    string   `json:"state"`
	Binding  string   `json:"binding"`
	Subject  nullable `json:"subject"`
	Era      nullable `json:"era"`
	IssuedBy nullable `json:"issued_by"`
	Client   nullable `json:"client"`
	Source   nullable `json:"source"`
	Scopes   []string `json:"scopes"`
	Policy   nullable `json:"policy"`
	entity
	BoundAt         httpkit.Time `json:"bound_at"`
	LastActivity    httpkit.Time `json:"last_activity"`
	LastRefreshedAt httpkit.Time `json:"last_refreshed_at"`
	Refreshes       int          `json:"refreshes"`
	ExpiresAt       httpkit.Time `json:"expires_at"`
	UserAgent       nullable     `json:"user_agent"`
	IPAddress       nullable     `json:"ip_address"`
	Replaces        nullable     `json:"replaces"`
	ReplacedBy      nullable     `json:"replaced_by"`
	Values          int          `json:"values"`

	ExpiredAt   httpkit.Time `json:"expired_at,omitzero"`
	ExpiryCause fsm.Cause    `json:"expiry_cause,omitzero"`

	RevokedAt            httpkit.Time `json:"revoked_at,omitzero"`
	RevocationReceivedAt httpkit.Time `json:"revocation_received_at,omitzero"`
	RevokedBy            string       `json:"revoked_by,omitzero"`
	RevokedVia           string       `json:"revoked_via,omitzero"`
	Reason               string       `json:"reason,omitzero"`
}

func recordAnswerOf(rec *fsm.Record, values int) recordAnswer {
	a := recordAnswer{
		ID: rec.ID, State: rec.State.String(), Binding: bindingName(bindingOf(rec)), BoundAt: httpkit.Time(rec.BoundAt),
		Subject: nullable(rec.Subject), Era: nullable(rec.Era), IssuedBy: nullable(rec.IssuedBy), Client: nullable(rec.Client),
		Source: nullable(rec.Source), Scopes: httpkit.OrEmpty(rec.Scopes), Policy: nullable(rec.Policy), entity: entityOf(rec.Period),
		LastActivity: httpkit.Time(rec.LastActivity), LastRefreshedAt: httpkit.Time(rec.Token.RefreshedAt), Refreshes: rec.Token.Refreshes,
		ExpiresAt: httpkit.Time(rec.Deadline), UserAgent: nullable(rec.UserAgent), IPAddress: nullable(rec.IPAddress),
		Replaces: nullable(rec.Replaces), ReplacedBy: nullable(rec.ReplacedBy), Values: values,
	}
	if rec.State == fsm.Expired {
		a.ExpiredAt, a.ExpiryCause = httpkit.Time(rec.Deadline), rec.ExpiryCause()
	}
	if rec.State == fsm.Revoked {
		a.RevokedAt = httpkit.Time(rec.EndedAt)
	}
	a.RevocationReceivedAt = httpkit.Time(rec.RevocationReceivedAt)
	a.RevokedBy, a.RevokedVia, a.Reason = rec.Revocation.By, rec.Revocation.Via, rec.Revocation.Reason
	return a
}

// record is GET /records/{id}.
func (h handlers) record(w http.ResponseWriter, r *httpkit.Request) error {
	rec, err := h.service.Record(r.Context(), &r.Principal, r.Param("id"))
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, recordAnswerOf(&rec, h.service.LinkedValues(&rec)))
}

// listRecords is GET /records/.
func (h handlers) listRecords(w http.ResponseWriter, r *httpkit.Request) error {
	q, err := r.Query("subject", "era", "issued_by", "policy", "state", "created_from", "created_to", "active_at", "active_from", "active_to", "order", "limit", "cursor")
	if err != nil {
		return err
	}
	query, err := recordQuery(q)
	if err != nil {
		return err
	}
	found, next, err := h.findRecords(r, q, query)
	if err != nil {
		return err
	}
	answers := make([]recordAnswer, len(found))
	for i := range found {
		answers[i] = recordAnswerOf(&found[i], h.service.LinkedValues(&found[i]))
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Records []recordAnswer `json:"records"`
		Next    string         `json:"next,omitzero"`
	}{answers, next})
}

// findRecords returns the page that q asks for, and the cursor of the next.
func (h handlers) findRecords(r *httpkit.Request, q httpkit.Query, query fsm.Query) ([]fsm.Record, string, error) {
	switch q["order"] {
	case "":
		limit, after, err := httpkit.ReadPlace(q)
		if err != nil {
			return nil, "", err
		}
		found, next, err := h.service.Records(r.Context(), &r.Principal, query, after, limit)
		return found, httpkit.PlaceCursor(next), err
	case "newest":
		limit, after, err := httpkit.ReadRank(q)
		if err != nil {
			return nil, "", err
		}
		found, next, err := h.service.NewestRecords(r.Context(), &r.Principal, query, after, limit)
		return found, httpkit.RankCursor(next), err
	}
	return nil, "", httpkit.BadRequest("order must be newest, or be left out")
}

func recordQuery(q httpkit.Query) (query fsm.Query, err error) {
	for _, name := range []string{"subject", "era", "issued_by", "policy"} {
		// A variable that was never set must not show one user the sessions of all.
		if value, given := q[name]; given && value == "" {
			return query, httpkit.BadRequest("%s must not be empty; leave it out to match any value", name)
		}
	}
	query.Selector = fsm.Selector{Subject: q["subject"], Era: q["era"], IssuedBy: q["issued_by"], Policy: q["policy"]}
	var known bool
	query.State, known = map[string]fsm.State{"": fsm.Unknown, "active": fsm.Active, "revoked": fsm.Revoked, "expired": fsm.Expired}[q["state"]]
	if !known {
		return query, httpkit.BadRequest("state must be active, revoked or expired")
	}
	if query.CreatedFrom, err = q.Time("created_from"); err != nil {
		return query, err
	}
	if query.CreatedTo, err = q.Time("created_to"); err != nil {
		return query, err
	}
	if query.ActiveFrom, err = q.Time("active_from"); err != nil {
		return query, err
	}
	if query.ActiveTo, err = q.Time("active_to"); err != nil {
		return query, err
	}
	query.ActiveAt, err = q.Time("active_at")
	return query, err
}

// listActive is GET /session/.
func (h handlers) listActive(w http.ResponseWriter, r *httpkit.Request) error {
	q, err := r.Query("limit", "cursor")
	if err != nil {
		return err
	}
	limit, after, err := httpkit.ReadPlace(q)
	if err != nil {
		return err
	}
	active, next, err := h.service.ActiveIDs(r.Context(), &r.Principal, after, limit)
	if err != nil {
		return err
	}
	paths := make([]string, len(active))
	for i, id := range active {
		paths[i] = listedLink(r, id)
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Sessions []string `json:"sessions"`
		Next     string   `json:"next,omitzero"`
	}{paths, httpkit.PlaceCursor(next)})
}
