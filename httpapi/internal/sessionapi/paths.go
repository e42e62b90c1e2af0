package sessionapi

import (
	"net/http"
	"net/url"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

func sessionPath(id string) string { return "/session/" + url.PathEscape(id) }

// writtenID returns the id of the session that a write is for. A tunnelled
// write has another URL than the session, so its answer names the session's.
func writtenID(w http.ResponseWriter, r *httpkit.Request) (string, error) {
	id, err := r.PathID("id")
	if err == nil && httpkit.IsTunnelled(r) {
		w.Header().Set("Content-Location", sessionPath(id))
	}
	return id, err
}
