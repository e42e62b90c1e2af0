package identity

import (
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// This file reads the user's headers that a gateway forwards, and says which of them
// the application may see.

// cookiePair is one cookie of a request, with the text that it had there.
type cookiePair struct{ name, value, text string }

// cookiePairs takes the place of http.Request.Cookies, which drops or rewrites those
// that browsers send but RFC 6265 forbids, such as JSON. The application must get them whole.
func cookiePairs(h http.Header) iter.Seq[cookiePair] {
	return func(yield func(cookiePair) bool) {
		const spaces = " \t"
		for _, line := range h["Cookie"] {
			for text := range strings.SplitSeq(line, ";") {
				text = strings.Trim(text, spaces)
				name, value, _ := strings.Cut(text, "=")
				if text != "" && !yield(cookiePair{strings.Trim(name, spaces), strings.Trim(value, spaces+`"`), text}) {
					return
				}
			}
		}
	}
}

func presented(h http.Header, cookieName string) (given sessions.Presented) {
	given.Bearer, _ = httpkit.BearerToken(h)
	for cookie := range cookiePairs(h) {
		if cookie.name == cookieName && cookie.value != "" {
			given.Cookies = append(given.Cookies, cookie.value)
		}
	}
	return given
}

// forwardedDevice believes only the last X-Forwarded-For, the one that the gateway added.
// Empty elements of the list do not count (RFC 9110 §5.6.1.2).
func forwardedDevice(h http.Header) sessions.Device {
	chain := strings.TrimRight(strings.Join(h["X-Forwarded-For"], ","), ", \t")
	return sessions.Device{
		UserAgent: httpkit.FirstValue(h, "User-Agent"),
		IPAddress: chain[strings.LastIndexByte(chain, ',')+1:],
	}
}

// otherCookies returns the request's cookies without those that hold the user's tokens:
// all of the session cookie's name, and any copy of such a token under another name.
func otherCookies(h http.Header, cookieName string, given sessions.Presented, isBearer bool) string {
	var kept []string
	for cookie := range cookiePairs(h) {
		isCopy := isBearer && cookie.value == given.Bearer ||
			strings.HasPrefix(cookie.value, "dsm_") && slices.Contains(given.Cookies, cookie.value)
		if cookie.name != cookieName && !isCopy {
			kept = append(kept, cookie.text)
		}
	}
	return strings.Join(kept, "; ")
}

// passOn gives the gateway a header to send in place of the user's. If value is empty
// there is to be none, which Envoy alone has to be told.
func passOn(answer http.Header, name, value string) {
	if value == "" {
		answer.Add("X-Envoy-Auth-Headers-To-Remove", name)
	} else {
		answer.Set(name, value)
	}
}
