package interop

import (
	"crypto/sha1"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const gatewayRealm = `
realms:
  default:
    clients:
      - {id: gateway, scopes: [session/read, session/update]}
      - {id: shop, scopes: [session/read], cookie: __Host-shop, token_audiences: [shop]}
    policies:
      device: {bind_device: both}
      shop: {access_ttl: 5m, access_audience: shop}
      partner: {access_ttl: 5m, access_audience: "https://partner.example"}`

// gatewaySetup is what an operator changes in a file of deploy/gateways.
type gatewaySetup struct {
	nodes         [3]string // URLs
	app           string    // host and port
	login         string    // the client's id and secret, with a colon
	requiredScope string
}

func (g gatewaySetup) credentials() string { return base64.StdEncoding.EncodeToString([]byte(g.login)) }

// A gateway starts in front of an application, from its file in deploy/gateways.
type gateway func(*peer, gatewaySetup)

func nginxGateway(p *peer, g gatewaySetup) {
	site := shipped(p.t, "nginx.conf", g.nodes, "127.0.0.1:8000", p.address, "127.0.0.1:8080", g.app,
		"CREDENTIALS", g.credentials(), `$dsm_required_scope ""`, fmt.Sprintf("$dsm_required_scope %q", g.requiredScope))
	// The file must hold in an http block that is lax about headers' names.
	p.startNginx("underscores_in_headers on; ignore_invalid_headers off;\n" + site)
}

func caddyGateway(p *peer, g gatewaySetup) {
	changes := []string{":8000", strings.TrimPrefix(p.address, "127.0.0.1"), "127.0.0.1:8080", g.app}
	if g.requiredScope != "" {
		changes = append(changes, "# header_up DSM-Required-Scope orders:read", "header_up DSM-Required-Scope "+g.requiredScope)
	}
	site := p.write("dsm.caddy", shipped(p.t, "Caddyfile", g.nodes, changes...))
	conf := p.write("Caddyfile", "{\nadmin off\ngrace_period 1ms\n}\nimport "+site+"\n")
	env := []string{"DSM_GATEWAY_CREDENTIALS=" + g.credentials(), "XDG_DATA_HOME=" + p.dir, "XDG_CONFIG_HOME=" + p.dir}
	p.start(env, "caddy", "run", "--config", conf)
}

// gatewayRig is a cluster, an application and one kind of gateway, for one test.
type gatewayRig struct {
	*testing.T
	cluster *testcluster.Cluster
	kind    gateway
	setup   gatewaySetup
	// site calls a gateway that runs as shipped, and which the cases share.
	site testkit.Caller
	url  string
}

func newGatewayRig(t *testing.T, c *testcluster.Cluster, kind gateway) gatewayRig {
	app := httptest.NewServer(http.HandlerFunc(application))
	t.Cleanup(app.Close)
	// The gateway does not know the node that creates and revokes.
	nodes := [3]string{c.Nodes[0].URL, c.Nodes[1].URL, c.Nodes[1].URL}
	r := gatewayRig{T: t, cluster: c, kind: kind, setup: gatewaySetup{nodes: nodes, app: app.Listener.Addr().String(), login: "gateway:" + testcluster.ClientSecret}}
	p := newPeer(t)
	kind(p, r.setup)
	r.site, r.url = p.Caller, p.url()
	return r
}

// startWith starts a further gateway.
func (r gatewayRig) startWith(change func(*gatewaySetup)) testkit.Caller {
	p, setup := newPeer(r.T), r.setup
	change(&setup)
	r.kind(p, setup)
	return p.Caller
}

func (r gatewayRig) root() testkit.Caller { return r.cluster.Nodes[2].Root().For(r.T) }

// user is a session, as its browser holds it.
type user struct{ id, token, accessToken string }

func (u user) cookie() string { return "Cookie: dsm_session=" + u.token }

func (r gatewayRig) login(entity string) user {
	r.Helper()
	created := r.root().Must(201, "POST", "/session/", entity)
	return user{created.Field("id"), created.Field("token"), created.Field("access_token")}
}

// arrival is a request as the application got it.
type arrival struct {
	Method, Target string
	Header         http.Header
	BodySize       int64
}

func arrivalOf(answer testkit.Response) (a arrival) {
	answer.Decode(&a)
	return a
}

var notAlphanumeric = regexp.MustCompile(`[^A-Z0-9]`)

// credentials lists DSM's headers, Cookie and Authorization under the names that PHP and
// CGI give them, for which every separator is the same. It leaves out empty ones of DSM's.
func (a arrival) credentials() string {
	var found []string
	for name, values := range a.Header {
		name = notAlphanumeric.ReplaceAllString(strings.ToUpper(name), "_")
		for _, value := range values {
			if strings.HasPrefix(name, "DSM_") && value != "" || name == "COOKIE" || name == "AUTHORIZATION" {
				found = append(found, name+"="+value)
			}
		}
	}
	slices.Sort(found)
	return strings.Join(found, " | ")
}

func (r gatewayRig) expectCredentials(answer testkit.Response, want ...string) {
	r.Helper()
	if got, want := arrivalOf(answer).credentials(), strings.Join(want, " | "); got != want {
		r.Errorf("the application got %.500q, want %.500q", got, want)
	}
}

// application answers with the arrival, allows any origin, and greets a WebSocket's user by name.
func application(w http.ResponseWriter, r *http.Request) {
	if strings.EqualFold(r.Header.Get("Connection"), "upgrade") && r.Header.Get("Upgrade") == "websocket" {
		greet(w, r)
		return
	}
	if origin := r.Header.Get("Origin"); origin != "" {
		w.Header().Set("Access-Control-Allow-Origin", origin)
		w.Header().Set("Access-Control-Allow-Credentials", "true")
		w.Header().Set("Access-Control-Allow-Methods", "PUT")
		w.Header().Set("Access-Control-Allow-Headers", "Authorization")
	}
	// A failure of either shows in what the test reads.
	size, _ := io.Copy(io.Discard, r.Body)
	_ = json.NewEncoder(w).Encode(arrival{r.Method, r.RequestURI, r.Header, size})
}

// greet completes the handshake of RFC 6455 and sends one short text frame.
func greet(w http.ResponseWriter, r *http.Request) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	accept := sha1.Sum([]byte(r.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	subject := r.Header.Get("DSM-Subject")
	fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n",
		base64.StdEncoding.EncodeToString(accept[:]))
	// Waiting for the browser to speak shows that bytes pass both ways.
	if _, err := conn.Read(make([]byte, 64)); err == nil {
		_, _ = conn.Write(append([]byte{0x81, byte(len(subject))}, subject...)) // the browser notices a failure
	}
}

// A front stands between a gateway and a node, and can spoil /forward-auth. The node
// stays ready meanwhile, so no health check warns the gateway.
type front struct {
	url   string
	node  http.Handler
	fault atomic.Pointer[http.HandlerFunc]
}

func newFront(t *testing.T, node string) *front {
	target, err := url.Parse(node)
	testkit.NoError(t, err)
	f := &front{node: httputil.NewSingleHostReverseProxy(target)}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fault := f.fault.Load(); fault != nil && r.URL.Path != "/readyz" {
			(*fault)(w, r)
		} else {
			f.node.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	f.url = server.URL
	return f
}

func (f *front) fail(fault http.HandlerFunc) { f.fault.Store(&fault) }
func (f *front) heal()                       { f.fault.Store(nil) }

func unavailable(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusServiceUnavailable)
}

// startBehindFronts starts a gateway with a front for each of its nodes.
func (r gatewayRig) startBehindFronts() (site testkit.Caller, fronts [3]*front) {
	site = r.startWith(func(g *gatewaySetup) {
		for i, node := range g.nodes {
			fronts[i] = newFront(r.T, node)
			g.nodes[i] = fronts[i].url
		}
	})
	return site, fronts
}
