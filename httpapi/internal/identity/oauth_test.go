package identity

import (
	"errors"
	"io"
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
		unreached := func(http.ResponseWriter, *httpkit.Request, url.Values) error {
			return errors.New("nobody has logged in")
		}
		h := httpkit.New(httpkit.Config{MaxInFlight: 1}, append(
			OAuthRoutes(nil, OAuthSessions{Introspect: unreached, Revoke: unreached}),
			LogoutRoutes(nil, auth.New(config.Default, func() (time.Time, bool) { return time.Now(), true }, nil))...)...)
		body, sender := io.Pipe()
		defer sender.Close()
		go h.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/oauth/introspect", body))
		synctest.Wait()

		for path, status := range map[string]int{
			"/oauth/introspect": 503, "/oauth/revoke": 401, "/oidc/backchannel-logout": 400, "/caep/events": 400,
		} {
			w := httptest.NewRecorder()
			if h.ServeHTTP(w, httptest.NewRequest(http.MethodPost, path, nil)); w.Code != status {
				t.Errorf("%s: got %d, want %d", path, w.Code, status)
			}
		}
	})
}
