package httpapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// RecordRoutes serves audit records and bulk revocation.
func RecordRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	h := records{sessions{node, cfg}}
	return []Route{
		{Method: http.MethodGet, Pattern: "/records/{id}", Scopes: auth.ScopeAudit, Handler: h.get},
		{Method: http.MethodGet, Pattern: "/records/", Scopes: auth.ScopeAudit, Lane: LaneBulk, Handler: h.list},
		{Method: http.MethodPost, Pattern: "/revocations", Scopes: auth.ScopeInvalidate, Lane: LaneRevoke, Handler: h.revokeMatching},
	}
}

type records struct{ sessions }

// nullable is text that encodes as null when it is empty.
type nullable string

func (s nullable) MarshalJSON() ([]byte, error) { return s.appendJSON(nil), nil }

func (s nullable) appendJSON(b []byte) []byte {
	if s == "" {
		return append(b, "null"...)
	}
	return appendString(b, string(s))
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
	LastActivity    Time     `json:"last_activity"`
	LastRefreshedAt Time     `json:"last_refreshed_at"`
	Refreshes       int      `json:"refreshes"`
	ExpiresAt       Time     `json:"expires_at"`
	UserAgent       nullable `json:"user_agent"`
	IPAddress       nullable `json:"ip_address"`

	ExpiredAt   Time      `json:"expired_at,omitzero"`
	ExpiryCause fsm.Cause `json:"expiry_cause,omitzero"`

	RevokedAt  Time   `json:"revoked_at,omitzero"`
	RevokedBy  string `json:"revoked_by,omitzero"`
	RevokedVia string `json:"revoked_via,omitzero"`
	Reason     string `json:"reason,omitzero"`
}

func recordAnswerOf(rec *fsm.Record) recordAnswer {
	a := recordAnswer{
		ID: rec.ID, State: rec.State.String(), Binding: bindingOf(rec),
		Subject: nullable(rec.Subject), Era: nullable(rec.Era), IssuedBy: nullable(rec.IssuedBy), Client: nullable(rec.Client),
		Source: nullable(rec.Source), Scopes: orEmpty(rec.Scopes), Policy: nullable(rec.Policy), entity: entityOf(rec.Period),
		LastActivity: Time(rec.LastActivity), LastRefreshedAt: Time(rec.Token.RefreshedAt), Refreshes: rec.Token.Refreshes,
		ExpiresAt: Time(rec.Deadline), UserAgent: nullable(rec.UserAgent), IPAddress: nullable(rec.IPAddress),
	}
	if rec.State == fsm.Expired {
		a.ExpiredAt, a.ExpiryCause = Time(rec.Deadline), rec.ExpiryCause()
	}
	if rec.State == fsm.Revoked {
		a.RevokedAt, a.RevokedBy, a.RevokedVia, a.Reason = Time(rec.EndedAt), rec.Revocation.By, rec.Revocation.Via, rec.Revocation.Reason
	}
	return a
}

func bindingOf(rec *fsm.Record) string {
	if rec.Subject == "" {
		return "none"
	}
	return "bound"
}

// get waits for a barrier, which a check need not: an auditor also wants the
// latest activity.
func (h records) get(w http.ResponseWriter, r *Request) error {
	key, err := sessionKey(r)
	if err != nil {
		return err
	}
	if err := h.catchUp(r.Context()); err != nil {
		return err
	}
	rec := h.node.State().Record(key)
	if rec.State == fsm.Unknown {
		return notLive(w, fsm.Unknown)
	}
	return WriteJSON(w, http.StatusOK, recordAnswerOf(&rec))
}

func (h records) list(w http.ResponseWriter, r *Request) error {
	q, err := r.Query("subject", "era", "issued_by", "state", "created_from", "created_to", "active_at", "limit", "cursor")
	if err != nil {
		return err
	}
	query, err := recordQuery(r.Principal.Realm, q)
	if err != nil {
		return err
	}
	limit, after, err := q.place()
	if err != nil {
		return err
	}
	if err := h.catchUp(r.Context()); err != nil {
		return err
	}
	found, next := h.node.State().Records(query, after, limit)
	answers := make([]recordAnswer, len(found))
	for i := range found {
		answers[i] = recordAnswerOf(&found[i])
	}
	return WriteJSON(w, http.StatusOK, struct {
		Records []recordAnswer `json:"records"`
		Next    string         `json:"next,omitzero"`
	}{answers, placeCursor(next)})
}

func recordQuery(realm string, q Query) (query fsm.Query, err error) {
	query.Selector = fsm.Selector{Realm: realm, Subject: q["subject"], Era: q["era"], IssuedBy: q["issued_by"]}
	for _, name := range []string{"subject", "era", "issued_by"} {
		if q[name] != "" {
			if err := CheckText(name, q[name]); err != nil {
				return query, err
			}
		}
	}
	var known bool
	query.State, known = map[string]fsm.State{"": fsm.Unknown, "active": fsm.Active, "revoked": fsm.Revoked, "expired": fsm.Expired}[q["state"]]
	if !known {
		return query, BadRequest("state must be active, revoked or expired")
	}
	if query.CreatedFrom, err = q.Time("created_from"); err != nil {
		return query, err
	}
	if query.CreatedTo, err = q.Time("created_to"); err != nil {
		return query, err
	}
	if query.ActiveAt, err = q.Time("active_at"); err != nil {
		return query, err
	}
	return query, checkWindow(query.Selector)
}

// checkWindow refuses swapped bounds, which would match nothing in silence.
func checkWindow(s fsm.Selector) error {
	if s.CreatedTo != 0 && s.CreatedFrom > s.CreatedTo {
		return BadRequest("created_from must not be after created_to")
	}
	return nil
}
