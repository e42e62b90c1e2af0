package deploytest

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestConsole(t *testing.T) {
	c := startCluster(t)
	for _, step := range []struct {
		name string
		test func(*testing.T, *cluster)
	}{
		{"signing in and out", testSigningIn},
		{"scopes", testScopes},
		{"search and revoke by keyboard", testKeyboard},
		{"paging and revoking a subject", testRevokingSubject},
		{"revoking from the list", testRevokingFromList},
		{"revoking by id", testRevokingByID},
		{"hostile text", testHostileText},
		{"content security policy", testPolicy},
		{"search during an upgrade", testSearchDuringUpgrade},
		{"the store", testStore},
		{"phone", testPhone},
	} {
		t.Run(step.name, func(t *testing.T) { step.test(t, c) })
	}
}

func (c *cluster) adminConsole(t *testing.T) *browser {
	t.Helper()
	b := openConsole(t, c.Nodes[0].URL, "#token="+c.Token("admin"))
	b.see("#caller", "admin")
	return b
}

func recordLink(id string) string { return "#/sessions?open=" + url.QueryEscape(id) }

type record struct {
	State     string
	Reason    string
	RevokedBy string `json:"revoked_by"`
}

func (c *cluster) wantRecord(t *testing.T, id string, want record) {
	t.Helper()
	var got record
	c.admin(t).At(c.Nodes[2].URL).Must(http.StatusOK, http.MethodGet, "/records/"+url.PathEscape(id), "").Decode(&got)
	if got != want {
		t.Errorf("record %q is %+v, want %+v", id, got, want)
	}
}

func testSigningIn(t *testing.T, c *cluster) {
	b := openConsole(t, c.Nodes[0].URL, "#token=not-a-token")
	b.see(".notice")
	b.do(chromedp.Navigate(c.Nodes[0].URL))
	b.await("location.pathname === '/ui/'")
	b.signIn("admin", "not-the-right-secret")
	b.see("[role=alert]")

	b.do(chromedp.Reload())
	b.signIn("admin", testcluster.ClientSecret)
	b.see("h1", "Overview")
	b.await("localStorage.length === 0 && !document.cookie && !JSON.stringify(sessionStorage).includes(" + quote(testcluster.ClientSecret) + ")")
	b.do(chromedp.Reload())
	b.see("#caller", "admin", "default")

	b.activate("Sign out")
	b.see("h1", "Sign in")
	b.await("sessionStorage.length === 0")

	b.activate("Use an API token")
	b.tabTo("API token")
	b.press(c.Token("admin") + kb.Enter)
	b.see("h1", "Overview")

	b.visit("#token=" + c.Token("auditor"))
	b.see("#caller", "auditor")
	b.await("location.hash === ''")
}

func testScopes(t *testing.T, c *cluster) {
	c.admin(t).createSession("watched", "olga")
	b := openConsole(t, c.Nodes[0].URL, recordLink("watched"))
	b.signIn("auditor", testcluster.ClientSecret)
	b.see("main", "olga", "Revoking needs the scope session/invalidate")
	if n := b.count("main button"); n != 0 {
		t.Errorf("an auditor is offered %d buttons", n)
	}
	b.activate("Overview")
	b.see(".empty", "dsm/monitor")

	b.activate("Sign out")
	b.signIn("prometheus", testcluster.ClientSecret)
	b.see("table", "eu-west")
	b.activate("Sessions")
	b.see(".empty", "session/audit")
}

func testKeyboard(t *testing.T, c *cluster) {
	c.admin(t).createSession("laptop", "kim")
	c.admin(t).createSession("phone", "kim")
	b := c.adminConsole(t)
	b.activate("Sessions")
	b.see("h1", "Sessions")
	b.tabTo("Value")
	b.press("kim" + kb.Enter)
	b.await("document.querySelector('[role=status]')?.innerText === '2 sessions'")
	b.activate("laptop")
	b.see(".timeline", "Created", "Expires unless extended", "Mandatory expiry")

	b.activate("Revoke…")
	b.see("dialog")
	b.press(kb.Escape)
	b.await("!document.querySelector('dialog') && document.activeElement.innerText === 'Revoke…'")
	c.wantRecord(t, "laptop", record{State: "active"})

	b.press(kb.Enter)
	b.see("dialog")
	b.press("left on a train" + kb.Enter)
	b.see(".timeline", "Revoked", "by admin", "left on a train")
	c.wantRecord(t, "laptop", record{"revoked", "left on a train", "admin"})
	c.wantRecord(t, "phone", record{State: "active"})

	evaluate[bool](b, "history.back(), true")
	b.see("tr", "laptop", "Revoked")
	b.await("document.querySelector('[name=value]').value === 'kim'")
}

func testRevokingSubject(t *testing.T, c *cluster) {
	for i := range 60 {
		c.admin(t).createSession(fmt.Sprintf("busy-%02d", i), "robot")
	}
	b := c.adminConsole(t)
	b.visit("#/sessions?by=subject&value=robot")
	b.see("[role=status]", "50 sessions so far")
	b.see("tbody tr:first-child", "busy-59")
	b.activate("Show more")
	b.see("[role=status]", "60 sessions")
	b.see("tbody tr:last-child", "busy-00")

	b.press(kb.Enter) // the focus is on the first row that was added
	b.see(".timeline")
	b.activate("Revoke…")
	b.press("leaked key")
	b.tabTo("Also revoke")
	b.see("dialog", "That ends 60 sessions")
	b.press(" ")
	b.see("dialog button", "Revoke 60 sessions")
	b.press(kb.Enter)
	b.see(".notice", "Revoked 60 sessions")
	c.wantRecord(t, "busy-07", record{"revoked", "leaked key", "admin"})
}

func testRevokingFromList(t *testing.T, c *cluster) {
	for _, id := range []string{"desk", "tablet", "watch"} {
		c.admin(t).createSession(id, "lee")
	}
	b := c.adminConsole(t)
	b.visit("#/sessions?by=subject&value=lee")
	b.see("[role=status]", "3 sessions")
	b.activate("Revoke…")
	b.see("dialog", "watch", "That ends 3 sessions")
	b.press("sold" + kb.Enter)
	b.see("tr", "watch", "Revoked")
	b.see("tr", "tablet", "Active")
	c.wantRecord(t, "watch", record{"revoked", "sold", "admin"})
	c.wantRecord(t, "tablet", record{State: "active"})

	b.activate("Revoke…")
	b.see("dialog", "tablet", "That ends 2 sessions")
	b.press("left")
	b.tabTo("Also revoke")
	b.press(" " + kb.Enter)
	b.see(".notice", "Revoked 2 sessions")
	b.see("tr", "desk", "Revoked")
	if n := b.count("td button"); n != 0 {
		t.Errorf("%d ended sessions can be revoked", n)
	}
}

func testRevokingByID(t *testing.T, c *cluster) {
	id := hostileTexts[0] + " by id"
	c.admin(t).createSession(id, "max")
	b := c.adminConsole(t)
	b.visit("#/revoke")
	b.see("h1", "Revoke by ID")
	b.press(id + " ")
	b.see(".notice", "ends with a space")
	b.press(kb.Tab + "stolen" + kb.Enter)
	b.see(".notice", "There is no session", id)
	c.wantRecord(t, id, record{State: "active"})

	b.press(id + kb.Enter) // over the last id, which is selected
	b.see(".notice", "Revoked "+id+" on every node")
	c.wantRecord(t, id, record{"revoked", "stolen", "admin"})
	b.press(kb.Enter)
	b.see(".notice", "had ended already")
	if b.count("main img") > 0 {
		t.Error("the id was taken for markup")
	}
}

// Each of these is used as an id, a subject, a reason and a subscription's name.
var hostileTexts = []string{
	`<img src=x onerror="window.injected=1">`,
	`"'><script>window.injected=1</script>`,
	`javascript:window.injected=1`,
	`../a/b;method=DELETE?x=1&y=%2F+#z|`,
	` two  spaces &amp; ${1} 名前 `,
}

func testHostileText(t *testing.T, c *cluster) {
	b := c.adminConsole(t)
	shows := func(selector, text string) {
		t.Helper()
		b.await("[...document.querySelectorAll(" + quote(selector) + ")].some(e => e.innerText === " + quote(text) + ")")
		if b.count("main img, main script") > 0 || evaluate[bool](b, "'injected' in window") {
			t.Fatalf("%q was taken for markup", text)
		}
	}
	for _, text := range hostileTexts {
		c.admin(t).subscribe(text, http.StatusUnauthorized)
		c.admin(t).createSession(text, text)
		b.visit("#/sessions?by=subject&value=" + url.QueryEscape(text))
		shows("td a bdi", text)
		b.do(chromedp.Click("td a"))
		shows("h1 bdi", text)
		shows("dd bdi", text)
		b.activate("Revoke…")
		shows("dialog bdi", text)
		b.press(text + kb.Enter)
		shows("blockquote bdi", text)
		c.wantRecord(t, text, record{"revoked", text, "admin"})
	}
	b.visit("#/subscribers")
	for _, text := range hostileTexts {
		shows("td bdi", text)
	}
	b.see("tr", hostileTexts[0], "Failing", "401")
	b.await(`document.querySelector("[data-title='Events owed']").innerText === "` + fmt.Sprint(len(hostileTexts)) + `"`)

	c.admin(t).createSession("user\u202enimda", "mallory")
	b.visit(recordLink("user\u202enimda"))
	shows("h1 bdi", "userU+202Enimda")

	for _, id := range []string{".", "no such id"} {
		b.visit(recordLink(id))
		shows("h1 bdi", id)
		b.see(".empty", "No such session")
	}
}

// testPolicy does what a careless change to the console might, which also
// shows that the other tests would notice it.
func testPolicy(t *testing.T, c *cluster) {
	b := c.adminConsole(t)
	for script, fault := range map[string]string{
		`setTimeout(() => { document.body.innerHTML = '<b>markup</b>' })`: "the page threw",
		`document.body.setAttribute('style', 'color: red')`:               "style-src",
		`fetch(` + quote(c.Nodes[1].URL+"/healthz") + `).catch(() => {})`: "connect-src",
	} {
		evaluate[bool](b, script+", true")
		testkit.Eventually(t, func() error {
			if !strings.Contains(strings.Join(b.takeFaults(), "\n"), fault) {
				return fmt.Errorf("%s was not refused", script)
			}
			return nil
		})
	}
	b.see("h1", "Overview")
	b.takeFaults() // one refusal may be reported more than once
}

func testPhone(t *testing.T, c *cluster) {
	long := strings.Repeat("W", 256)
	c.admin(t).createSession(long, long)
	c.admin(t).subscribe(long[:64], http.StatusOK)
	b := c.adminConsole(t)
	for _, width := range []int64{320, 920} {
		b.do(chromedp.EmulateViewport(width, 640))
		for _, view := range []struct{ fragment, shows string }{
			{"#/overview", "eu-west"},
			{"#/sessions?value=" + long, long},
			{"#/subscribers", long[:64]},
			{recordLink(long), "Timeline"},
			{"#/revoke?id=" + long, "Session ID"},
		} {
			b.visit(view.fragment)
			b.see("main .card", view.shows)
			if excess := evaluate[int](b, "(e => e.scrollWidth - e.clientWidth)(document.documentElement)"); excess > 0 {
				t.Errorf("%.20s is %d px wider than a screen of %d px", view.fragment, excess, width)
			}
		}
	}
}
