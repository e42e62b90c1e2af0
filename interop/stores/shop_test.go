package stores

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// A framework says how to run the shop that is written on it.
type framework struct {
	name string
	// script is in testdata. The shop in Go has none, and runs inside the test.
	script string
	// dropsUserName says that its client sends only a URL's password.
	dropsUserName bool
	// hidingSetting is what HIDE_LINKS turns on, as DSM's warning must name it. A shop with one also follows GUARD.
	hidingSetting string
}

func frameworks() []framework {
	return []framework{
		{name: "django", script: "django_app.py", hidingSetting: "COMPRESSOR"},
		{name: "flask", script: "flask_app.py"},
		{name: "php", script: "php_app.php"},
		{name: "laravel", script: "laravel_app.php", dropsUserName: true, hidingSetting: "set encrypt to false"},
		{name: "rack", script: "rack_app.rb", dropsUserName: true},
		{name: "node", script: "node_app.js"},
		{name: "gorilla"},
	}
}

// A shop is two servers of one application, as behind a load balancer. The first reaches
// DSM through the site's balancer, and the second is connected to the second node.
type shop struct {
	*site
	// client is its id at DSM.
	client        string
	first, second string
	gate          *gate
}

// startShop does not wait for the servers to listen.
func (s *site) startShop(t *testing.T, f framework, client string, env ...string) *shop {
	p := &shop{site: s, client: client, gate: newGate(t)}
	credentials := client + ":" + testcluster.ClientSecret
	if f.dropsUserName {
		credentials = ":" + credentials
	}
	serve := func(store string) string {
		redisURL := "redis://" + credentials + "@" + store
		if f.script == "" {
			return serveGorillaShop(t, redisURL, p.gate.url)
		}
		address := s.ports.Next()
		launch(t, append([]string{
			"REDIS_URL=" + redisURL, "DSM_REDIS_URL=" + redisURL, "GATE_URL=" + p.gate.url,
			"PORT=" + portOf(address), "NODE_PATH=/usr/share/nodejs",
		}, env...), commandFor("testdata/"+f.script, address)...)
		return address
	}
	p.first, p.second = serve(s.balancer), serve(s.Nodes[1].RedisAddress)
	return p
}

func (p *shop) awaitServers(t *testing.T) {
	awaitListener(t, p.first)
	awaitListener(t, p.second)
}

// A gate holds a slow request between its read of the session and its write.
type gate struct {
	url              string
	reached, release chan struct{}
}

func newGate(t *testing.T) *gate {
	g := &gate{reached: make(chan struct{}, 1), release: make(chan struct{}, 1)}
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		g.reached <- struct{}{}
		select {
		case <-g.release:
		case <-t.Context().Done():
		}
	}))
	t.Cleanup(server.Close)
	g.url = server.URL
	return g
}

// A browser has one user's cookies for one shop.
type browser struct {
	t    *testing.T
	shop *shop
	jar  http.CookieJar
}

func (p *shop) newBrowser(t *testing.T) *browser {
	jar, err := cookiejar.New(nil)
	testkit.NoError(t, err)
	return &browser{t: t, shop: p, jar: jar}
}

// copy returns a browser with the cookies that b has now, as a thief would keep them.
func (b *browser) copy() *browser {
	c, at := b.shop.newBrowser(b.t), &url.URL{Scheme: "http", Host: b.shop.first, Path: "/"}
	c.jar.SetCookies(at, b.jar.Cookies(at))
	return c
}

func (b *browser) at(server string) testkit.Caller {
	client := &http.Client{Jar: b.jar, Timeout: testkit.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	return testkit.NewCaller(b.t, "http://"+server).Via(client)
}

func (b *browser) post(server, path string) {
	b.t.Helper()
	b.at(server).Must(200, "POST", path, "")
}

func (b *browser) check(server, user string, cart []string) error {
	answer, err := b.at(server).Fetch(200, "GET", "/", "")
	if err != nil {
		return err
	}
	var got struct {
		User string
		Cart []string
	}
	if err := json.Unmarshal(answer.Body, &got); err != nil || got.User != user || !slices.Equal(got.Cart, cart) {
		return fmt.Errorf("the shop shows %s, want the user %q with the cart %q", answer.Body, user, cart)
	}
	return nil
}

// expect asks each server once, and leaves b's cookies as they are.
func (b *browser) expect(user string, cart ...string) {
	b.t.Helper()
	testkit.NoError(b.t, b.copy().check(b.shop.first, user, cart))
	testkit.NoError(b.t, b.copy().check(b.shop.second, user, cart))
}

// duringSlowWrite calls meanwhile after the first server has read b's session, and before it writes it back.
func (b *browser) duringSlowWrite(meanwhile func()) {
	b.t.Helper()
	ended := make(chan error, 1)
	go func() {
		answer, err := b.at(b.shop.first).Try("POST", "/add?item=late&slow=1", "")
		// Django sees that the session has gone, and answers 400.
		if err == nil && answer.Status != 200 && answer.Status != 400 {
			err = fmt.Errorf("the slow request got %d %s", answer.Status, answer.Body)
		}
		ended <- err
	}()
	select {
	case <-b.shop.gate.reached:
	case err := <-ended:
		b.t.Fatalf("the slow request did not reach the gate: %v", err)
	case <-time.After(testkit.Patience):
		b.t.Fatal("the slow request did not reach the gate")
	}
	func() {
		defer func() { b.shop.gate.release <- struct{}{} }() // also if meanwhile ends the test
		meanwhile()
	}()
	testkit.NoError(b.t, <-ended)
}
