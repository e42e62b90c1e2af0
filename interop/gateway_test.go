package interop

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestNginx(t *testing.T) { testGateway(t, nginxGateway) }
func TestCaddy(t *testing.T) { testGateway(t, caddyGateway) }

func testGateway(t *testing.T, kind gateway) {
	t.Parallel()
	shared := newGatewayRig(t, testcluster.StartProcesses(t, testcluster.Options{Config: gatewayRealm}), kind)
	for _, test := range []func(gatewayRig){
		aRevocationHoldsAtOnce, exactlyDSMsHeadersArrive, theTokenStopsAtTheGateway, aPreflightPassesWithNoIdentity,
		onlyWebSocketsAreUpgraded, bodiesPassWhole, whateverDSMTakesPasses, anOversizedRequestHarmsNobodyElse,
		theDeviceIsTheBrowsers, aGatewayCanRequireAScope, aGatewayHasItsOwnCookieAndAudiences, aWrongSecretLogsNobodyOut,
		aNodeOfTheFirstReleaseServesToo, aBrowserUsesTheSite, oneWillingNodeIsEnough, aSilentNodeIsPassedOver, aDeadApplicationIsNotBlamedOnDSM,
		theSiteOutlivesANode, // last, since it ends the cluster
	} {
		t.Run(testkit.NameOf(test), func(t *testing.T) {
			r := shared
			r.T, r.site = t, shared.site.For(t)
			test(r)
		})
	}
}

func aRevocationHoldsAtOnce(r gatewayRig) {
	for range 20 {
		alice := r.login(`{"subject": "alice"}`)
		r.site.Must(200, "GET", "/", "", alice.cookie())
		r.root().Must(200, "DELETE", "/session/"+alice.id, "")
		r.site.Must(401, "GET", "/", "", alice.cookie())
	}
}

// forgeries are all the spellings that a framework may read as one of DSM's headers.
func forgeries() (headers []string) {
	for _, separator := range "-_.!#$%&'*+^`|~" {
		for _, name := range []string{"DSM-Subject", "dsm-session", "DSM-Scopes", "DSM-Expires-In", "DSM-Authorization", "DSM-Required-Scope"} {
			headers = append(headers, strings.ReplaceAll(name, "-", string(separator))+": admin")
		}
	}
	return headers
}

func exactlyDSMsHeadersArrive(r gatewayRig) {
	alice, clerk := r.login(`{"subject": "alice"}`), r.login(`{"subject": "zoë", "scopes": ["a", "b"]}`)
	forger := r.site.With(forgeries()...)
	for _, connection := range []string{"keep-alive", "DSM-Subject", "close, dsm-session, DSM-Scopes, DSM-Authorization"} {
		via := forger.With("Connection: "+connection, "If-None-Match: *", "X-Forwarded-For: 192.0.2.1")
		r.expectCredentials(via.Must(200, "GET", "/", "", alice.cookie()), "DSM_SESSION="+alice.id, "DSM_SUBJECT=alice")
		answer := via.Must(200, "GET", "/", "", clerk.cookie())
		r.expectCredentials(answer, "DSM_SCOPES=a b", "DSM_SESSION="+clerk.id, "DSM_SUBJECT=zoë")
		if from := arrivalOf(answer).Header.Get("X-Forwarded-For"); from != "127.0.0.1" {
			r.Errorf("the application is told that the user is at %s", from)
		}
	}
	if forger.Must(401, "GET", "/", "").Header.Get("WWW-Authenticate") == "" {
		r.Error("the refusal has no challenge")
	}
}

func theTokenStopsAtTheGateway(r gatewayRig) {
	alice, dead := r.login(`{"subject": "alice"}`), r.login(`{"subject": "bob"}`)
	r.root().Must(200, "DELETE", "/session/"+dead.id, "")
	session, subject := "DSM_SESSION="+alice.id, "DSM_SUBJECT=alice"

	// Neither gateway may take the user's text for one of its own variables.
	const theirs = `prefs={"a": "é"}; x={env.DSM_GATEWAY_CREDENTIALS}; y=$dsm_required_scope`
	answer := r.site.Must(200, "GET", "/", "", dead.cookie()+"; "+theirs+"; dsm_session="+alice.token+"; z=1", bearer("undefined"))
	r.expectCredentials(answer, "AUTHORIZATION=Bearer undefined", "COOKIE="+theirs+"; z=1", session, subject)
	r.expectCredentials(r.site.Must(200, "GET", "/", "", "Cookie: a=1", alice.cookie(), "Cookie: b=2"), "COOKIE=a=1; b=2", session, subject)
	r.expectCredentials(r.site.Must(200, "GET", "/", "", bearer(alice.token), dead.cookie()), session, subject)
	if len(answer.Header["Cookie"])+len(answer.Header["Authorization"]) > 0 {
		r.Errorf("the browser is sent DSM's answer: %v", answer.Header)
	}

	r.site.Must(401, "GET", "/", "", bearer(dead.token), alice.cookie())
	r.site.Must(401, "GET", "/", "", alice.cookie()+"; dsm_session="+r.login(`{"subject": "mallory"}`).token)
}

func aPreflightPassesWithNoIdentity(r gatewayRig) {
	const origin, method = "Origin: https://app.example", "Access-Control-Request-Method: PUT"
	alice := r.login(`{"subject": "alice"}`)
	answer := r.site.Must(200, "OPTIONS", "/orders", "", origin, method)
	if r.expectCredentials(answer); answer.Header.Get("Access-Control-Allow-Origin") != "https://app.example" {
		r.Errorf("the application's answer is lost: %v", answer.Header)
	}
	r.expectCredentials(r.site.With(forgeries()...).Must(200, "OPTIONS", "/orders", "", origin, method, alice.cookie(), bearer(alice.token)))

	r.site.Must(401, "OPTIONS", "/orders", "", origin)
	r.site.Must(401, "OPTIONS", "/orders", "", method)
	r.site.Must(401, "GET", "/orders", "", origin, method, "X-Forwarded-Method: OPTIONS")
	r.site.Must(401, "OPTIONS", "/orders", "", origin, method, "Connection: Upgrade", "Upgrade: websocket")
	r.expectCredentials(r.site.Must(200, "OPTIONS", "/orders", "", alice.cookie()), "DSM_SESSION="+alice.id, "DSM_SUBJECT=alice")
}

// The upgrade that must pass is in aBrowserUsesTheSite.
func onlyWebSocketsAreUpgraded(r gatewayRig) {
	r.site.Must(401, "GET", "/", "", "Connection: Upgrade", "Upgrade: websocket")
	answer := r.site.Must(200, "GET", "/", "", r.login(`{"subject": "alice"}`).cookie(), "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
	if upgrade := arrivalOf(answer).Header.Get("Upgrade"); upgrade != "" {
		r.Errorf("the application is asked for an upgrade to %s", upgrade)
	}
}

func bodiesPassWhole(r gatewayRig) {
	const target, size = "/orders/a%2Fb?c=d&e", 3 << 20
	alice, body := r.login(`{"subject": "alice"}`), strings.Repeat("x", size)
	for _, method := range []string{"POST", "DELETE"} {
		got := arrivalOf(r.site.Must(200, method, target, body, alice.cookie(), "Expect: 100-continue"))
		if got.Method != method || got.Target != target || got.BodySize != size {
			r.Errorf("the application got %s %s with %d bytes", got.Method, got.Target, got.BodySize)
		}
	}

	// A reader of unknown length is sent in chunks.
	req, err := http.NewRequestWithContext(r.Context(), http.MethodPut, r.url, io.MultiReader(strings.NewReader(body)))
	testkit.NoError(r.T, err)
	req.Header.Set("Cookie", "dsm_session="+alice.token)
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	testkit.NoError(r.T, err)
	defer resp.Body.Close()
	var got arrival
	if err := json.NewDecoder(resp.Body).Decode(&got); err != nil || got.BodySize != size {
		r.Errorf("a chunked body: %s, %d bytes, %v", resp.Status, got.BodySize, err)
	}
}

func whateverDSMTakesPasses(r gatewayRig) {
	var scopes []string
	for i := range 64 {
		scopes = append(scopes, fmt.Sprintf("%0256d", i))
	}
	subject, all := strings.Repeat("s", 256), strings.Join(scopes, " ")
	entity := fmt.Sprintf(`"subject": %q, "scopes": ["%s"]`, subject, strings.Join(scopes, `","`))
	largest, withAccess := r.login("{"+entity+"}"), r.login(`{"policy": "shop", `+entity+"}")
	jar := strings.TrimSuffix(strings.Repeat("tracker="+strings.Repeat("t", 4000)+"; ", 15), "; ")
	for range 4 {
		r.expectCredentials(r.site.Must(200, "GET", "/", "", largest.cookie()+"; "+jar),
			"COOKIE="+jar, "DSM_SCOPES="+all, "DSM_SESSION="+largest.id, "DSM_SUBJECT="+subject)
		r.expectCredentials(r.site.Must(200, "GET", "/?q="+strings.Repeat("q", 30000), "", bearer(withAccess.accessToken)),
			"DSM_SCOPES="+all, "DSM_SESSION="+withAccess.id, "DSM_SUBJECT="+subject)
	}
}

func anOversizedRequestHarmsNobodyElse(r gatewayRig) {
	alice, filler := r.login(`{"subject": "alice"}`), strings.Repeat("x", 40000)
	for range 4 {
		r.site.Must(431, "GET", "/", "", alice.cookie()+"; a="+filler, bearer(filler))
	}
	r.site.Must(200, "GET", "/", "", alice.cookie())
}

func theDeviceIsTheBrowsers(r gatewayRig) {
	// As WSGI and Node report it.
	const agent = `"policy": "device", "subject": "zoe", "user_agent": "Zoe\u00e2\u0080\u0099s iPhone"`
	here, away := r.login(`{`+agent+`, "ip_address": "127.0.0.1"}`), r.login(`{`+agent+`, "ip_address": "192.0.2.1"}`)
	phone := r.site.With("User-Agent: Zoe’s iPhone", "X-Forwarded-For: 192.0.2.1")
	phone.Must(200, "GET", "/", "", here.cookie())
	phone.Must(401, "GET", "/", "", away.cookie())
	phone.Must(401, "GET", "/", "", here.cookie(), "User-Agent: another")
}

func aGatewayCanRequireAScope(r gatewayRig) {
	site := r.startWith(func(g *gatewaySetup) { g.requiredScope = "orders:read" })
	site.Must(403, "GET", "/", "", r.login(`{"subject": "alice"}`).cookie(), "DSM-Required-Scope: ", "Connection: DSM-Required-Scope")
	site.Must(200, "GET", "/", "", r.login(`{"subject": "bob", "scopes": ["orders:read", "shop"]}`).cookie())
}

func aGatewayHasItsOwnCookieAndAudiences(r gatewayRig) {
	site := r.startWith(func(g *gatewaySetup) { g.login = "shop:" + testcluster.ClientSecret })
	alice := r.login(`{"subject": "alice"}`)
	r.expectCredentials(site.Must(200, "GET", "/", "", "Cookie: a=1; __Host-shop="+alice.token), "COOKIE=a=1", "DSM_SESSION="+alice.id, "DSM_SUBJECT=alice")
	site.Must(401, "GET", "/", "", alice.cookie())
	site.Must(200, "GET", "/", "", bearer(r.login(`{"policy": "shop", "subject": "alice"}`).accessToken))
	site.Must(401, "GET", "/", "", bearer(r.login(`{"policy": "partner", "subject": "alice"}`).accessToken))
}

// A 401 would send the user to log in again, for the gateway's fault.
func aWrongSecretLogsNobodyOut(r gatewayRig) {
	site := r.startWith(func(g *gatewaySetup) { g.login = "former:its-former-secret" })
	site.Must(503, "GET", "/", "", r.login(`{"subject": "alice"}`).cookie())
}

// Chromium sends the cookie of the longer path first, and a preflight before a PUT to
// another port.
func aBrowserUsesTheSite(r gatewayRig) {
	alice, dead := r.login(`{"subject": "alice"}`), r.login(`{"subject": "bob"}`)
	r.root().Must(200, "DELETE", "/session/"+dead.id, "")
	b, site := openTab(r.T, r.cluster.Nodes[2], false), strings.Replace(r.url, "127.0.0.1", "localhost", 1)
	for _, cookie := range []string{"dsm_session=" + dead.token + "; path=/orders", `prefs={"a": 1}; path=/`, "dsm_session=" + alice.token + "; path=/"} {
		b.run("document.cookie = %q", cookie)
	}
	var got arrival
	text := b.run(`fetch(%q, {method: "PUT", body: "order", credentials: "include", headers: {Authorization: "Bearer " + undefined}}).then(r => r.text())`, site+"/orders/1")
	want := `AUTHORIZATION=Bearer undefined | COOKIE=prefs={"a": 1} | DSM_SESSION=` + alice.id + " | DSM_SUBJECT=alice"
	if err := json.Unmarshal([]byte(text), &got); err != nil || got.credentials() != want || got.BodySize != 5 {
		r.Errorf("the application got %s", text)
	}

	greeting := b.run(`new Promise(done => {
		const socket = new WebSocket(%q);
		socket.onopen = () => socket.send("hello");
		socket.onmessage = (event) => done(event.data);
		socket.onclose = () => done("closed");
	})`, strings.Replace(site, "http", "ws", 1)+"/orders/live")
	if greeting != "alice" {
		r.Errorf("the WebSocket says %q", greeting)
	}
}

// Such a node answers every sub-path as it does /forward-auth.
func aNodeOfTheFirstReleaseServesToo(r gatewayRig) {
	site, fronts := r.startBehindFronts()
	for _, f := range fronts {
		f.fail(func(w http.ResponseWriter, req *http.Request) {
			req.URL.Path = "/forward-auth"
			f.node.ServeHTTP(w, req)
		})
	}
	alice := r.login(`{"subject": "alice"}`)
	session, subject := "DSM_SESSION="+alice.id, "DSM_SUBJECT=alice"
	const theirs = `my_dsm_session={env.DSM_GATEWAY_CREDENTIALS}`
	for sent, want := range map[string]string{
		"dsm_session=T; a=1": "a=1", theirs + "; dsm_session=T": theirs, "a=1; dsm_session=T; b=2": "a=1; b=2",
	} {
		answer := site.Must(200, "GET", "/", "", "Cookie: "+strings.Replace(sent, "=T", "="+alice.token, 1), "Authorization: Basic YTpi")
		r.expectCredentials(answer, "AUTHORIZATION=Basic YTpi", "COOKIE="+want, session, subject)
	}
	r.expectCredentials(site.Must(200, "GET", "/", "", bearer(alice.token), "Cookie: a=1"), "COOKIE=a=1", session, subject)
	r.expectCredentials(site.Must(200, "GET", "/", "", alice.cookie()), session, subject)
	r.expectCredentials(site.Must(200, "GET", "/", "", alice.cookie()+"; dsm_session="+alice.token), session, subject)
}

func oneWillingNodeIsEnough(r gatewayRig) {
	site, fronts := r.startBehindFronts()
	alice := r.login(`{"subject": "alice"}`)
	for _, willing := range fronts {
		for _, f := range fronts {
			f.fail(unavailable)
		}
		for range 3 {
			if site.Must(503, "POST", "/", "order", alice.cookie()).Header.Get("Retry-After") == "" {
				r.Error("the 503 has no Retry-After")
			}
		}
		willing.heal()
		for range 3 {
			if got := arrivalOf(site.Must(200, "POST", "/", "order", alice.cookie())); got.BodySize != 5 || got.Header.Get("DSM-Subject") != "alice" {
				r.Errorf("the application got %v", got)
			}
		}
	}
}

func aSilentNodeIsPassedOver(r gatewayRig) {
	site, fronts := r.startBehindFronts()
	alice := r.login(`{"subject": "alice"}`)
	var asked atomic.Bool
	fronts[0].fail(func(_ http.ResponseWriter, req *http.Request) {
		asked.Store(true)
		<-req.Context().Done()
	})
	testkit.Eventually(r.T, func() error {
		if site.Must(200, "POST", "/", "order", alice.cookie()); !asked.Load() {
			return fmt.Errorf("%s has not had its turn", fronts[0].url)
		}
		return nil
	})
}

func aDeadApplicationIsNotBlamedOnDSM(r gatewayRig) {
	site := r.startWith(func(g *gatewaySetup) { g.app = testkit.ReservePorts(r.T).Next() })
	site.Must(502, "GET", "/", "", r.login(`{"subject": "alice"}`).cookie())
}

func theSiteOutlivesANode(r gatewayRig) {
	alice := r.login(`{"subject": "alice"}`)
	r.cluster.Nodes[0].Kill()
	for range 6 {
		r.site.Must(200, "POST", "/", "order", alice.cookie())
	}
	r.cluster.Nodes[1].Kill()
	r.site.Must(503, "GET", "/", "", alice.cookie())
}
