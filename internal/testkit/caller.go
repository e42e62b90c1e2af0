package testkit

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"
	"testing"
)

// Content types, as headers for a Caller.
const (
	JSON = "Content-Type: application/json"
	Form = "Content-Type: application/x-www-form-urlencoded"
)

// Caller sends requests to one server. It is a value: For, At, As, With and Via
// return a changed copy.
//
// A request is a method, a path with its query, a body that may be empty, and
// headers written "Name: value", which replace the caller's own of that name.
type Caller struct {
	t      testing.TB
	url    string
	client *http.Client
	header http.Header // shared between copies, so never changed
}

// NewCaller returns a caller of the server at url. It presents no token and
// follows no redirect.
func NewCaller(t testing.TB, url string) Caller {
	client := &http.Client{
		Timeout:       Patience,
		Transport:     &http.Transport{MaxIdleConnsPerHost: 64},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	t.Cleanup(client.CloseIdleConnections)
	return Caller{t: t, url: url, client: client, header: http.Header{}}
}

// For reports failures to t, such as a subtest that shares its parent's server.
func (c Caller) For(t testing.TB) Caller {
	c.t = t
	return c
}

// At calls the server at url.
func (c Caller) At(url string) Caller {
	c.url = url
	return c
}

// As presents a bearer token, or none if token is empty.
func (c Caller) As(token string) Caller {
	c = c.With("Authorization: Bearer " + token)
	if token == "" {
		c.header.Del("Authorization")
	}
	return c
}

// With sends headers with every request.
func (c Caller) With(headers ...string) Caller {
	given := http.Header{}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		given.Add(name, value)
	}
	c.header = c.header.Clone()
	maps.Copy(c.header, given)
	return c
}

// Via sends through client, such as one that apitest checks.
func (c Caller) Via(client *http.Client) Caller {
	c.client = client
	return c
}

// CloseIdleConnections closes those that the caller and its copies keep for reuse.
func (c Caller) CloseIdleConnections() { c.client.CloseIdleConnections() }

// Try sends a request, and returns an error only if it gets no whole answer.
func (c Caller) Try(method, path, body string, headers ...string) (Response, error) {
	req, err := http.NewRequest(method, c.url+path, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	req.Header = c.With(headers...).header
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host // net/http ignores the header
	}
	resp, err := c.client.Do(req)
	if err != nil {
		return Response{}, err
	}
	defer resp.Body.Close()
	read, err := io.ReadAll(resp.Body)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: read, URL: resp.Request.URL.String(), t: c.t}, err
}

// Do is Try that ends the test on an error. It accepts any status.
func (c Caller) Do(method, path, body string, headers ...string) Response {
	c.t.Helper()
	r, err := c.Try(method, path, body, headers...)
	NoError(c.t, err)
	return r
}

// Fetch is Try with an error for any status but the one given.
func (c Caller) Fetch(status int, method, path, body string, headers ...string) (Response, error) {
	r, err := c.Try(method, path, body, headers...)
	if err == nil && r.Status != status {
		err = fmt.Errorf("%s %s%.200s %.200s: got %d, want %d: %s", method, c.url, path, body, r.Status, status, r.Body)
	}
	return r, err
}

// Expect is Fetch for a caller that needs only the error.
func (c Caller) Expect(status int, method, path, body string, headers ...string) error {
	_, err := c.Fetch(status, method, path, body, headers...)
	return err
}

// Must sends a request, and ends the test unless the answer has the given status.
func (c Caller) Must(status int, method, path, body string, headers ...string) Response {
	c.t.Helper()
	r, err := c.Fetch(status, method, path, body, headers...)
	NoError(c.t, err)
	return r
}

// Await repeats a request until the answer has the given status.
func (c Caller) Await(status int, method, path, body string, headers ...string) (r Response) {
	c.t.Helper()
	Eventually(c.t, func() (err error) {
		r, err = c.Fetch(status, method, path, body, headers...)
		return err
	})
	return r
}

// Response is an answer that has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	URL    string // of the request that it answers, after any redirects

	t testing.TB
}

// Text returns the body.
func (r Response) Text() string { return string(r.Body) }

// Decode reads the body as JSON, or ends the test.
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
