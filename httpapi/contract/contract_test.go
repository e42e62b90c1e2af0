package contract

import (
	"encoding/json"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const allScopes = "[session/read, session/update, session/create, session/invalidate, session/list, session/audit, session/ticket]"

const settings = `
http: {cors_origins: [https://app.example]}
realms:
  default:
    clients:
      - {id: peer, scopes: ` + allScopes + `}
      - {id: teller, scopes: ` + allScopes + `, policies: [bank]}
      - {id: retired, scopes: ` + allScopes + `, policies: []}
      - {id: guessed, scopes: [session/read]}
    policies:
      bank: {max_lifetime: 8h, inactivity_window: 15m, max_sessions: 2}
      single: {max_sessions: 1, on_limit: deny}
      audited: {require_reason: true}
      members: {require_subject: true}
      shop: {preauth_scopes: [cart]}
      shop-jwt: {preauth_scopes: [cart], access_ttl: 5m, access_alg: RS256, access_audience: shop-api}
      strict: {token_ttl: 1h, reuse_grace: 0s}
      patient: {token_ttl: 1h, reuse_grace: 5m}
      replay: {token_ttl: 1h, reuse_grace: 5m, replay_in_grace: true}
      steady: {token_ttl: 1h, rotate: false}
      brief: {token_ttl: 1s}
      brief-access: {access_ttl: 1s}
      device: {bind_device: both}
  lists: {clients: [{id: lister, scopes: ` + allScopes + `}]}
  feed: {clients: [{id: follower, scopes: ` + allScopes + `}]}
  limited: {quota: {records: 2, bytes: 2KB}, clients: [{id: hoarder, scopes: ` + allScopes + `}]}
  audit: {clients: [{id: auditor, scopes: ` + allScopes + `}]}
`

// TestContract runs its cases side by side on one cluster, then takes the
// quorum away. Between them they must meet every documented answer.
func TestContract(t *testing.T) {
	c := testcluster.Start(t, testcluster.Options{Config: settings, BeforeStart: func(n *testcluster.Node) {
		if n.Name == "c" {
			n.Configure("{http: {shared_cache: 30s}, tokens: {hash: sha3-256}}")
		}
	}})
	spec := apitest.Load(t, "../../docs/openapi.yaml", "periods", "feed", "status", "tokens", "tickets", "records")
	var ran atomic.Int64
	run := func(t *testing.T, test func(caller)) {
		t.Run(testkit.NameOf(test), func(t *testing.T) {
			t.Parallel()
			ran.Add(1)
			test(caller{t: t, cluster: c, http: spec.Client(t)}.on(0).as(testcluster.RootClient))
		})
	}
	cases := slices.Concat(generalCases(), periodCases(), tokenCases(), loginCases(), recordCases(), feedCases(), quotaCases(), policyCases())
	t.Run("healthy", func(t *testing.T) {
		for _, test := range cases {
			run(t, test)
		}
	})
	t.Run("no quorum", func(t *testing.T) { run(t, aLoneNodeRefusesAllButRevocations) })

	if unseen := spec.Unseen(); !t.Failed() && int(ran.Load()) == len(cases)+1 {
		// Only overload brings these about, which package httpapi tests.
		want := []string{"GET /cluster 503", "GET /healthz 503"}
		if !reflect.DeepEqual(unseen, want) {
			t.Errorf("documented but never answered: %q, want only %q", unseen, want)
		}
	}
}

// caller is one client talking to one node.
type caller struct {
	t       *testing.T
	cluster *testcluster.Cluster
	http    *http.Client
	node    *testcluster.Node
	token   string
}

func (c caller) on(node int) caller {
	c.node = c.cluster.Nodes[node%len(c.cluster.Nodes)]
	return c
}

func (c caller) as(client string, scopes ...string) caller {
	return c.bearing(c.cluster.Token(client, scopes...))
}

func (c caller) only(scopes ...string) caller { return c.as(testcluster.RootClient, scopes...) }

func (c caller) bearing(token string) caller {
	c.token = token
	return c
}

// prepare turns a request such as "PUT /session/a" into what testkit takes.
func (c caller) prepare(request string) (api testkit.Caller, method, path string) {
	method, path, _ = strings.Cut(request, " ")
	contentType := testkit.JSON
	if strings.HasPrefix(path, "/oauth/") {
		contentType = testkit.Form
	}
	return c.node.As(c.token).For(c.t).Via(c.http).With(contentType), method, path
}

// try accepts any status, and is safe in any goroutine.
func (c caller) try(request, body string, headers ...string) (testkit.Response, error) {
	api, method, path := c.prepare(request)
	return api.Try(method, path, body, headers...)
}

// want ends the test unless the answer has the status. It also checks that
// nothing but a valid session may be cached.
func (c caller) want(status int, request, body string, headers ...string) answer {
	c.t.Helper()
	api, method, path := c.prepare(request)
	a := answer{api.Must(status, method, path, body, headers...), c.t, request}
	if valid := a.Header.Get("DSM-State") == "active"; !valid && a.Header.Get("Cache-Control") != "no-store" {
		c.t.Errorf("%s: Cache-Control is %q, want no-store", request, a.Header.Get("Cache-Control"))
	}
	return a
}

// await repeats a request until the answer has the status.
func (c caller) await(status int, request string) answer {
	c.t.Helper()
	api, method, path := c.prepare(request)
	return answer{api.Await(status, method, path, ""), c.t, request}
}

// An answer is a response with assertions about its content.
type answer struct {
	testkit.Response
	t       *testing.T
	request string
}

// field returns a member of the body: a string's value, or else its JSON.
func (a answer) field(name string) string {
	a.t.Helper()
	var members map[string]json.RawMessage
	a.Decode(&members)
	var text string
	if raw := members[name]; string(raw) == "null" || json.Unmarshal(raw, &text) != nil {
		return string(raw)
	}
	return text
}

func (a answer) time(name string) time.Time {
	a.t.Helper()
	t, err := time.Parse(time.RFC3339, a.field(name))
	if err != nil {
		a.t.Fatalf("%s: %s: %v", a.request, name, err)
	}
	return t
}

// has checks members, given as name and value in turn. An absent one is empty.
func (a answer) has(pairs ...string) answer {
	a.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := a.field(pairs[i]); got != pairs[i+1] {
			a.t.Errorf("%s: %s is %q, want %q in %s", a.request, pairs[i], got, pairs[i+1], a.Text())
		}
	}
	return a
}

// hasHeaders is has for headers.
func (a answer) hasHeaders(pairs ...string) answer {
	a.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := a.Header.Get(pairs[i]); got != pairs[i+1] {
			a.t.Errorf("%s: %s is %q, want %q", a.request, pairs[i], got, pairs[i+1])
		}
	}
	return a
}

// says checks that a problem's detail holds text.
func (a answer) says(text string) answer {
	a.t.Helper()
	if !strings.Contains(a.field("detail"), text) {
		a.t.Errorf("%s: the detail %q does not say %q", a.request, a.field("detail"), text)
	}
	return a
}

// object makes JSON from names and values in turn.
func object(pairs ...any) string {
	members := map[string]any{}
	for i := 0; i < len(pairs); i += 2 {
		members[pairs[i].(string)] = pairs[i+1]
	}
	text, err := json.Marshal(members)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
