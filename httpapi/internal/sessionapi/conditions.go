package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// conditions are a request's preconditions (RFC 9110 §13). A session has no
// entity tag, so only "*" can match.
type conditions struct {
	ifMatch, ifNoneMatch           string
	modifiedSince, unmodifiedSince string
}

func conditionsOf(h http.Header) conditions {
	return conditions{
		ifMatch: httpkit.FirstValue(h, "If-Match"), ifNoneMatch: httpkit.FirstValue(h, "If-None-Match"),
		modifiedSince: httpkit.FirstValue(h, "If-Modified-Since"), unmodifiedSince: httpkit.FirstValue(h, "If-Unmodified-Since"),
	}
}

// check returns a 412 problem if If-Match or If-Unmodified-Since fails for a
// live session.
func (c conditions) check(p fsm.Period) error {
	if c.ifMatch != "" && c.ifMatch != "*" {
		return httpkit.PreconditionFailed("a session has no entity tag, so If-Match can only be *")
	}
	if c.ifMatch == "" {
		if since, ok := parseHTTPDate(c.unmodifiedSince); ok && p.LastActivity/1000 > since/1000 {
			return httpkit.PreconditionFailed("the session has had activity after If-Unmodified-Since")
		}
	}
	return nil
}

// forWrite returns the conditions as those of a write, or nil if none applies.
func (c conditions) forWrite() sessions.Precondition {
	switch {
	case c.ifNoneMatch == "*":
		return func(fsm.Period) error {
			return httpkit.PreconditionFailed("the session exists, and If-None-Match is *")
		}
	case c.ifMatch != "" || c.unmodifiedSince != "":
		return c.check
	default:
		return nil
	}
}

// notModified reports whether a GET of a live session is answered 304.
func (c conditions) notModified(p fsm.Period) bool {
	if c.ifNoneMatch != "" {
		return c.ifNoneMatch == "*"
	}
	since, ok := parseHTTPDate(c.modifiedSince)
	return ok && p.LastActivity/1000 <= since/1000
}

func parseHTTPDate(value string) (fsm.Time, bool) {
	if value == "" {
		return 0, false
	}
	t, err := http.ParseTime(value)
	return fsm.TimeOf(t), err == nil
}
