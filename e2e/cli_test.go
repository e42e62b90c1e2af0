package e2e

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func expectExit(t *testing.T, r testcluster.Result, code int, wants ...string) {
	t.Helper()
	if r.Code != code {
		t.Errorf("want exit code %d, got %+v", code, r)
	}
	expectText(t, r.Stdout+r.Stderr, wants...)
}

func TestCLIRefusesWrongUsage(t *testing.T) {
	t.Parallel()
	nobody := "DSM_URL=http://" + testkit.ReservePorts(t).Next()
	run := func(args ...string) testcluster.Result {
		return testcluster.Run(t, []string{nobody, "DSM_TOKEN=x"}, "", args...)
	}
	expectExit(t, run("stauts"), 2, "status")
	expectExit(t, run("member", "delete", "a"), 2, "remove")
	expectExit(t, run("backup"), 2, "dsm backup --help")
	expectExit(t, run("session", "revoke"), 2, "either ids")
	expectExit(t, run("session", "revoke", "a", "--dry-run"), 2, "selectors")
	expectExit(t, run("session", "revoke", "--subject", "a"), 2, "--reason")
	expectExit(t, run("session", "revoke", "--subject", "", "--era", "e", "--reason", "r"), 2, "must not be empty")
	expectExit(t, run("export", "--created-from", "2030"), 2, "2030-01-02T15:04:05Z")
	expectExit(t, run("init", "--nodes", "0"), 2, "from 1 to 9")
	expectExit(t, run("status", "--url", "dsm.example"), 2, "https://")
	expectExit(t, testcluster.Run(t, []string{nobody}, "", "status"), 2, "DSM_TOKEN")

	expectExit(t, run("status"), 3, "connection refused")
	expectExit(t, run("restore", "missing.dsm"), 1, "dsm: open missing.dsm: no such file")
	expectExit(t, run("version", "--json"), 0, `"version":`)
	expectExit(t, run("completion", "bash"), 0, "__start_dsm")
	expectExit(t, run("__complete", "token", "--scope", ""), 0, "dsm/admin\nssf.read\nssf.manage\n")

	file := filepath.Join(t.TempDir(), "last-night.dsm")
	if err := os.WriteFile(file, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	impostor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("<html>Welcome</html>")) }))
	defer impostor.Close()
	expectExit(t, run("backup", file, "--url", impostor.URL), 1, "no backup was saved")
	expectExit(t, run("status", "--url", impostor.URL), 1, "not DSM's")
	left, _ := os.ReadDir(filepath.Dir(file))
	if kept, _ := os.ReadFile(file); string(kept) != "precious" || len(left) != 1 {
		t.Errorf("a failed backup left %q, and the files %v", kept, left)
	}
}

func TestCLI(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: `
cluster: {retention: forever}
realms: {default: {clients: [{id: reader, scopes: [session/read, session/list]}]}}`})
	as := func(client, input string, args ...string) testcluster.Result {
		return testcluster.Run(t, append(c.CLIEnv(), "DSM_CLIENT_ID="+client), input, args...)
	}
	root := func(args ...string) testcluster.Result { return as(testcluster.RootClient, "", args...) }

	t.Run("credentials", func(t *testing.T) {
		token := strings.TrimSpace(root("token", "--scope", "dsm/monitor").Stdout)
		withToken := append(c.CLIEnv(), "DSM_TOKEN="+token+"\r\n")
		expectExit(t, testcluster.Run(t, withToken, "", "member", "list"), 0, "leader", c.Nodes[0].ClusterAddress)
		expectExit(t, testcluster.Run(t, withToken, "", "purge", "--yes"), 4, "dsm/admin")
		expectExit(t, as("nobody", "", "status"), 4)
		expectExit(t, root("__complete", "member", "remove", ""), 0, "a\n")
		expectExit(t, root("member", "remove", "z"), 5, "no such member")
	})

	t.Run("one session", func(t *testing.T) {
		const id = "a/b;c %2F é"
		expectExit(t, root("session", "create", id, "--subject", "dana", "--max-lifetime", "2d"), 0, id)
		expectExit(t, root("session", "create", id), 1)
		expectExit(t, root("session", "get", id), 0, "active", "dana", "cli")
		expectExit(t, as("reader", "", "session", "get", id), 0, "active")
		expectExit(t, as("reader", "", "session", "list"), 0, id)
		expectExit(t, root("session", "revoke", id, "unknown", "--reason", "left"), 5, "Revoked "+id, "unknown:")
		expectExit(t, root("session", "revoke", id), 0, "already revoked")
		expectExit(t, root("session", "get", id, "--json"), 5, `"reason":"left"`)
		expectExit(t, root("session", "create", "--subject", "dana", "--json"), 0, `"token":"`)
	})

	t.Run("bulk revocation", func(t *testing.T) {
		for _, id := range []string{"e1", "e2", "e3"} {
			c.CLI("session", "create", id, "--subject", "erin")
		}
		revoke := []string{"session", "revoke", "--subject", "erin", "--except", "e3", "--created-from", "1h", "--reason", "stolen"}
		expectExit(t, root(append(revoke, "--dry-run")...), 0, "Would revoke 2 sessions.")
		expectExit(t, root(revoke...), 1, "Revoke 2 sessions?", "--yes")
		expectExit(t, as(testcluster.RootClient, "n\n", revoke...), 1, "nothing was done")
		expectState(t, "e1", "active", c.Nodes...)
		expectExit(t, as(testcluster.RootClient, "y\r\n", revoke...), 0, "Revoked 2 sessions.")
		expectState(t, "e1", "revoked", c.Nodes...)
		expectState(t, "e3", "active", c.Nodes...)
		expectExit(t, root("session", "list", "--subject", "erin", "--state", "any", "--limit", "2"), 0, "stolen", "There are more")
	})

	t.Run("from login to erasure", func(t *testing.T) {
		tokenOf := func(args ...string) string {
			var grant struct{ Token string }
			testkit.NoError(t, json.Unmarshal([]byte(c.CLI(append(args, "--json")...)), &grant))
			return grant.Token
		}
		bound := tokenOf("session", "bind", tokenOf("session", "create"), "--subject", "fay", "--era", "fays-sid")
		stepUp := tokenOf("session", "create", "--replaces", bound, "--subject", "fay", "--policy", "rolling", "--user-agent", "phone")
		expectExit(t, root("session", "create", "--replaces", bound, "--subject", "fay"), 5, "revoked")
		expectExit(t, as("reader", "\ufeff"+stepUp+"\r\n", "session", "devices", "-"), 0, "yes", "phone")
		expectExit(t, root("session", "list", "--era", "fays-sid", "--policy", "default", "--active-from", "1h"), 0, "replaced")
		expectExit(t, root("session", "erase", "--subject", "fay"), 2, "--reason")
		expectExit(t, root("session", "erase", "fay", "--reason", "request"), 1, "--yes")
		expectExit(t, as("reader", "", "session", "erase", "fay", "--reason", "request", "--yes"), 4, "session/erase")
		expectExit(t, root("session", "erase", "--subject", "fay", "--reason", "request", "--yes"), 0, "Revoked 1 session and erased 2 records.")
		if backup := c.CLI("backup", "-"); strings.Contains(backup, "fays-sid") || strings.Contains(backup, "phone") || !strings.Contains(backup, "replaced") {
			t.Error("a later backup holds what was erased, or lacks what was not")
		}
	})

	t.Run("validation", func(t *testing.T) {
		var grant struct {
			Access string `json:"access_token"`
		}
		testkit.NoError(t, json.Unmarshal([]byte(c.CLI("session", "create", "--subject", "gil", "--policy", "oauth", "--scope", "a,b", "--json")), &grant))
		expectExit(t, as("reader", grant.Access+"\n", "session", "validate", "-", "--audience", "root", "--scope", "a,b"), 0, "gil", "Audience", "root")
		expectExit(t, root("session", "validate", grant.Access, "--audience", "partner"), 5, "token")
		expectExit(t, root("session", "validate", grant.Access, "--scope", "c"), 5, "scope")
		expectExit(t, root("session", "validate", grant.Access, "--audience", ""), 2, "empty")
	})

	t.Run("hostile text stays text", func(t *testing.T) {
		const subject = "evil\u202eliame\"\\"
		c.CLI("session", "create", "hostile", "--subject", subject)
		for _, args := range [][]string{{"session", "get", "hostile"}, {"session", "list"}, {"export"}} {
			if out := c.CLI(args...); strings.Contains(out, "\u202e") || !strings.Contains(out, `evil\u202eliame`) {
				t.Errorf("%v printed %q", args, out)
			}
		}
		var record struct{ Subject, Binding string }
		if err := json.Unmarshal([]byte(c.CLI("export", "--subject", subject)), &record); err != nil || record.Subject != subject || record.Binding != "bound" {
			t.Errorf("exported %+v, %v", record, err)
		}
	})

	t.Run("purge", func(t *testing.T) {
		c.CLI("session", "create", "short", "--max-lifetime", "0.2")
		c.CLI("session", "create", "long")
		c.CLI("session", "revoke", "long")
		testkit.Eventually(t, func() error {
			if !strings.Contains(c.CLI("export", "--state", "expired"), `"short"`) {
				return errors.New("the session has not expired")
			}
			return nil
		})
		expectExit(t, root("purge"), 1, "not confirmed")
		expectExit(t, root("purge", "--yes", "--before", "1h"), 0, "Purged 0 records.")
		expectExit(t, root("purge", "--yes", "--before", "2999-01-01"), 0, "Purged 1 record.")
		expectExit(t, root("purge", "--yes"), 0, "Purged 0 records.")
		expectExit(t, root("session", "get", "short"), 5)
		expectState(t, "long", "revoked", c.Nodes...)
		c.Nodes[0].WaitLog("action=purge caller=root")
	})

	t.Run("subscriptions and keys", func(t *testing.T) {
		receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		defer receiver.Close()
		for _, name := range []string{"first", "second"} {
			expectExit(t, root("subscription", "create", name, receiver.URL, "--heartbeat", "30s"), 0, "active")
		}
		expectExit(t, root("subscription", "list"), 0, "first", "second", receiver.URL)
		expectExit(t, root("subscription", "delete", "first"), 0)
		expectExit(t, root("subscription", "delete", "second", "--client", testcluster.RootClient), 0)
		expectExit(t, root("subscription", "get", "second"), 5)
		expectExit(t, root("subscription", "list", "--json"), 0, "[]")

		type key struct{ Kid string }
		var rotated, published struct{ Keys []key }
		if err := json.Unmarshal([]byte(c.CLI("keys", "rotate", "--now", "--json")), &rotated); err != nil || len(rotated.Keys) == 0 {
			t.Fatalf("rotated %v, %v", rotated, err)
		}
		c.Nodes[0].As("").Must(http.StatusOK, http.MethodGet, "/.well-known/jwks.json", "").Decode(&published)
		if !slices.Contains(published.Keys, rotated.Keys[0]) {
			t.Errorf("%v is not among %v", rotated.Keys[0], published.Keys)
		}
	})
}
