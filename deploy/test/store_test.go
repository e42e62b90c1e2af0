package deploytest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// storeCart logs a user in through the store, and returns the session's id. Two values link to it.
func (c *cluster) storeCart(t *testing.T, subject string) (id string) {
	t.Helper()
	shop := testkit.DialRedis(t, c.Nodes[0].RedisAddress)
	shop.Want("+OK", "AUTH", "shop", testcluster.ClientSecret)
	link := shop.Text("DSM.LOGIN", subject)
	for i := range 2 {
		shop.Want("+OK", "SET", fmt.Sprint(subject, i), "a cart of tea, "+link)
	}
	return shop.Do("DSM.INFO", link).Field("id")
}

// hideLink writes what Rails's cache store makes of a large session.
func (c *cluster) hideLink(t *testing.T) {
	t.Helper()
	shop := testkit.DialRedis(t, c.Nodes[1].RedisAddress)
	shop.Want("+OK", "AUTH", "shop", testcluster.ClientSecret)
	shop.Want("+OK", "SET", "large", "\x01x\x9c"+strings.Repeat("\xe1", 300))
}

func testStore(t *testing.T, c *cluster) {
	b := c.adminConsole(t)
	b.visit(recordLink(c.storeCart(t, "una")))
	b.see("dl", "Stored values")
	b.await(`[...document.querySelectorAll('dt')].find((dt) => dt.textContent === 'Stored values').nextSibling.textContent === '2'`)
	b.await(`!document.body.textContent.includes('cart of tea')`)
	b.shoot("record-with-values")

	c.hideLink(t)
	b.activate("Overview")
	b.see(".tiles", "Stored values")
	b.see("main", `client "shop" of realm default hides its links`, "compress: false")
	b.shoot("hidden-links")
}

// A load balancer may pass the search to a node whose release knows no order.
func testSearchDuringUpgrade(t *testing.T, c *cluster) {
	for i := range 51 {
		c.admin(t).createSession(fmt.Sprint("upgrade-", i), "ursula")
	}
	node, err := url.Parse(c.Nodes[0].URL)
	testkit.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(node)
	released := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("order") {
			http.Error(w, `{"detail": "unknown parameter order"}`, http.StatusBadRequest)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(released.Close)

	b := openConsole(t, released.URL, "#token="+c.Token("admin"))
	b.see("#caller", "admin")
	b.visit("#/sessions?value=ursula")
	b.see("main", "Not sorted", "50 sessions so far")
	b.activate("Show more")
	b.see("main", "51 sessions")
}
