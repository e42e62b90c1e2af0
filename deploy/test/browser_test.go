package deploytest

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// browser is one tab of headless Chromium. It fails its test if the page
// throws, breaks its content security policy or calls another origin.
type browser struct {
	t      *testing.T
	ctx    context.Context
	origin string

	mu     sync.Mutex
	faults []string
}

// openConsole shows the console of the node at origin.
func openConsole(t *testing.T, origin, fragment string) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.WindowSize(1280, 900),
		// The browser's own background calls must stay on this machine.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	b := &browser{t: t, origin: origin}
	ctx, stop := chromedp.NewContext(allocator, chromedp.WithListener(b.watch))
	b.ctx = ctx
	t.Cleanup(func() {
		stop()
		stopAllocator()
		for _, fault := range b.takeFaults() {
			t.Error(fault)
		}
	})
	b.do(chromedp.Navigate(origin + "/ui/" + fragment))
	return b
}

func (b *browser) watch(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, "the page threw: "+e.ExceptionDetails.Exception.Description)
	case *log.EventEntryAdded:
		if e.Entry.Source == "security" {
			b.faults = append(b.faults, e.Entry.Text)
		}
	case *network.EventRequestWillBeSent:
		if !strings.HasPrefix(e.Request.URL, b.origin+"/") {
			b.faults = append(b.faults, "the page fetched "+e.Request.URL)
		}
	}
}

func (b *browser) takeFaults() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	faults := b.faults
	b.faults = nil
	return faults
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testkit.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	testkit.NoError(b.t, err)
	return value
}

// visit moves to another view without loading the page again.
func (b *browser) visit(fragment string) {
	b.t.Helper()
	evaluate[string](b, "location.hash = "+quote(fragment))
}

// await waits for a JavaScript condition.
func (b *browser) await(condition string) {
	b.t.Helper()
	testkit.Eventually(b.t, func() error {
		if evaluate[bool](b, "Boolean("+condition+")") {
			return nil
		}
		return fmt.Errorf("%s is false; the page says:\n%s", condition, evaluate[string](b, "document.body.innerText"))
	})
}

// see waits until some element that matches selector shows all of texts.
func (b *browser) see(selector string, texts ...string) {
	b.t.Helper()
	condition := "e.checkVisibility()"
	for _, text := range texts {
		condition += " && e.innerText.includes(" + quote(text) + ")"
	}
	b.await("[...document.querySelectorAll(" + quote(selector) + ")].some(e => " + condition + ")")
}

func (b *browser) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, "document.querySelectorAll("+quote(selector)+").length")
}

// press types into whatever has the focus.
func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// tabTo presses Tab until the focus is, visibly, on the control whose text or
// label starts with name.
func (b *browser) tabTo(name string) {
	b.t.Helper()
	const focused = `(e => e.matches(':focus-visible') ? (e.labels?.[0] ?? e).innerText : '')(document.activeElement)`
	for range 150 {
		b.press(kb.Tab)
		if strings.HasPrefix(evaluate[string](b, focused), name) {
			return
		}
	}
	b.t.Fatalf("Tab never reaches %q", name)
}

func (b *browser) activate(name string) {
	b.t.Helper()
	b.tabTo(name)
	b.press(kb.Enter)
}

func (b *browser) signIn(clientID, secret string) {
	b.t.Helper()
	b.see("h1", "Sign in")
	b.press(clientID + kb.Tab + secret + kb.Enter)
}
