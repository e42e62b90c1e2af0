package resp_test

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestTheDSMCommands(t *testing.T) {
	t.Parallel()
	node := startNode(t, `realms: {default: {policies: {shop: {inactivity_window: 1h}}, clients: [
  {id: bare, scopes: [session/store]},
  {id: reader, scopes: [session/store, session/read]}]}}`)
	r, bare, reader := node.Redis(), node.RedisAs("bare"), node.RedisAs("reader")

	link := r.Text("DSM.LOGIN", "alice", "policy", "shop", "ERA", "e1", "SCOPES", "cart pay", "USER_AGENT", "Lynx", "IP", "192.0.2.7")
	info := r.Do("DSM.INFO", link, "TOUCH")
	id := info.Field("id")
	if left, _ := strconv.Atoi(info.Field("expires_in_ms")); left <= 0 || left > 3_600_000 || !info.Is("[$id $"+id+" $state $active $subject $alice $expires_in_ms :...") {
		t.Errorf("DSM.INFO gives %v", info)
	}
	record := node.Root().Must(http.StatusOK, http.MethodGet, "/records/"+id, "").Text()
	for _, want := range []string{`"shop"`, `"e1"`, `"cart"`, `"pay"`, `"Lynx"`, `"192.0.2.7"`} {
		if !strings.Contains(record, want) {
			t.Errorf("the record lacks %s: %s", want, record)
		}
	}

	joined := reader.Text("DSM.JOIN", id)
	reader.Do("HELLO", "3")
	reader.Want("{$id $"+id+" $state $active $subject nil $expires_in_ms :...", "DSM.INFO", joined)
	reader.Want("-DENIED this client needs the scope session/update", "DSM.INFO", joined, "TOUCH")
	for command, scope := range map[string]string{"LOGIN": "create", "JOIN": "read", "INFO": "read", "LOGOUT": "invalidate", "LOGOUTALL": "invalidate"} {
		bare.Want("-DENIED this client needs the scope session/"+scope, "DSM."+command, link)
	}

	for _, wrong := range []string{
		"DSM.LOGIN", "DSM.LOGIN a POLICY", "DSM.LOGIN a COLOUR red", "DSM.LOGIN a ERA x era y", "DSM.LOGIN a POLICY none", "DSM.LOGIN a IP nowhere",
		"DSM.LOGIN a REPLACES forged", "DSM.JOIN", "DSM.JOIN nothing", "DSM.INFO", "DSM.INFO forged", "DSM.INFO " + link + " TWICE",
		"DSM.LOGOUT", "DSM.LOGOUT forged", "DSM.LOGOUTALL", "DSM.LOGOUTALL alice EXCEPT", "DSM.LOGOUTALL alice BUT " + link, "DSM.LOGOUTALL alice EXCEPT forged",
	} {
		r.Want("-DENIED ...", strings.Fields(wrong)...)
	}
	r.Want("-DENIED ...", "DSM.LOGIN", "")
	r.Want("-DENIED ...", "DSM.LOGIN", "alice", "REPLACES", "")
	r.Want("-DENIED ...", "DSM.LOGOUTALL", "")
	r.Want("-DENIED ...", "DSM.LOGOUTALL", "alice", "EXCEPT", "")

	reader.Want("+OK", "SET", "cookie", "user="+joined)
	next := r.Text("DSM.LOGIN", "alice", "REPLACES", link)
	reader.Want("nil", "GET", "cookie")
	r.Want("[$id $"+id+" $state $revoked $subject $alice $expires_in_ms :0]", "DSM.INFO", link)

	r.Text("DSM.LOGIN", "alice")
	r.Text("DSM.LOGIN", "alice")
	r.Want(":2", "DSM.LOGOUTALL", "alice", "EXCEPT", next)
	r.Want(":1", "DSM.LOGOUT", next)
	r.Want(":0", "DSM.LOGOUT", next)
	r.Want(":0", "DSM.LOGOUTALL", "alice")
}

// Such is an application that joins the sessions of a login service.
func TestAClientThatMayUseNoPolicyHasValues(t *testing.T) {
	t.Parallel()
	node := startNode(t, `realms: {default: {clients: [{id: joiner, policies: [], scopes: [session/store, session/read, session/create]}]}}`)
	login, r := node.Redis(), node.RedisAs("joiner")
	link := r.Text("DSM.JOIN", login.Do("DSM.INFO", login.Text("DSM.LOGIN", "alice")).Field("id"))
	r.Want("+OK", "SET", "cookie", link, "EX", "1000")
	for range 2 { // the second is an extension
		r.Want("+OK", "SET", "cookie", link)
	}
	r.Want("$"+link, "GET", "cookie")
	r.Want(":1", "DEL", "cookie")
	r.Want("-DENIED this client may use no policy...", "DSM.LOGIN", "alice")
}
