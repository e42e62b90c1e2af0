package httpkit

import (
	"net/http"
	"slices"
)

const (
	corsRequestHeaders = "Authorization, Cache-Control, Content-Type, Idempotency-Key, " +
		"If-Match, If-Modified-Since, If-None-Match, If-Unmodified-Since, Prefer"
	corsExposedHeaders = "Age, Cache-Control, Content-Location, Date, DSM-Bind-Device, DSM-Bindable, DSM-Binding, DSM-Bound-At, DSM-Expires-In, " +
		"DSM-Inactivity-Window, DSM-State, Expires, Last-Modified, Location, Preference-Applied, Retry-After, Vary, WWW-Authenticate"
)

// allowOrigin lets the calling page read the answer, if its origin is listed.
func (h *handler) allowOrigin(answer, request http.Header) bool {
	origin := FirstValue(request, "Origin")
	if origin == "" {
		return false
	}
	answer.Set("Vary", "Origin")
	if listed := h.CORSOrigins(); !slices.Contains(listed, origin) && !slices.Contains(listed, "*") {
		return false
	}
	answer.Set("Access-Control-Allow-Origin", origin)
	answer.Set("Access-Control-Expose-Headers", corsExposedHeaders)
	return true
}

func answerOptions(w http.ResponseWriter, r *Request, originAllowed bool) {
	allow := r.match.resource.allow()
	w.Header().Set("Allow", allow)
	if originAllowed {
		w.Header().Set("Access-Control-Allow-Methods", allow)
		w.Header().Set("Access-Control-Allow-Headers", corsRequestHeaders)
		w.Header().Set("Access-Control-Max-Age", "600")
	}
	w.WriteHeader(http.StatusNoContent)
}
