package testcluster

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// As returns a caller of the node that presents token, or none if it is empty.
func (n *Node) As(token string) testkit.Caller { return n.cluster.caller.At(n.URL).As(token) }

// Root returns a caller with every scope in the default realm.
func (n *Node) Root() testkit.Caller {
	n.cluster.t.Helper()
	return n.As(n.cluster.Token(RootClient))
}

// Token returns an API token of a client whose secret is ClientSecret, narrowed
// to scopes if any are given. Tokens are remembered.
func (c *Cluster) Token(client string, scopes ...string) string {
	c.t.Helper()
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {client}, "client_secret": {ClientSecret}}
	if len(scopes) > 0 {
		form.Set("scope", strings.Join(scopes, " "))
	}
	body := form.Encode()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tokens[body] == "" {
		r := c.Running()[0].As("").Must(http.StatusOK, http.MethodPost, "/oauth/token", body, testkit.Form)
		c.tokens[body] = r.Field("access_token")
	}
	return c.tokens[body]
}

// ForgetTokens makes Token ask again, as it must once the cluster secret has changed.
func (c *Cluster) ForgetTokens() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.tokens)
}

// View is the answer to GET /cluster.
type View struct {
	Leader string
	Nodes  []Member
}

// Member is one node of a View.
type Member struct {
	Name    string
	Role    string
	Healthy bool
}

// TryView asks the node what it knows of the cluster.
func (n *Node) TryView() (View, error) {
	var view View
	r, err := n.Root().Fetch(http.StatusOK, http.MethodGet, "/cluster", "")
	if err == nil {
		err = json.Unmarshal(r.Body, &view)
	}
	return view, err
}
