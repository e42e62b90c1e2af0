package contract

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"runtime"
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
      - {id: guessed, scopes: [session/read]}
    policies:
      bank: {max_lifetime: 8h, inactivity_window: 15m, max_sessions: 2}
      single: {max_sessions: 1, on_limit: deny}
      audited: {require_reason: true}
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
	spec := apitest.Load(t, "../../docs/openapi.yaml")
	var ran atomic.Int64
	run := func(t *testing.T, test func(caller)) {
		t.Run(nameOf(test), func(t *testing.T) {
			t.Parallel()
			ran.Add(1)
			test(caller{t: t, cluster: c, http: spec.Client(t)}.on(0).as(testcluster.RootClient))
		})
	}
	cases := slices.Concat(generalCases(), periodCases(), tokenCases(), recordCases(), feedCases())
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

func nameOf(f func(caller)) string {
	name := runtime.FuncForPC(reflect.ValueOf(f).Pointer()).Name()
	return name[strings.LastIndexByte(name, '.')+1:]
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

// try sends a request such as "PUT /session/a", with headers as "Name: value".
func (c caller) try(request, body string, headers ...string) (answer, error) {
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequest(method, c.node.URL+path, strings.NewReader(body))
	if err != nil {
		return answer{}, err
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	req.Header.Set("Content-Type", "application/json")
	if strings.HasPrefix(path, "/oauth/") {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return answer{}, err
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return answer{t: c.t, request: request, status: resp.StatusCode, header: resp.Header, body: string(text)}, err
}

func (c caller) do(request, body string, headers ...string) answer {
	c.t.Helper()
	a, err := c.try(request, body, headers...)
	if err != nil {
		c.t.Fatal(err)
	}
	return a
}

// want ends the test unless the answer has the status.
func (c caller) want(status int, request, body string, headers ...string) answer {
	c.t.Helper()
	a := c.do(request, body, headers...)
	if a.status != status {
		c.t.Fatalf("%.200s %.200s: got %d, want %d: %s", request, body, a.status, status, a.body)
	}
	if valid := a.header.Get("DSM-State") == "active"; !valid && a.header.Get("Cache-Control") != "no-store" {
		c.t.Errorf("%s: Cache-Control is %q, want no-store", request, a.header.Get("Cache-Control"))
	}
	return a
}

// await repeats a request until the answer has the status.
func (c caller) await(status int, request string) answer {
	c.t.Helper()
	var a answer
	testkit.Eventually(c.t, func() error {
		if a = c.do(request, ""); a.status != status {
			return fmt.Errorf("%s: got %d, want %d", request, a.status, status)
		}
		return nil
	})
	return a
}

type answer struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

func (a answer) decode(into any) {
	a.t.Helper()
	if err := json.Unmarshal([]byte(a.body), into); err != nil {
		a.t.Fatalf("%s: %v in %q", a.request, err, a.body)
	}
}

// field returns a member of the body: a string's value, or else its JSON.
func (a answer) field(name string) string {
	a.t.Helper()
	var members map[string]json.RawMessage
	a.decode(&members)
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
			a.t.Errorf("%s: %s is %q, want %q in %s", a.request, pairs[i], got, pairs[i+1], a.body)
		}
	}
	return a
}

// hasHeaders is has for headers.
func (a answer) hasHeaders(pairs ...string) answer {
	a.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := a.header.Get(pairs[i]); got != pairs[i+1] {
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
