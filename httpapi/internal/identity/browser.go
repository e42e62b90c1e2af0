package identity

import (
	"cmp"
	"context"
	_ "embed"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/ids"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

var (
	//go:embed browser/check-session.html
	checkSessionPage string
	//go:embed browser/check-session.js
	checkSessionScript string
	//go:embed browser/session-watch.js
	sessionWatchModule string
)

// BrowserCluster is what the browser routes need of a node.
type BrowserCluster interface {
	Check(ctx context.Context, key fsm.Key, maxStale time.Duration) (fsm.Period, clusterapi.Reading, error)
}

// BrowserRoutes lets a page follow its session with no cookie and no API
// credential: through OpenID Connect Session Management, or a JavaScript module.
func BrowserRoutes(node BrowserCluster, cfg func() *config.Config) []httpkit.Route {
	b := &browserRoutes{node: node, config: cfg}
	const script = "text/javascript; charset=utf-8"
	return []httpkit.Route{
		{Method: http.MethodPost, Pattern: "/oidc/session-state", Scopes: auth.ScopeCreate | auth.ScopeRead, Handler: b.mint},
		// A route without a method skips the configured CORS origins. This one
		// allows the origin that is sealed in the handle instead.
		{Pattern: "/oidc/session-status", Public: true, MaxBody: 8 << 10, Handler: b.status},
		browserFile("/oidc/check-session", "text/html; charset=utf-8", checkSessionPage),
		browserFile("/oidc/check-session.js", script, checkSessionScript),
		browserFile("/oidc/session-watch.js", script, sessionWatchModule),
	}
}

func browserFile(pattern, contentType, content string) httpkit.Route {
	return httpkit.Route{Method: http.MethodGet, Pattern: pattern, Public: true, Handler: func(w http.ResponseWriter, _ *httpkit.Request) error {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Content-Security-Policy", "default-src 'none'; script-src 'self'; connect-src 'self'")
		httpkit.WriteBody(w, http.StatusOK, contentType, []byte(content))
		return nil
	}}
}

type browserRoutes struct {
	node   BrowserCluster
	config func() *config.Config
}

func (b *browserRoutes) mint(w http.ResponseWriter, r *httpkit.Request) error {
	var body struct {
		ID       string `json:"id"`
		ClientID string `json:"client_id"`
		Origin   string `json:"origin"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	h := auth.Handle{Realm: r.Principal.Realm, ID: body.ID, ClientID: cmp.Or(body.ClientID, r.Principal.ClientID)}
	var err error
	h.Origin, err = browserOrigin(body.Origin)
	if err := cmp.Or(httpkit.CheckID("id", h.ID), httpkit.CheckText("client_id", h.ClientID), err); err != nil {
		return err
	}
	period, _, err := b.node.Check(r.Context(), fsm.Key{Realm: h.Realm, ID: h.ID}, 0)
	if err != nil {
		return err
	}
	if period.State != fsm.Active {
		return sessions.NotLive(period.State)
	}
	h.CreatedAt = period.CreatedAt
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		SessionState string `json:"session_state"`
	}{h.Seal(b.config().Cluster.Secrets())})
}

// browserOrigin spells an origin as browsers do.
func browserOrigin(text string) (string, error) {
	if err := httpkit.CheckText("origin", text); err != nil {
		return "", err
	}
	text = strings.TrimSuffix(strings.ToLower(text), "/")
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		text != u.Scheme+"://"+u.Host || !ids.IsVisibleASCII(text) || strings.Contains(text, "*") {
		return "", httpkit.BadRequest("origin must be a scheme and an ASCII host with no path, such as https://app.example")
	}
	if u.Port() == "" || u.Scheme == "http" && u.Port() == "80" || u.Scheme == "https" && u.Port() == "443" {
		text = strings.TrimSuffix(text, ":"+u.Port())
	}
	return text, nil
}

// browserStatus is all that a page learns of its session.
type browserStatus struct {
	State     string           `json:"state"`
	ExpiresIn httpkit.Duration `json:"expires_in"`
	// Extendable is set unless the deadline is the mandatory expiry.
	Extendable bool `json:"extendable"`
}

// status does not count as activity, or an open page would keep its session alive.
func (b *browserRoutes) status(w http.ResponseWriter, r *httpkit.Request) error {
	// Any page may read why it was refused.
	w.Header().Set("Access-Control-Allow-Origin", "*")
	if r.Method != http.MethodPost {
		return httpkit.NewProblem(http.StatusMethodNotAllowed, httpkit.CodeInvalidRequest, "send a POST").WithHeader("Allow", http.MethodPost)
	}
	var body struct {
		SessionState string  `json:"session_state"`
		Origin       string  `json:"origin"`
		ClientID     *string `json:"client_id"`
	}
	if err := r.Decode(&body); err != nil {
		return err
	}
	h, ok := auth.OpenHandle(b.config().Cluster.Secrets(), body.SessionState)
	if !ok || h.Origin != body.Origin || body.ClientID != nil && *body.ClientID != h.ClientID {
		return httpkit.BadRequest("session_state was not made by this cluster for this origin and client")
	}
	// All of a realm's pages count as one client, which has no name.
	if err := httpkit.Identify(r, func() (fair.Caller, error) { return fair.Caller{Realm: h.Realm}, nil }); err != nil {
		return err
	}
	// A page can put any origin in the body, but then its browser hides the answer.
	w.Header().Set("Access-Control-Allow-Origin", h.Origin)
	if b.config().Realms[h.Realm] == nil { // no refusal, since other nodes may have it
		return httpkit.Unavailable("this node's configuration does not have the session's realm")
	}
	period, reading, err := b.node.Check(r.Context(), fsm.Key{Realm: h.Realm, ID: h.ID}, 0)
	if err != nil {
		return err
	}
	if period.CreatedAt != h.CreatedAt {
		period = fsm.Period{}
	}
	status := browserStatus{State: period.State.String()}
	if period.State == fsm.Active {
		status.ExpiresIn = httpkit.Duration(sessions.TimeLeft(period, reading.Now))
		status.Extendable = period.Deadline < period.MandatoryExpiry
	}
	return httpkit.WriteJSON(w, http.StatusOK, status)
}
