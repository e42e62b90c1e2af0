package sessionapi

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

func sessionLink(r *httpkit.Request, id string) string {
	return httpkit.PublicPath(r) + "/session/" + url.PathEscape(id)
}

// listedLink is sessionLink for GET /session/. Released clients take the id to be all
// but a leading "/session/", so under a public path the link is relative to the list.
func listedLink(r *httpkit.Request, id string) string {
	if httpkit.PublicPath(r) == "" {
		return sessionLink(r, id)
	}
	return strings.ReplaceAll(url.PathEscape(id), ":", "%3A") // or it would begin with a scheme
}

// writtenID returns the id of the session that a write is for. A tunnelled
// write has another URL than the session, so its answer names the session's.
func writtenID(w http.ResponseWriter, r *httpkit.Request) (string, error) {
	id, err := r.PathID("id")
	if err == nil && httpkit.IsTunnelled(r) {
		w.Header().Set("Content-Location", sessionLink(r, id))
	}
	return id, err
}
