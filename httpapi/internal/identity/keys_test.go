package identity

import (
	"bytes"
	"log/slog"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
)

func TestEachRealmPublishesAndRotatesItsOwnKeys(t *testing.T) {
	cfg := config.Default()
	cfg.Cluster.Secret, cfg.Realms = "secret", map[string]*config.Realm{"default": {}, "shop": {}}
	current, node := func() *config.Config { return cfg }, solo.New()
	routes := KeyRoutes(keys.New(node, current, slog.New(slog.DiscardHandler)), current)
	server := httptest.NewServer(httpkit.New(httpkit.Config{Auth: routetest.ScopeAsToken{}}, routes...))
	defer server.Close()
	api := testkit.NewCaller(t, server.URL).Via(apitest.Load(t, "../../../docs/openapi.yaml", "keys").Client(t)).With(testkit.JSON)

	own, shop := api.Must(200, "GET", "/.well-known/jwks.json", "").Body, api.Must(200, "GET", "/realms/shop/.well-known/jwks.json", "").Body
	if bytes.Equal(own, shop) {
		t.Error("two realms share their keys")
	}
	api.Must(404, "GET", "/realms/none/.well-known/jwks.json", "")

	const rotate = "/admin/keys/rotate"
	api.As("dsm/monitor").Must(403, "POST", rotate, "")
	api.As("dsm/admin").Must(404, "POST", rotate, `{"realm": "none"}`)
	api.As("dsm/admin").Must(400, "POST", rotate, `{"realm": "", "drop_old": true}`)
	for _, body := range []string{`{"publish_ahead": -1}`, `{"publish_ahead": "1h", "drop_old": true}`} {
		if detail := api.As("dsm/admin").Must(400, "POST", rotate, body).Field("detail"); !strings.Contains(detail, "publish_ahead") {
			t.Errorf("%s was refused with %q", body, detail)
		}
	}
	var answer RotatedKeys
	api.As("dsm/admin").Must(200, "POST", rotate, `{"realm": "shop"}`).Decode(&answer)
	rotated := answer.Keys
	shop = api.Must(200, "GET", "/realms/shop/.well-known/jwks.json", "").Body
	for _, k := range rotated {
		if !bytes.Contains(shop, []byte(k.ID)) || fsm.Time(k.SignsFrom).Sub(node.Now()).Std() < 50*time.Minute {
			t.Errorf("%+v is not published well ahead", k)
		}
	}
	if len(rotated) != 2 || !bytes.Equal(own, api.Must(200, "GET", "/.well-known/jwks.json", "").Body) {
		t.Errorf("rotated %+v", rotated)
	}
}
