package testcluster

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// Caller sends requests to one node with one token. Its methods take a path
// with its query, a body that may be empty, and headers as "Name: value".
type Caller struct {
	cluster *Cluster
	url     string
	token   string
}

// As returns a caller that presents token, or none if it is empty.
func (n *Node) As(token string) Caller { return Caller{n.cluster, n.URL, token} }

// Root returns a caller with every scope in the default realm.
func (n *Node) Root() Caller {
	n.cluster.t.Helper()
	return n.As(n.cluster.Token(RootClient))
}

// Response is an answer that has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   []byte

	t testing.TB
}

// Try sends a request. It is safe to call from any goroutine.
func (c Caller) Try(method, path, body string, headers ...string) (Response, error) {
	req, err := http.NewRequest(method, c.url+path, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	resp, err := c.cluster.client.Do(req)
	if err != nil {
		return Response{}, err
	}
	defer resp.Body.Close()
	read, err := io.ReadAll(resp.Body)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: read, t: c.cluster.t}, err
}

// Expect is Try with an error for any other status, for Eventually and goroutines.
func (c Caller) Expect(status int, method, path, body string, headers ...string) error {
	_, err := c.expect(status, method, path, body, headers...)
	return err
}

func (c Caller) expect(status int, method, path, body string, headers ...string) (Response, error) {
	r, err := c.Try(method, path, body, headers...)
	if err == nil && r.Status != status {
		err = fmt.Errorf("%s %s%s: got %d, want %d: %s", method, c.url, path, r.Status, status, r.Body)
	}
	return r, err
}

// Must sends a request, and ends the test unless the answer has the given status.
func (c Caller) Must(status int, method, path, body string, headers ...string) Response {
	c.cluster.t.Helper()
	r, err := c.expect(status, method, path, body, headers...)
	if err != nil {
		c.cluster.t.Fatal(err)
	}
	return r
}

// Decode reads the body as JSON.
func (r Response) Decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal(r.Body, into); err != nil {
		r.t.Fatalf("decoding %q: %v", r.Body, err)
	}
}

// Field returns a string at the top of a JSON body, such as an error's "code".
// It is empty if there is none.
func (r Response) Field(name string) string {
	var fields map[string]json.RawMessage
	var value string
	if json.Unmarshal(r.Body, &fields) != nil || json.Unmarshal(fields[name], &value) != nil {
		return ""
	}
	return value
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
		r := c.Running()[0].As("").Must(http.StatusOK, http.MethodPost, "/oauth/token", body, "Content-Type: application/x-www-form-urlencoded")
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
	r, err := n.Root().expect(http.StatusOK, http.MethodGet, "/cluster", "")
	if err == nil {
		err = json.Unmarshal(r.Body, &view)
	}
	return view, err
}
