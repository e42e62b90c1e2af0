package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const storeClients = `
realms:
  default:
    clients:
      - {id: open, scopes: &store [session/store, session/create, session/read, session/update, session/invalidate]}
      - {id: forgetful, scopes: *store}
      - {id: guarded, scopes: *store}
      - {id: rails, scopes: *store}
`

// Links are given out at one node and written at another, and a third is asked.
func TestHiddenLinksAreNeverSilent(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Voters: 3, Redis: true, Config: storeClients})
	a, b := c.Nodes[0], c.Nodes[1]
	await := func(n *testcluster.Node, path string, parts ...string) (body string) {
		t.Helper()
		testkit.Eventually(t, func() error {
			r, err := n.Root().Fetch(http.StatusOK, http.MethodGet, path, "")
			if err != nil {
				return err
			}
			body = string(r.Body)
			for _, part := range parts {
				if !strings.Contains(body, part) {
					return fmt.Errorf("%s lacks %s:\n%s", path, part, body)
				}
			}
			return nil
		})
		return body
	}

	open, writer, forgetful, guarded := a.RedisAs("open"), b.RedisAs("open"), a.RedisAs("forgetful"), a.RedisAs("guarded")
	var link string
	for i := range 3 {
		link = open.Text("DSM.LOGIN", "ann")
		writer.Want("+OK", "SET", fmt.Sprint("cookie", i), "dsm="+link)
		open.Want(":1", "DSM.LOGOUT", open.Text("DSM.LOGIN", "brief"))
		// Another link of this session shows, but not this one.
		forgetful.Text("DSM.JOIN", open.Do("DSM.INFO", link).Field("id"))
		guarded.Do("DSM.INFO", guarded.Text("DSM.LOGIN", "bob"), "TOUCH")
	}
	writer.Want("+OK", "SET", "second", link)
	await(a, "/records/"+open.Do("DSM.INFO", link).Field("id"), `"values":2`)
	await(a, "/records/?subject=ann", `"values":1`, `"values":2`)

	rails := b.RedisAs("rails")
	small := "\x00\x04\x08" + rails.Text("DSM.LOGIN", "cy")
	rails.Want("+OK", "SET", "cookie", small)
	rails.Want("+OK", "SET", "cookie", "\x01x\x9c"+strings.Repeat("\xe1", 300))
	rails.Want("+OK", "SET", "cookie", small)

	metrics := await(a, "/metrics",
		`dsm_store_links_sampled_total{client="forgetful",realm="default",result="unseen"} 3`,
		`dsm_store_links_hidden{client="forgetful",guarded="false",realm="default"} 1`,
		`dsm_store_links_hidden{client="guarded",guarded="true",realm="default"} 1`,
		`dsm_store_links_hidden{client="open",guarded="false",realm="default"} 0`,
		"dsm_store_values 5\n", "dsm_store_marks 1\n")
	metrics += await(b, "/metrics", `dsm_store_opaque_writes_total{client="rails",encoding="rails",realm="default"} 1`, "dsm_store_dropped_writes_total 1\n")
	await(a, "/ui/stats", `"store":{"values":5,"marks":1}`)
	status := await(c.Nodes[2], "/cluster", `client \"forgetful\" of realm default hides its links`, "compress: false")
	a.WaitLog("its links do not appear")
	b.WaitLog("compress: false")
	shown := status + metrics + a.Log() + b.Log()
	if strings.Count(status, "hides its links") != 2 || strings.Contains(shown, link) || strings.Contains(shown, "cookie0") {
		t.Errorf("an innocent client is warned of, or a link or key shows:\n%s", shown)
	}
}
