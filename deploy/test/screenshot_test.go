package deploytest

import (
	"crypto/rand"
	"flag"
	"fmt"
	"math"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

var (
	screenshotDir  = flag.String("screenshots", "", "write pictures of the console into this directory")
	screenshotLoad = flag.Duration("screenshot-load", 2*time.Minute, "how much traffic the pictures' charts show")
)

// shoot pictures the page as it is on each kind of screen, if pictures were asked for.
func (b *browser) shoot(name string) {
	b.t.Helper()
	if *screenshotDir == "" {
		return
	}
	for _, screen := range []struct {
		name, scheme  string
		width, height int64
	}{{"desktop", "light", 1200, 760}, {"phone", "light", 390, 844}, {"dark", "dark", 1200, 760}} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
		})
		testkit.NoError(b.t, err)
		b.do(chromedp.EmulateViewport(screen.width, screen.height, chromedp.EmulateScale(1.5)))
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		testkit.NoError(b.t, err)
		writeFile(b.t, filepath.Join(*screenshotDir, screen.name+"-"+name+".png"), string(picture))
	}
}

// TestScreenshots pictures every view of a healthy cluster, and TestConsoleInAnIncident
// the rest. docs/console.png is desktop-overview.png.
func TestScreenshots(t *testing.T) {
	if *screenshotDir == "" {
		t.Skip("give -screenshots DIR to take them")
	}
	c := startCluster(t)
	c.admin(t).subscribe("shop", http.StatusOK)
	c.admin(t).subscribe("billing", http.StatusOK)
	c.storeCart(t, "user-0")
	b := c.adminConsole(t)
	id := c.simulateLogins(t, *screenshotLoad)

	b.shoot("overview")
	b.visit("#/sessions?value=user-1")
	b.see("[aria-label=Sessions]")
	b.shoot("sessions")
	b.activate("Revoke…")
	b.tabTo("Also revoke")
	b.press(" ")
	b.see("dialog", "That ends")
	b.shoot("dialog")
	b.press(kb.Escape)
	b.visit("#/subscribers")
	b.see("[aria-label=Subscriptions]")
	b.shoot("subscribers")
	b.visit(recordLink(id))
	b.see(".timeline")
	b.shoot("record")
	b.activate("Sign out")
	b.see(".sign-in")
	b.shoot("sign-in")
}

// simulateLogins sends a swelling and ebbing mix of requests, and returns the
// id of a session that is still active.
func (c *cluster) simulateLogins(t *testing.T, length time.Duration) (id string) {
	const regular = "regular"
	c.admin(t).createSession(regular, "user-0")
	tick := time.NewTicker(40 * time.Millisecond)
	defer tick.Stop()
	for n, start := 0, time.Now(); time.Since(start) < length; n++ {
		<-tick.C
		if n%7 == 1 {
			c.admin(t).Must(http.StatusOK, http.MethodDelete, sessionPath(id)+"?reason=logout", "")
		}
		id = strings.ToLower(rand.Text())
		c.admin(t).createSession(id, fmt.Sprint("user-", n/4))
		c.admin(t).Must(http.StatusOK, http.MethodPost, sessionPath(id), "")
		seconds := time.Since(start).Seconds()
		for i := range int(14 + 5*math.Sin(seconds/11) + 2*math.Sin(seconds/3)) {
			c.admin(t).At(c.Nodes[i%3].URL).Must(http.StatusOK, http.MethodGet, sessionPath(regular), "")
		}
	}
	return id
}
