package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// erase is POST /erasures.
func (h handlers) erase(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		Subject string `json:"subject"`
		explanation
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	httpkit.AllowTime(w, httpkit.Forever)
	done, err := h.service.Erase(r.Context(), &r.Principal, body.Subject, sessions.Explanation(body.explanation))
	httpkit.AllowTime(w, 0)
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Revoked int `json:"revoked"`
		Erased  int `json:"erased"`
	}{done.Revoked, done.Erased})
}
