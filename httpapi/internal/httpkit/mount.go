package httpkit

import (
	"cmp"
	"net/url"
	"strings"
)

// A mount is the path under which a proxy offers the API. It is zero at the root.
//
// A node also serves requests that still have that path. So its links work for a
// caller that goes round the proxy, and the proxy need not rewrite anything.
type mount struct{ escaped, decoded string }

func newMount(escaped string) mount {
	decoded, _ := url.PathUnescape(escaped) // one that is malformed is taken as it stands
	return mount{escaped: escaped, decoded: cmp.Or(decoded, escaped)}
}

const wellKnown = "/.well-known/"

// strip takes the mount out of a path, and reports whether it was there. OAuth and
// Shared Signals put it after a well-known name (RFC 8414, section 3.1).
func (m mount) strip(path string, encoded bool) (string, bool) {
	prefix, before := m.decoded, ""
	if encoded {
		prefix = m.escaped
	}
	if rest, ok := strings.CutPrefix(path, wellKnown); ok {
		name, _, _ := strings.Cut(rest, "/")
		before = wellKnown + name
	}
	after, ok := strings.CutPrefix(path[len(before):], prefix)
	return cmp.Or(before+after, "/"), ok && prefix != "" && (after == "" || after[0] == '/')
}

// PublicPath returns what a link to one of the API's paths must begin with.
func PublicPath(r *Request) string {
	if r.handler == nil {
		return ""
	}
	return r.handler.mount.escaped
}
