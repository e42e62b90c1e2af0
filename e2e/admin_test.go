package e2e

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestAdminRoutesAnswerAsDocumented(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 2, Replicas: 1, BeforeStart: func(n *testcluster.Node) {
		n.Configure("realms: {gone: {clients: [{id: shop, scopes: [session/create]}]}}")
	}})
	spec := apitest.Load(t, "../docs/openapi.yaml", "admin")
	documented, n := spec.Client(t), c.Nodes[0]
	send := func(token string, want int, method, path, body string) string {
		t.Helper()
		contentType := testkit.JSON
		if strings.HasPrefix(path, "/admin/restore") {
			contentType = "Content-Type: application/octet-stream"
		}
		return n.As(token).Via(documented).Must(want, method, path, body, contentType).Text()
	}

	admin, monitor := c.Token(testcluster.RootClient, "dsm/admin"), c.Token(testcluster.RootClient, "dsm/monitor")
	backup := send(admin, 200, "GET", "/admin/backup", "")
	send(admin, 200, "POST", "/admin/restore?revoke_all=true", backup)
	for _, node := range c.Nodes { // the leader, and two that pass it on
		junk := strings.Repeat("junk", 2<<20)
		if text := node.As(admin).Must(400, "POST", "/admin/restore", junk).Text(); !strings.Contains(text, "backup") {
			t.Errorf("a large file that is no backup: %s", text)
		}
	}
	plant(n)
	n.As(c.Token("shop")).Must(201, "PUT", "/session/left", "{}")
	for _, node := range c.Nodes {
		node.Configure("realms: {gone: null}").Reload()
	}
	for _, step := range []struct {
		want               int
		method, path, body string
	}{
		{200, "GET", "/admin/backup", ""},
		{400, "POST", "/admin/restore?revoke_all=perhaps", backup},
		{409, "POST", "/admin/restore", backup},
		{200, "POST", "/admin/purge", `{"before": "2030-01-01T00:00:00Z"}`},
		{400, "POST", "/admin/purge", `{"before": "soon"}`},
		{200, "DELETE", "/admin/realms/gone", ""},
		{400, "DELETE", "/admin/realms/%20", ""},
		{404, "DELETE", "/admin/realms/never", ""},
		{409, "DELETE", "/admin/realms/default", ""},
		{204, "POST", "/admin/leader", `{"to": "b"}`},
		{400, "POST", "/admin/leader", `{"node": "b"}`},
		{404, "POST", "/admin/leader", `{"to": "z"}`},
		{409, "POST", "/admin/leader", `{"to": "c"}`},
		{400, "PUT", "/admin/members/b/role", `{"role": "leader"}`},
		{404, "PUT", "/admin/members/z/role", `{"role": "voter"}`},
		{204, "PUT", "/admin/members/b/role", `{"role": "replica"}`},
		{409, "PUT", "/admin/members/a/role", `{"role": "replica"}`},
		{400, "DELETE", "/admin/members/%20", ""},
		{404, "DELETE", "/admin/members/z", ""},
		{409, "DELETE", "/admin/members/a", ""},
		{204, "DELETE", "/admin/members/c", ""},
	} {
		send("nonsense", 401, step.method, step.path, step.body)
		send(monitor, 403, step.method, step.path, step.body)
		send(admin, step.want, step.method, step.path, step.body)
	}
	if unseen := spec.Unseen(http.StatusServiceUnavailable); len(unseen) > 0 {
		t.Errorf("documented but never answered: %v", unseen)
	}

	n.Root().Must(200, "POST", "/admin/keys/rotate", "")
	n.Root().Must(404, "DELETE", "/admin/subscriptions?client=app&name=hook", "")
	for _, action := range []string{
		"backup", "restore", "purge", `"purge realm"`, `"transfer leadership"`, `"set role"`, `"remove member"`, `"rotate keys"`, `"delete subscription"`,
	} {
		n.WaitLog("action=" + action + " caller=root")
	}
}
