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
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

var (
	screenshotDir  = flag.String("screenshots", "", "write pictures of the console into this directory")
	screenshotLoad = flag.Duration("screenshot-load", 2*time.Minute, "how much traffic the pictures' charts show")
)

// TestScreenshots pictures every view. docs/console.png is its desktop-overview.png.
func TestScreenshots(t *testing.T) {
	if *screenshotDir == "" {
		t.Skip("give -screenshots DIR to take them")
	}
	c := startCluster(t)
	c.admin(t).subscribe("shop", http.StatusOK)
	c.admin(t).subscribe("billing", http.StatusOK)
	b := c.adminConsole(t)
	id := c.simulateLogins(t, *screenshotLoad)

	for _, screen := range []struct {
		name, scheme  string
		width, height int64
	}{{"desktop", "light", 1200, 760}, {"dark", "dark", 1200, 760}, {"phone", "light", 390, 844}} {
		_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
			Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
		})
		testkit.NoError(t, err)
		b.do(chromedp.EmulateViewport(screen.width, screen.height, chromedp.EmulateScale(1.5)))
		shoot := func(view, selector string) {
			b.see(selector)
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			testkit.NoError(t, err)
			writeFile(t, filepath.Join(*screenshotDir, screen.name+"-"+view+".png"), string(picture))
		}
		shoot("overview", "[aria-label=Nodes]")
		b.visit("#/sessions?value=user-1")
		shoot("sessions", "[aria-label=Sessions]")
		b.visit("#/subscribers")
		shoot("subscribers", "[aria-label=Subscriptions]")
		b.visit(recordLink(id))
		shoot("record", ".timeline")
		b.activate("Revoke…")
		shoot("revoke", "dialog")
		b.press(kb.Escape)
		b.visit("#/overview")
		b.activate("Sign out")
		shoot("sign-in", ".sign-in")
		b.signIn("admin", testcluster.ClientSecret)
	}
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
		for range int(14 + 5*math.Sin(seconds/11) + 2*math.Sin(seconds/3)) {
			c.admin(t).Must(http.StatusOK, http.MethodGet, sessionPath(regular), "")
		}
	}
	return id
}
