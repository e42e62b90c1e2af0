package testcluster

import (
	"encoding/json"
	"fmt"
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

// FetchToken asks a node for a client's API token, narrowed to scopes if any are given.
func FetchToken(node testkit.Caller, client, secret string, scopes ...string) string {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {client}, "client_secret": {secret}}
	if len(scopes) > 0 {
		form.Set("scope", strings.Join(scopes, " "))
	}
	return node.Must(http.StatusOK, http.MethodPost, "/oauth/token", form.Encode(), testkit.Form).Field("access_token")
}

// Token is FetchToken for a client whose secret is ClientSecret. Tokens are remembered.
func (c *Cluster) Token(client string, scopes ...string) string {
	c.t.Helper()
	key := fmt.Sprint(client, scopes)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tokens[key] == "" {
		c.tokens[key] = FetchToken(c.Running()[0].As(""), client, ClientSecret, scopes...)
	}
	return c.tokens[key]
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
