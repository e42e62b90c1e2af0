package httpapi

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// conditions are a request's preconditions (RFC 9110 §13). A session has no
// entity tag, so only "*" can match.
type conditions struct {
	ifMatch, ifNoneMatch           string
	modifiedSince, unmodifiedSince string
}

func conditionsOf(h http.Header) conditions {
	return conditions{
		ifMatch: firstValue(h, "If-Match"), ifNoneMatch: firstValue(h, "If-None-Match"),
		modifiedSince: firstValue(h, "If-Modified-Since"), unmodifiedSince: firstValue(h, "If-Unmodified-Since"),
	}
}

// check returns a 412 problem if If-Match or If-Unmodified-Since fails for a
// live session.
func (c conditions) check(p fsm.Period) error {
	if c.ifMatch != "" && c.ifMatch != "*" {
		return preconditionFailed("a session has no entity tag, so If-Match can only be *")
	}
	if c.ifMatch == "" {
		if since, ok := parseHTTPDate(c.unmodifiedSince); ok && p.LastActivity/1000 > since/1000 {
			return preconditionFailed("the session has had activity after If-Unmodified-Since")
		}
	}
	return nil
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

func preconditionFailed(detail string) *Problem {
	return NewProblem(http.StatusPreconditionFailed, CodeConflict, "%s", detail)
}

func errSessionExists() *Problem {
	return preconditionFailed("the session exists, and If-None-Match is *")
}

// directive finds a name in a header that lists name[=value][;parameters].
// The value of a name that stands alone is bare.
func directive(h http.Header, header, name, bare string) (value string, found bool) {
	for _, line := range h[header] {
		for item := range strings.SplitSeq(line, ",") {
			item, _, _ = strings.Cut(item, ";")
			key, value, hasValue := strings.Cut(item, "=")
			if !hasValue {
				value = bare
			}
			if strings.EqualFold(strings.TrimSpace(key), name) {
				return strings.Trim(value, " \t\""), true
			}
		}
	}
	return "", false
}

func prefersAsync(h http.Header) bool {
	_, found := directive(h, "Prefer", "respond-async", "")
	return found
}

// maxStale reads Cache-Control: max-stale. Without a number it means any age,
// and one that cannot be read is ignored (RFC 9111 §5.2.1.2).
func maxStale(h http.Header) time.Duration {
	value, found := directive(h, "Cache-Control", "max-stale", "2147483647")
	if !found {
		return 0
	}
	seconds, _ := strconv.ParseUint(value, 10, 31) // zero if malformed, the greatest if too great
	return time.Duration(seconds) * time.Second
}
