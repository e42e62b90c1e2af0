package httpkit

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
)

// DefaultMaxBody is the default limit on a request's body, in bytes.
const DefaultMaxBody = 64 << 10

// Route is one operation of the API.
type Route struct {
	// Method is empty for a route that takes every method, OPTIONS included,
	// and has no CORS. A GET route also serves HEAD.
	Method string
	// Pattern is a path whose segments are literals, "{name}" for one
	// non-empty segment, or a last "{name...}" for all that is left.
	Pattern string
	// Scopes admits a caller that has any one of them.
	Scopes auth.Scope
	// Public routes take no bearer token. A route has either Public or Scopes.
	Public bool
	// Only, if set, picks the requests for which the pattern exists at all. The
	// others get the answer for an unknown path. The pattern must have no wildcard.
	Only func(*http.Request) bool
	// Tunnel also offers the route as POST with ";method=Method" after the path.
	Tunnel bool
	Lane   Lane
	// MaxBody limits the body, in bytes. Zero means 64 KiB, negative no limit.
	MaxBody int64
	// Handler answers the request, or returns an error before it has written
	// anything. See [AsProblem] for how errors reach the caller. An error after
	// the answer has begun breaks the connection, so that it cannot look whole.
	// The answer is "Cache-Control: no-store" unless the handler sets another.
	Handler func(w http.ResponseWriter, r *Request) error
}

// Name identifies the route in logs and metrics, as in "GET /session/{id}".
func (rt *Route) Name() string {
	if rt.Method == "" {
		return rt.Pattern
	}
	return rt.Method + " " + rt.Pattern
}

// Request is an HTTP request that has been routed and authenticated. It must
// not be kept after its handler returns.
type Request struct {
	*http.Request
	// Principal is the caller. It is zero on a public route.
	Principal auth.Principal

	match     match
	queryRead bool
	admission admission
	ctx       *requestContext // that of admission, for Context; nil if no handler made the request
	handler   *handler        // likewise
	scopes    auth.Scope      // those of its route
}

// Param returns the decoded text that a wildcard of the pattern matched.
func (r *Request) Param(name string) string {
	for i, n := range r.match.resource.params {
		if n == name {
			return r.match.values[i]
		}
	}
	panic("httpapi: the pattern has no wildcard " + name)
}

// IsTunnelled reports whether r is a POST that named another method after its path.
func IsTunnelled(r *Request) bool { return r.match.tunnel }

// PathID is Param for a value that must be a valid id.
func (r *Request) PathID(name string) (string, error) {
	id := r.Param(name)
	return id, CheckID(name, id)
}

// Require returns a 403 problem unless the caller has every scope in want.
func (r *Request) Require(want auth.Scope) error {
	if r.Principal.Has(want) {
		return nil
	}
	return missingScope(want&^r.Principal.Scopes, " and ")
}

// Closing is closed when the server begins to shut down. A long poll must then
// answer with what it has.
func (r *Request) Closing() <-chan struct{} {
	closing, _ := r.Context().Value(closingKey{}).(chan struct{})
	return closing
}

type closingKey struct{}

// AllowTime lets a request outlast the server's timeouts by d from now. A d of
// Forever lifts them, for streams and for work of unknown length.
func AllowTime(w http.ResponseWriter, d time.Duration) {
	var deadline time.Time
	if d != Forever {
		deadline = time.Now().Add(d + writeTimeout)
	}
	// These fail only on a writer that has no deadlines to move.
	rc := http.NewResponseController(w)
	_ = rc.SetReadDeadline(deadline)
	_ = rc.SetWriteDeadline(deadline)
}

// Forever is the argument of AllowTime that sets no limit.
const Forever time.Duration = -1
