package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// ownSession is what a user may see of one of their own sessions.
type ownSession struct {
	ID           string       `json:"id"`
	Current      bool         `json:"current"`
	CreatedAt    httpkit.Time `json:"created_at"`
	LastActivity httpkit.Time `json:"last_activity"`
	UserAgent    nullable     `json:"user_agent"`
	IPAddress    nullable     `json:"ip_address"`
}

// listOwn is POST /token/sessions.
func (h tokenHandlers) listOwn(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		tokenField
		device
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	text, err := body.text()
	if err != nil {
		return err
	}
	records, currentID, err := h.tokens.SessionsOf(r.Context(), &r.Principal, text, sessions.Device(body.device))
	if err != nil {
		return err
	}
	list := make([]ownSession, len(records))
	for i := range records {
		rec := &records[i]
		list[i] = ownSession{
			ID: rec.ID, Current: rec.ID == currentID, CreatedAt: httpkit.Time(rec.CreatedAt), LastActivity: httpkit.Time(rec.LastActivity),
			UserAgent: nullable(rec.UserAgent), IPAddress: nullable(rec.IPAddress),
		}
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Sessions []ownSession `json:"sessions"`
	}{list})
}
