package operations

import (
	"cmp"
	"embed"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/metrics"
)

//go:embed console
var consoleFiles embed.FS

// consolePolicy lets the console load its own files and call its own node.
// Trusted Types, with no policy allowed, close every way of turning a string
// into markup or code.
const consolePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// ConsoleRoutes serves the console at /ui/. Its files are public; all that it
// shows comes through the API, with the user's own token.
func ConsoleRoutes(summary func() metrics.Summary) []httpkit.Route {
	stats := func(w http.ResponseWriter, _ *httpkit.Request) error {
		return httpkit.WriteJSON(w, http.StatusOK, consoleStatsOf(summary()))
	}
	return []httpkit.Route{
		{Method: http.MethodGet, Pattern: "/", Only: wantsPage, Public: true, Handler: redirectToConsole},
		{Method: http.MethodGet, Pattern: "/ui", Public: true, Handler: redirectToConsole},
		{Method: http.MethodGet, Pattern: "/ui/{file...}", Public: true, Handler: serveConsoleFile},
		{Method: http.MethodGet, Pattern: "/ui/whoami", Scopes: auth.AllScopes, Lane: httpkit.LaneOperate, Handler: whoami},
		{Method: http.MethodGet, Pattern: "/ui/stats", Scopes: auth.ScopeMonitor, Lane: httpkit.LaneOperate, Handler: stats},
	}
}

// wantsPage tells a browser that is opening an address from a caller of the API,
// which must get a 404 for a wrong path. Some HTTP libraries accept HTML by
// default, so a request with credentials is never a browser's.
func wantsPage(r *http.Request) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) &&
		strings.Contains(r.Header.Get("Accept"), "text/html") && r.Header.Get("Authorization") == ""
}

// Unless public_url has a path, the location is relative, so that it still works behind a proxy that adds one.
func redirectToConsole(w http.ResponseWriter, r *httpkit.Request) error {
	location := "ui/"
	if prefix := httpkit.PublicPath(r); prefix != "" {
		location = prefix + "/ui/"
	}
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusFound)
	return nil
}

func serveConsoleFile(w http.ResponseWriter, r *httpkit.Request) error {
	name := cmp.Or(r.Param("file"), "index.html")
	content, err := consoleFiles.ReadFile("console/" + name)
	if err != nil {
		return httpkit.NotFound("the console has no such file; it starts at /ui/")
	}
	header := w.Header()
	header.Set("Content-Security-Policy", consolePolicy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	httpkit.WriteBody(w, http.StatusOK, consoleFileType(name), content)
	return nil
}

// consoleFileType avoids package mime, whose answers depend on the host's files.
func consoleFileType(name string) string {
	switch path.Ext(name) {
	case ".css":
		return "text/css; charset=utf-8"
	case ".js":
		return "text/javascript; charset=utf-8"
	case ".svg":
		return "image/svg+xml"
	default:
		return "text/html; charset=utf-8"
	}
}

func whoami(w http.ResponseWriter, r *httpkit.Request) error {
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Realm    string   `json:"realm"`
		ClientID string   `json:"client_id"`
		Scopes   []string `json:"scopes"`
	}{r.Principal.Realm, r.Principal.ClientID, r.Principal.Scopes.Names()})
}

type consoleStats struct {
	Node          string                     `json:"node"`
	StartedAt     httpkit.Time               `json:"started_at"`
	Uptime        float64                    `json:"uptime"`
	LatencyBounds []float64                  `json:"latency_bounds"`
	Checks        metrics.Latencies          `json:"checks"`
	Writes        metrics.Latencies          `json:"writes"`
	Errors        uint64                     `json:"errors"`
	Sessions      consoleSessions            `json:"sessions"`
	Subscriptions metrics.SubscriptionTotals `json:"subscriptions"`
	Store         consoleStore               `json:"store"`
}

type consoleStore struct {
	Values int `json:"values"`
	Marks  int `json:"marks"`
}

type consoleSessions struct {
	Active  int `json:"active"`
	Revoked int `json:"revoked"`
	Expired int `json:"expired"`
}

func consoleStatsOf(s metrics.Summary) consoleStats {
	return consoleStats{
		Node: s.Node, StartedAt: httpkit.Time(fsm.TimeOf(s.Started)), Uptime: time.Since(s.Started).Seconds(),
		LatencyBounds: s.Traffic.LatencyBounds, Checks: s.Traffic.Checks, Writes: s.Traffic.Writes, Errors: s.Traffic.Errors,
		Sessions:      consoleSessions{Active: s.Sessions.Active, Revoked: s.Sessions.Revoked, Expired: s.Sessions.Expired},
		Subscriptions: s.Subscriptions,
		Store:         consoleStore{Values: s.Sessions.Values, Marks: s.Sessions.Marks},
	}
}
