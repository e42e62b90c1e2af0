package sessionapi

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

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

func prefers(h http.Header, preference string) bool {
	_, found := directive(h, "Prefer", preference, "")
	return found
}

func prefersAsync(h http.Header) bool { return prefers(h, "respond-async") }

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
