package httpapi

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

// Serving.
type (
	// Config is what every route shares. Only Auth is required.
	Config = httpkit.Config
	// Authenticator checks a bearer token.
	Authenticator = httpkit.Authenticator
	// Server is an HTTP server with DSM's timeouts and limits.
	Server = httpkit.Server
	// ServerConfig describes a Server.
	ServerConfig = httpkit.ServerConfig
	// Route is one operation of the API.
	Route = httpkit.Route
	// Lane is a class of requests with its own bound on how many are in
	// progress, so that a flood in one lane cannot crowd out another.
	Lane = httpkit.Lane
)

// The lanes.
const (
	LaneDefault = httpkit.LaneDefault // LanePublic, LaneRead or LaneWrite, as suits the route
	LanePublic  = httpkit.LanePublic
	LaneRead    = httpkit.LaneRead
	LaneWrite   = httpkit.LaneWrite
	LaneRevoke  = httpkit.LaneRevoke  // requests that end sessions
	LaneLogout  = httpkit.LaneLogout  // public routes that end sessions
	LaneWait    = httpkit.LaneWait    // long polls
	LaneBatch   = httpkit.LaneBatch   // checks of many sessions
	LaneBulk    = httpkit.LaneBulk    // scans and large answers
	LaneOperate = httpkit.LaneOperate // probes, metrics and an operator's actions
)

// New returns a handler that serves the routes. It panics if a route is
// incomplete or defined twice.
func New(cfg Config, routes ...Route) http.Handler { return httpkit.New(cfg, routes...) }

// NewServer fails if the certificate cannot be used.
func NewServer(cfg ServerConfig) (*Server, error) { return httpkit.NewServer(cfg) }

// Requests and answers.
type (
	// Request is an HTTP request that has been routed and authenticated. It must
	// not be kept after its handler returns.
	Request = httpkit.Request
	// Query is a request's decoded query parameters, each given at most once.
	Query = httpkit.Query
	// Time is a moment in JSON: RFC 3339 with any offset on input, UTC with
	// milliseconds on output. Zero is null.
	Time = httpkit.Time
	// Duration is a span in JSON: seconds with an optional fraction, or on input
	// the config file's spelling, such as "30m".
	Duration = httpkit.Duration
)

// Forever is the argument of AllowTime that sets no limit.
const Forever = httpkit.Forever

// AllowTime lets a request outlast the server's timeouts by d from now.
func AllowTime(w http.ResponseWriter, d time.Duration) { httpkit.AllowTime(w, d) }

// BearerToken returns the token of an "Authorization: Bearer" header.
func BearerToken(h http.Header) (token string, ok bool) { return httpkit.BearerToken(h) }

// CheckText returns a 400 problem that names the field unless value is fit to
// be a reference or a reason: 1 to 256 bytes of UTF-8, with no control
// characters and not only spaces.
func CheckText(field, value string) error { return httpkit.CheckText(field, value) }

// CheckID is CheckText for a value that must also be usable in a path.
func CheckID(field, id string) error { return httpkit.CheckID(field, id) }

// NextCursor makes a page's "next", safe in a URL as it is, from a position.
func NextCursor(position string) string { return httpkit.NextCursor(position) }

// WriteJSON answers with v as JSON. It fails, having written nothing, only if
// v cannot be encoded.
func WriteJSON(w http.ResponseWriter, status int, v any) error {
	return httpkit.WriteJSON(w, status, v)
}
