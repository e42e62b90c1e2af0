package interop

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// A gateway starts in front of an application, from its file in deploy/gateways.
type gateway func(p *peer, nodes [3]*testcluster.Node, app, credentials, requiredScope string)

func nginxGateway(p *peer, nodes [3]*testcluster.Node, app, credentials, requiredScope string) {
	p.startNginx(shipped(p.t, "nginx.conf", nodes, "127.0.0.1:8000", p.address, "127.0.0.1:8080", app,
		"CREDENTIALS", credentials, `$dsm_required_scope ""`, fmt.Sprintf("$dsm_required_scope %q", requiredScope)))
}

func caddyGateway(p *peer, nodes [3]*testcluster.Node, app, credentials, requiredScope string) {
	changes := []string{":8000", strings.TrimPrefix(p.address, "127.0.0.1"), "127.0.0.1:8080", app}
	if requiredScope != "" {
		changes = append(changes, "# header_up DSM-Required-Scope orders:read", "header_up DSM-Required-Scope "+requiredScope)
	}
	conf := p.write("Caddyfile", "{\nadmin off\n}\n"+shipped(p.t, "Caddyfile", nodes, changes...))
	env := []string{"DSM_GATEWAY_CREDENTIALS=" + credentials, "XDG_DATA_HOME=" + p.dir, "XDG_CONFIG_HOME=" + p.dir}
	p.start(env, "caddy", "run", "--config", conf)
}

// echoIdentity is the application. It shows what it was told of the user.
func echoIdentity(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	subjects := append(r.Header.Values("DSM-Subject"), r.Header.Values("DSM_Subject")...)
	fmt.Fprintf(w, "%s %v [%s] %s%s", r.Method, subjects, r.Header.Get("DSM-Scopes"), body, r.Header.Get("DSM-Authorization"))
}

func TestNginx(t *testing.T) { testGateway(t, nginxGateway) }
func TestCaddy(t *testing.T) { testGateway(t, caddyGateway) }

func testGateway(t *testing.T, startGateway gateway) {
	c := testcluster.StartProcesses(t, testcluster.Options{
		Config: "realms: {default: {clients: [{id: gateway, scopes: [session/read, session/update]}]}}",
	})
	a, b, other := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	app := httptest.NewServer(http.HandlerFunc(echoIdentity))
	t.Cleanup(app.Close)
	start := func(t *testing.T, requiredScope string) *peer {
		p := newPeer(t)
		credentials := base64.StdEncoding.EncodeToString([]byte("gateway:" + testcluster.ClientSecret))
		startGateway(p, [3]*testcluster.Node{a, b, b}, app.Listener.Addr().String(), credentials, requiredScope)
		return p
	}
	login := func(entity string) (id, cookie string) {
		created := other.Root().Must(201, "POST", "/session/", entity)
		return created.Field("id"), "Cookie: theme=dark; dsm_session=" + created.Field("token")
	}
	p := start(t, "")

	// The gateway does not know the node that revokes.
	for range 20 {
		id, cookie := login(`{"subject": "alice"}`)
		p.Must(200, "GET", "/", "", cookie)
		other.Root().Must(200, "DELETE", "/session/"+id, "")
		p.Must(401, "GET", "/", "", cookie)
	}

	_, cookie := login(`{"subject": "alice"}`)
	got := p.Must(200, "DELETE", "/orders/1?a=b", "payload", cookie,
		"DSM-Subject: admin", "DSM_Subject: admin", "DSM-Scopes: all", "If-None-Match: *")
	if want := "DELETE [alice] [] payload"; got.Text() != want {
		t.Errorf("the application saw %q, want %q", got.Text(), want)
	}
	if got := p.Must(401, "GET", "/", "", "DSM-Subject: admin"); got.Header.Get("WWW-Authenticate") == "" {
		t.Error("the refusal has no challenge")
	}

	_, clerk := login(`{"subject": "bob", "scopes": ["orders:read", "shop"]}`)
	scoped := start(t, "orders:read")
	scoped.Must(403, "GET", "/", "", cookie, "DSM-Required-Scope: ")
	if got, want := scoped.Must(200, "GET", "/", "", clerk).Text(), "GET [bob] [orders:read shop] "; got != want {
		t.Errorf("the application saw %q, want %q", got, want)
	}

	// A 401 would send the user to log in again, for the gateway's fault.
	outdated := newPeer(t)
	startGateway(outdated, [3]*testcluster.Node{a, b, b}, app.Listener.Addr().String(), base64.StdEncoding.EncodeToString([]byte("gateway:its-former-secret")), "")
	outdated.Must(503, "GET", "/", "", cookie)

	a.Kill()
	for range 6 {
		p.Must(200, "POST", "/", "payload", cookie)
	}
	b.Kill()
	if got := p.Do("GET", "/", "", cookie); got.Status != 502 && got.Status != 503 {
		t.Errorf("with no node to ask: %d %s", got.Status, got.Text())
	}
}
