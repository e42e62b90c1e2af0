package resp_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestEveryWayToSignIn(t *testing.T) {
	t.Parallel()
	node := startNode(t, `realms: {default: {clients: [
  {id: app, secret: "a:secret:with:colons", extra_secrets: [the-next-secret-01], scopes: [session/store]},
  {id: "urn:shop", scopes: [session/store]},
  {id: reader, scopes: [session/read]}]}}`)
	owner := testkit.DialRedis(t, node.RedisAddress)
	owner.Want("+OK", "AUTH", "app", "a:secret:with:colons")
	owner.Want("+OK", "SET", "k", "of app")
	const noAuth = "-NOAUTH Authentication required."
	for _, c := range [][3]string{
		{"AUTH app the-next-secret-01", "+OK", "$of app"},
		{"AUTH app:a:secret:with:colons", "+OK", "$of app"},
		{"AUTH default app:the-next-secret-01", "+OK", "$of app"},
		{"HELLO 3 AUTH app a:secret:with:colons", "{$server...", "$of app"},
		{"HELLO 2 SETNAME n AUTH default app:a:secret:with:colons", "[$server...", "$of app"},
		{"AUTH urn:shop:" + testcluster.ClientSecret, "+OK", "nil"},
		{"AUTH app wrong", "-WRONGPASS ...", noAuth},
		{"AUTH the-next-secret-01", "-WRONGPASS ...", noAuth},
		{"AUTH default the-next-secret-01", "-WRONGPASS ...", noAuth},
		{"HELLO 3 AUTH app wrong", "-WRONGPASS ...", noAuth},
		{"HELLO 3", "-NOAUTH HELLO must be called...", noAuth},
		{"AUTH reader " + testcluster.ClientSecret, "-DENIED this client needs the scope session/store", noAuth},
		{"MULTI", noAuth, noAuth},
		{"INFO", noAuth, noAuth},
		{"DSM.LOGIN alice", noAuth, noAuth},
	} {
		r := testkit.DialRedis(t, node.RedisAddress)
		r.Want(c[1], strings.Fields(c[0])...)
		r.Want(c[2], "GET", "k")
	}
	owner.Want("-WRONGPASS ...", "AUTH", "urn:shop", "wrong")
	owner.Want("$of app", "GET", "k")
	owner.Want("+OK", "AUTH", "urn:shop", testcluster.ClientSecret)
	owner.Want("nil", "GET", "k")

	// A stranger's command must be small, but one that is pipelined behind AUTH is no stranger's.
	large := testkit.RedisCommand("SET", "k", strings.Repeat("v", 100_000))
	r := testkit.DialRedis(t, node.RedisAddress)
	testkit.NoError(t, r.Send("AUTH app the-next-secret-01\r\n"+large))
	r.WantNext("+OK", "+OK")
	r = testkit.DialRedis(t, node.RedisAddress)
	testkit.NoError(t, r.Send(large[:100]))
	r.WantNext(noAuth)
	wantClosed(t, r)
}

func TestAReloadChangesTheRightsOfOpenConnections(t *testing.T) {
	t.Parallel()
	node := startNode(t, `realms: {default: {clients: [
  {id: removed, scopes: [session/store]},
  {id: rotated, extra_secrets: [the-next-secret-01], scopes: [session/store]},
  {id: narrowed, scopes: [session/store, session/create]},
  {id: barred, scopes: [session/store]}]}}`)
	removed, oldSecret, narrowed, barred := node.RedisAs("removed"), node.RedisAs("rotated"), node.RedisAs("narrowed"), node.RedisAs("barred")
	newSecret := testkit.DialRedis(t, node.RedisAddress)
	newSecret.Want("+OK", "AUTH", "rotated", "the-next-secret-01")
	narrowed.Text("DSM.LOGIN", "alice")
	for _, r := range []*testkit.Redis{oldSecret, barred} {
		r.Want("+OK", "MULTI")
		r.Want("+QUEUED", "SET", "k", "v")
	}

	node.Configure(`realms: {default: {clients: [
  {id: rotated, secret: the-next-secret-01, scopes: [session/store]},
  {id: narrowed, scopes: [session/store]},
  {id: barred, scopes: [session/read]}]}}`).Reload()
	removed.Want("-NOAUTH ...", "GET", "k")
	oldSecret.Want("-NOAUTH ...", "EXEC")
	newSecret.Want("nil", "GET", "k")
	narrowed.Want("-DENIED this client needs the scope session/create", "DSM.LOGIN", "alice")
	narrowed.Want("nil", "GET", "k")
	barred.Want("-DENIED this client needs the scope session/store", "EXEC")
	barred.Want("-DENIED this client needs the scope session/store", "GET", "k")
}

func TestAnHTTPRequestGetsNothingDone(t *testing.T) {
	t.Parallel()
	node := startNode(t, "")
	body := "\r\nAUTH " + testcluster.RootClient + " " + testcluster.ClientSecret + "\r\nSET planted 1\r\n"
	for _, head := range []string{"POST / HTTP/1.1", "PUT /x HTTP/1.0", "GET / HTTP/1.1", "odd\r\nHost: localhost"} {
		r := testkit.DialRedis(t, node.RedisAddress)
		testkit.NoError(t, r.Send(head+"\r\n"+body))
		if answer, err := io.ReadAll(r.Conn); !strings.Contains(string(answer), "HTTP/1.1 400") || strings.Contains(string(answer), "+OK") {
			t.Errorf("%s: got %q, %v", head, answer, err)
		}
	}
	node.Redis().Want("nil", "GET", "planted")

	scrape := node.Root().Must(http.StatusOK, http.MethodGet, "/metrics", "").Text()
	for _, line := range []string{
		`dsm_redis_connections_dropped_total{cause="http"} 4`, `dsm_redis_connections_total 5`,
		`dsm_redis_commands_total{command="get",result="miss"} 1`, `dsm_redis_commands_total{command="unknown",result="error"} 1`,
	} {
		if !strings.Contains(scrape, line+"\n") {
			t.Errorf("the metrics lack %s", line)
		}
	}
}
