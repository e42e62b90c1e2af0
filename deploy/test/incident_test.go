package deploytest

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// TestConsoleInAnIncident watches one cluster from the console of node a while
// more and more goes wrong.
func TestConsoleInAnIncident(t *testing.T) {
	c := startCluster(t)
	for _, id := range []string{"checked", "lost", "stolen", "told"} {
		c.admin(t).createSession(id, "noor")
	}
	b := c.adminConsole(t)
	b.see(".tile.good", "Healthy", "Can lose 1 voter")
	b.see("tr", "Leader")
	b.see("tr", "eu-north", c.Nodes[1].ClusterAddress)
	b.see(".heading", "the whole cluster")

	t.Log("traffic that only another node gets")
	testkit.Eventually(t, func() error {
		c.admin(t).At(c.Nodes[1].URL).Must(http.StatusOK, http.MethodGet, sessionPath("checked"), "")
		const charted = `[...document.querySelectorAll('.legend .first b')].every(e => parseFloat(e.innerText) > 0) &&
			[...document.querySelectorAll('[data-title="Requests/s"]')].map(e => parseFloat(e.innerText) > 0).join() === 'false,true,false'`
		if !evaluate[bool](b, charted) || b.count("path.line.first") < 2 {
			return fmt.Errorf("the page shows no checks at b alone: %s", evaluate[string](b, "document.body.innerText"))
		}
		return nil
	})

	t.Log("a warning")
	c.Nodes[1].Configure("realms: {other: {}}").Reload()
	b.see(".notice", "differs")
	b.needsAttention()
	c.Nodes[1].Configure("realms: {other: null}").Reload()
	b.see(".tile.good", "Healthy")

	t.Log("a failing subscriber")
	c.admin(t).subscribe("billing", http.StatusUnauthorized)
	c.admin(t).Must(http.StatusOK, http.MethodDelete, sessionPath("told"), "")
	b.see(".tile.bad", "1 of 1 failing")
	b.see("[role=alert]", "may still admit revoked sessions")
	b.needsAttention()
	b.shoot("failing-subscriber")
	b.activate("See which")
	b.see("tr", "billing", "Failing")
	c.admin(t).Do(http.MethodDelete, "/subscriptions/billing", "")
	b.visit("#/overview")

	t.Log("a node down")
	killed := time.Now()
	c.Nodes[2].Kill()
	b.see(".tile", "Degraded", "Cannot lose a voter")
	b.see("tr", c.Nodes[2].ClusterAddress, "Unreachable", "since")
	b.see(".notice", "Node c is unreachable")
	b.see(".heading", "leave out c (unreachable)")
	since, err := time.Parse(time.RFC3339, evaluate[string](b, "document.querySelector('td time').dateTime"))
	if err != nil || since.Before(killed.Add(-3*time.Second)) || since.After(time.Now()) {
		t.Errorf("the node was killed at %v, and is unreachable since %v (%v)", killed, since, err)
	}
	b.shoot("node-down")

	t.Log("no quorum")
	b.visit(recordLink("lost"))
	b.see(".timeline")
	b.activate("Revoke…")
	c.Nodes[1].Kill()
	b.press("lost" + kb.Enter)
	b.see(".notice", "not final", "There is no quorum")
	b.visit("#/overview")
	b.see(".tile.bad", "No quorum")
	b.see(".notice", "a holds 1 revocation")
	b.shoot("no-quorum")
	b.activate("Revoke a session by its ID")
	b.see("h1", "Revoke by ID")
	b.press("mistyped" + kb.Tab + "theft" + kb.Enter)
	b.see(".notice", "mistyped", "A mistyped ID gets this answer too")

	b.visit("#/sessions?by=id&value=stolen")
	b.see("[role=alert]", "revoking needs none")
	b.shoot("no-quorum-search")
	b.activate("Revoke a session by its ID")
	b.see("h1", "Revoke by ID")
	b.press("theft" + kb.Enter)
	b.see(".notice", "stolen", "not final", "may still admit")
	b.shoot("no-quorum-revoke")
	c.admin(t).Must(http.StatusGone, http.MethodGet, sessionPath("stolen"), "")

	t.Log("the quorum back")
	c.StartAll()
	b.visit("#/overview")
	b.see(".tile.good", "Healthy")
	c.wantRecord(t, "stolen", record{"revoked", "theft", "admin"})

	t.Log("the console's own node down")
	c.Nodes[0].Kill()
	b.see("[role=alert]", "does not answer")
	b.see(".tile.bad", "Unknown")
	b.shoot("no-answer")
}

func TestConsoleDuringAnUpgrade(t *testing.T) {
	released := shell{}.run(t, repoRoot+"/compat/release.sh", "binary", "549cfb2")
	c := testcluster.StartProcesses(t, testcluster.Options{
		Binary: binary(), Config: "realms: {default: {clients: [{id: root, scopes: [dsm/monitor]}]}}",
		BeforeStart: func(n *testcluster.Node) {
			if n.Name == "c" {
				n.Binary = released
			}
		},
	})
	b := openConsole(t, c.Nodes[0].URL, "#token="+c.Token(testcluster.RootClient))
	b.see(".heading", "leave out c (its release cannot tell)")
	b.see("tr", c.Nodes[2].ClusterAddress, "Serving", "Cannot tell")
	b.needsAttention()
	b.shoot("upgrade")
}

func (b *browser) needsAttention() {
	b.t.Helper()
	b.see(".tile", "Needs attention")
	if b.count(".tile.good") > 0 || evaluate[bool](b, "document.body.innerText.includes('Healthy')") {
		b.t.Error("the page calls the cluster healthy")
	}
}
