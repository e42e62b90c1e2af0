package interop

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// tab is headless Chromium showing testdata/page.html. The page is on localhost
// and DSM on 127.0.0.1, which to a browser are different sites.
type tab struct {
	t      *testing.T
	ctx    context.Context
	origin string
	node   *testcluster.Node
}

func openTab(t *testing.T, node *testcluster.Node, blockThirdPartyCookies bool) *tab {
	t.Helper()
	site := httptest.NewServer(http.FileServer(http.Dir("testdata")))
	t.Cleanup(site.Close)
	profile := newPeer(t).dir
	testkit.NoError(t, os.Mkdir(filepath.Join(profile, "Default"), 0o700))
	preferences := map[bool]string{true: `{"profile": {"cookie_controls_mode": 1}}`, false: `{"profile": {"cookie_controls_mode": 0}}`}
	testkit.NoError(t, os.WriteFile(filepath.Join(profile, "Default", "Preferences"), []byte(preferences[blockThirdPartyCookies]), 0o600))

	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.UserDataDir(profile), chromedp.WSURLReadTimeout(testkit.Patience),
		// The browser's own background calls must stay on this machine.
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))...)
	t.Cleanup(stopAllocator)
	ctx, stop := chromedp.NewContext(allocator)
	t.Cleanup(stop)
	b := &tab{t: t, ctx: ctx, origin: strings.Replace(site.URL, "127.0.0.1", "localhost", 1), node: node}
	testkit.NoError(t, chromedp.Do(ctx, chromedp.Navigate(b.origin+"/page.html")))
	return b
}

// run evaluates a script, and waits if it gives a promise.
func (b *tab) run(format string, args ...any) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testkit.Patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	testkit.NoError(b.t, err)
	return value
}

func (b *tab) expectAnswer(frame, message, want string) {
	b.t.Helper()
	if got := b.run("ask(%q, %q)", frame, message); got != want {
		b.t.Errorf("%s answers %q with %q, want %q", frame, message, got, want)
	}
}

func (b *tab) expectCookieInThirdPartyFrame(want string) {
	b.t.Helper()
	b.expectAnswer(strings.Replace(b.origin, "localhost", "127.0.0.1", 1)+"/page.html", "probe", want)
}

func (b *tab) sessionState(id, origin string) string {
	b.t.Helper()
	body := fmt.Sprintf(`{"id": %q, "client_id": "my app", "origin": %q}`, id, origin)
	return b.node.Root().Must(200, "POST", "/oidc/session-state", body).Field("session_state")
}

// watch creates a session and starts the module on it, in a fresh page.
func (b *tab) watch(id, entity, origin string, warnBefore int) {
	b.t.Helper()
	testkit.NoError(b.t, chromedp.Do(b.ctx, chromedp.Navigate(b.origin+"/page.html")))
	b.node.Root().Must(201, "PUT", "/session/"+id, entity)
	b.run("watch(%q, {sessionState: %q, warnBefore: %d})", b.node.URL, b.sessionState(id, origin), warnBefore)
}

func (b *tab) told(events string) error {
	if got := b.run(`events.join(" ")`); got != events {
		return fmt.Errorf("the page was told %q, want %q", got, events)
	}
	return nil
}

func (b *tab) awaitEvents(events string) {
	b.t.Helper()
	testkit.Eventually(b.t, func() error { return b.told(events) })
}

func TestChromiumCheckSessionIframe(t *testing.T) {
	c := testcluster.StartProcesses(t, testcluster.Options{})
	node, other := c.Nodes[0], c.Nodes[1].Root()
	// The probe must be able to tell, or its "blocked" would prove nothing.
	t.Run("probe", func(t *testing.T) { openTab(t, node, false).expectCookieInThirdPartyFrame("cookie kept") })
	b := openTab(t, node, true)
	b.expectCookieInThirdPartyFrame("cookie blocked")

	other.Must(201, "PUT", "/session/s", "{}")
	frame := node.As("").Must(200, "GET", "/.well-known/openid-configuration", "").Field("check_session_iframe")
	state, foreign := b.sessionState("s", b.origin), b.sessionState("s", "https://other.example")
	b.expectAnswer(frame, "my app "+state, "unchanged")
	for _, message := range []string{"", state, "other-app " + state, "my app " + foreign, "my app " + state[1:]} {
		b.expectAnswer(frame, message, "error")
	}
	const lieAboutOrigin = `fetch(%q, {method: "POST", body: JSON.stringify({session_state: %q, origin: "https://other.example"})})
		.then(() => "read", () => "hidden")`
	if got := b.run(lieAboutOrigin, node.URL+"/oidc/session-status", foreign); got != "hidden" {
		t.Errorf("the answer for another origin is %s", got)
	}

	other.Must(200, "DELETE", "/session/s", "")
	b.expectAnswer(frame, "my app "+state, "changed")
}

func TestChromiumSessionWatch(t *testing.T) {
	node := testcluster.StartProcesses(t, testcluster.Options{Voters: 1}).Nodes[0]
	b, root := openTab(t, node, true), node.Root()

	b.watch("idle", `{"inactivity_window": 600}`, b.origin, 595)
	b.awaitEvents("idle")
	testkit.Eventually(t, func() error {
		root.Must(200, "POST", "/session/idle", "")
		return b.told("idle extended")
	})
	root.Must(200, "DELETE", "/session/idle", "")
	b.awaitEvents("idle extended revoked")

	b.watch("short", `{"max_lifetime": 8}`, b.origin, 60)
	b.awaitEvents("ending expired")

	b.watch("other", "{}", "https://other.example", 60)
	b.awaitEvents("error")
}
