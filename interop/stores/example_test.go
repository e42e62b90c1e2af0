package stores

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const sharedLogin = "../../examples/shared-login/"

func TestSharedLoginExample(t *testing.T) {
	c := testcluster.StartProcesses(t, testcluster.Options{Redis: true})
	ports := testkit.ReservePorts(t)
	shopAddress, forumAddress := ports.Next(), ports.Next()
	shop, forum := "http://"+shopAddress, "http://"+forumAddress
	launch(t, []string{"REDIS_URL=" + c.Nodes[0].RedisURL(testcluster.RootClient), "PORT=" + portOf(shop), "FORUM_URL=" + forum},
		commandFor(sharedLogin+"shop.py", shopAddress)...)
	launch(t, []string{"REDIS_URL=" + c.Nodes[1].RedisURL(testcluster.RootClient), "SHOP_URL=" + shop},
		commandFor(sharedLogin+"forum.php", forumAddress)...)
	awaitListener(t, shopAddress)
	awaitListener(t, forumAddress)

	// The two callers share their cookies, and only the first follows redirects.
	newBrowser := func() (following, stepping testkit.Caller) {
		jar, err := cookiejar.New(nil)
		testkit.NoError(t, err)
		stop := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
		caller := testkit.NewCaller(t, "")
		return caller.Via(&http.Client{Jar: jar}), caller.Via(&http.Client{Jar: jar, CheckRedirect: stop})
	}
	browser, stepping := newBrowser()
	const name, loggedIn, loggedOut = "<Zoë>", "Logged in as &lt;Zoë&gt;.", "Not logged in."
	bothSay := func(text string) {
		t.Helper()
		for _, app := range []string{shop, forum} {
			if page := browser.Must(200, "GET", app, "").Text(); !strings.Contains(page, text) {
				t.Fatalf("%s does not say %q:\n%s", app, text, page)
			}
		}
	}
	logInFromTheForum := func() {
		t.Helper()
		_, state, _ := strings.Cut(browser.Must(200, "GET", forum+"/login", "").URL, "state=")
		browser.Must(200, "POST", shop+"/login", url.Values{"user": {name}, "state": {state}}.Encode(), testkit.Form)
		bothSay(loggedIn)
	}
	browser.Must(400, "POST", shop+"/login", "user=a%01b", testkit.Form)
	for _, app := range []string{shop, forum} {
		logInFromTheForum()
		browser.Must(403, "POST", app+"/logout", "", "Sec-Fetch-Site: cross-site")
		bothSay(loggedIn)
		browser.Must(200, "POST", app+"/logout", "")
		bothSay(loggedOut)
	}

	logInFromTheForum()
	newCode := func() string {
		toShop := stepping.Must(303, "GET", forum+"/login", "").Header.Get("Location")
		return stepping.Must(303, "GET", toShop, "").Header.Get("Location")
	}
	stranger, _ := newBrowser()
	code := newCode()
	stranger.Must(403, "GET", code, "")
	browser.Must(403, "GET", code, "") // it is spent
	browser.Must(200, "GET", newCode(), "")
	bothSay(loggedIn)

	code = newCode()
	c.CLI("session", "revoke", "--subject", name, "--reason", "test", "--yes")
	bothSay(loggedOut)
	browser.Must(403, "GET", code, "")
}
