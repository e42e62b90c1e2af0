package identity

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

func TestAFloodOfIntrospectionsKeepsOutNoStandardLogout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const secret = "a secret of the client called app"
		cfg := config.Default()
		cfg.Cluster.Secret = "secret"
		cfg.Realms = map[string]*config.Realm{"default": {Clients: []config.Client{{ID: "app", SecretSHA256: fmt.Sprintf("%x", sha256.Sum256([]byte(secret)))}}}}
		a := auth.New(func() *config.Config { return cfg }, func() (time.Time, bool) { return time.Now(), true }, slog.New(slog.DiscardHandler))
		hang := func(http.ResponseWriter, *httpkit.Request, url.Values) error { <-t.Context().Done(); return nil }
		pass := func(http.ResponseWriter, *httpkit.Request, url.Values) error { return nil }
		h := httpkit.New(httpkit.Config{MaxInFlight: 1}, append(OAuthRoutes(a, OAuthSessions{Introspect: hang, Revoke: pass}), LogoutRoutes(nil, a)...)...)
		post := func(path string, body io.Reader) int {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, path, body)
			r.SetBasicAuth("app", secret)
			h.ServeHTTP(w, r)
			return w.Code
		}
		go post("/oauth/introspect", nil)
		for _, path := range []string{"/oauth/revoke", "/oidc/backchannel-logout", "/caep/events"} {
			body, never := io.Pipe()
			defer never.Close()
			go post(path, body)
			synctest.Wait()
		}

		for path, status := range map[string]int{
			"/oauth/introspect": 503, "/oauth/revoke": 200, "/oidc/backchannel-logout": 400, "/caep/events": 400,
		} {
			if got := post(path, nil); got != status {
				t.Errorf("%s: got %d, want %d", path, got, status)
			}
		}
	})
}
