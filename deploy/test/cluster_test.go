package deploytest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const clients = `
realms:
  default:
    quota: {records: 1000000, bytes: 1GiB}
    clients:
      - id: admin
        scopes: [dsm/admin, dsm/monitor, session/audit, session/create, session/invalidate, session/read, session/subscribe, session/update]
      - {id: shop, scopes: [session/store, session/create, session/read]}
      - {id: auditor, scopes: [session/audit]}
      - {id: prometheus, scopes: [dsm/monitor]}
`

// cluster is three processes of the binary from the archive, on loopback.
type cluster struct{ *testcluster.Cluster }

func startCluster(t *testing.T) *cluster {
	t.Helper()
	regions := map[string]string{"a": "eu-west", "b": "eu-north", "c": "eu-central"}
	return &cluster{testcluster.StartProcesses(t, testcluster.Options{
		Binary: binary(), Config: clients, Redis: true,
		BeforeStart: func(n *testcluster.Node) { n.Configure("node: {region: " + regions[n.Name] + "}") },
	})}
}

// admin calls the first node, and reports failures to t.
func (c *cluster) admin(t *testing.T) operator {
	t.Helper()
	return operator{c.Nodes[0].As(c.Token("admin")).For(t), t}
}

// An operator calls one node's API as the client "admin".
type operator struct {
	testkit.Caller
	t *testing.T
}

func (o operator) at(nodeURL string) operator { return operator{o.At(nodeURL), o.t} }

func sessionPath(id string) string { return "/session/" + url.PathEscape(id) }

func (o operator) createSession(id, subject string) {
	o.t.Helper()
	o.Must(http.StatusCreated, http.MethodPut, sessionPath(id), `{"inactivity_window": "30m", "subject": `+quote(subject)+`}`)
}

// subscribe makes a subscription whose receiver always answers with status.
func (o operator) subscribe(name string, status int) {
	o.t.Helper()
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	o.t.Cleanup(receiver.Close)
	o.Must(http.StatusCreated, http.MethodPut, "/subscriptions/"+url.PathEscape(name), `{"url": `+quote(receiver.URL)+`}`)
}

// awaitThreeVoters waits until three voters serve, and returns the leader's name.
func (o operator) awaitThreeVoters() string {
	o.t.Helper()
	var view testcluster.View
	testkit.Eventually(o.t, func() error {
		r, err := o.Fetch(http.StatusOK, http.MethodGet, "/cluster", "")
		if err != nil {
			return err
		}
		view = testcluster.View{}
		r.Decode(&view)
		serving := 0
		for _, node := range view.Nodes {
			if node.Healthy && node.Role == "voter" {
				serving++
			}
		}
		if serving != 3 || len(view.Nodes) != 3 || view.Leader == "" {
			return fmt.Errorf("the cluster is %+v", view)
		}
		return nil
	})
	return view.Leader
}

// quote makes a string literal for JSON or JavaScript.
func quote(s string) string {
	literal, _ := json.Marshal(s)
	return string(literal)
}
