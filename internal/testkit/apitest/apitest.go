// Package apitest checks an OpenAPI document against a server's real answers.
package apitest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

// Reporter is the part of testing.TB that a Spec uses.
type Reporter interface {
	Helper()
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
}

// Spec is operations of an OpenAPI document, and what has been seen of them. It is
// safe for concurrent use.
type Spec struct {
	operations []*operation

	mu   sync.Mutex
	seen map[string]bool // "GET /session/{id} 200"
}

type operation struct {
	routers.Route
	pattern *regexp.Regexp
	params  []string
}

func (op *operation) String() string { return op.Method + " " + op.Path }

// Load reads and validates an OpenAPI document. If tags are given, the Spec has
// only the operations that carry one of them.
func Load(t Reporter, file string, tags ...string) *Spec {
	t.Helper()
	loader := openapi3.NewLoader()
	doc, err := loader.LoadFromFile(file)
	if err == nil {
		err = doc.Validate(loader.Context)
	}
	if err != nil {
		t.Fatalf("%s: %v", file, err)
	}
	for _, tag := range tags {
		if doc.Tags.Get(tag) == nil {
			t.Fatalf("%s has no tag %q", file, tag)
		}
	}
	s := &Spec{seen: map[string]bool{}}
	for path, item := range doc.Paths.Map() {
		for method, op := range item.Operations() {
			if len(tags) == 0 || slices.ContainsFunc(op.Tags, func(tag string) bool { return slices.Contains(tags, tag) }) {
				s.add(routers.Route{Spec: doc, Path: path, PathItem: item, Method: method, Operation: op})
			}
		}
	}
	// Of two paths that fit, the one with more literal text is meant.
	literal := func(op *operation) int { return len(wildcard.ReplaceAllString(op.Path, "")) }
	slices.SortFunc(s.operations, func(a, b *operation) int { return literal(b) - literal(a) })
	return s
}

var wildcard = regexp.MustCompile(`\{[^}]+\}`)

// add matches paths itself, since the library's routers decode "%2F" too soon.
func (s *Spec) add(route routers.Route) {
	op := &operation{Route: route}
	for _, name := range wildcard.FindAllString(route.Path, -1) {
		op.params = append(op.params, strings.Trim(name, "{}"))
	}
	literals := wildcard.Split(route.Path, -1)
	for i, literal := range literals {
		literals[i] = regexp.QuoteMeta(literal)
	}
	op.pattern = regexp.MustCompile("^" + strings.Join(literals, "([^/]+)") + "$")
	s.operations = append(s.operations, op)
}

// Client returns a client that follows no redirect, and reports to t every
// answer whose route, status, headers or body the document does not allow, and
// every request that succeeded although the document does not allow it.
func (s *Spec) Client(t Reporter) *http.Client {
	return &http.Client{
		Transport:     s.Transport(t, http.DefaultTransport),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Transport is Client for a caller with a transport of its own.
func (s *Spec) Transport(t Reporter, next http.RoundTripper) http.RoundTripper {
	return &transport{spec: s, t: t, next: next}
}

type transport struct {
	spec *Spec
	t    Reporter
	next http.RoundTripper
}

func (tr *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := tr.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(resp.Body)
	if err = errors.Join(err, resp.Body.Close()); err != nil {
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	if err := tr.spec.check(req, resp, body); err != nil {
		tr.t.Errorf("%s %s answered %d, against the OpenAPI document: %v", req.Method, req.URL.EscapedPath(), resp.StatusCode, err)
	}
	return resp, nil
}

func (s *Spec) check(req *http.Request, resp *http.Response, body []byte) error {
	op, params := s.find(req)
	if op == nil {
		return errors.New("the route is not documented")
	}
	s.mu.Lock()
	s.seen[op.String()+" "+strconv.Itoa(resp.StatusCode)] = true
	s.mu.Unlock()

	input := &openapi3filter.RequestValidationInput{
		Request: req.Clone(req.Context()), PathParams: params, Route: &op.Route,
		Options: &openapi3filter.Options{
			AuthenticationFunc:    openapi3filter.NoopAuthenticationFunc,
			IncludeResponseStatus: true,
			SkipSettingDefaults:   true,
			// The server is more forgiving than the document says of a body
			// that does not call itself JSON.
			ExcludeRequestBody: req.GetBody == nil || req.Header.Get("Content-Type") != "application/json",
		},
	}
	if resp.StatusCode < http.StatusMultipleChoices {
		if req.GetBody != nil {
			input.Request.Body, _ = req.GetBody() // from memory
		}
		if err := openapi3filter.ValidateRequest(req.Context(), input); err != nil {
			return fmt.Errorf("request: %w", err)
		}
	}
	// The library skips HEAD and 304 altogether.
	if op.Operation.Responses.Status(resp.StatusCode) == nil {
		return errors.New("the status is not documented")
	}
	return openapi3filter.ValidateResponse(req.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Options: input.Options,
		Status: resp.StatusCode, Header: resp.Header, Body: io.NopCloser(bytes.NewReader(body)),
	})
}

func (s *Spec) find(req *http.Request) (*operation, map[string]string) {
	for _, op := range s.operations {
		values := op.pattern.FindStringSubmatch(req.URL.EscapedPath())
		if values == nil || op.Method != req.Method {
			continue
		}
		params := map[string]string{}
		for i, name := range op.params {
			params[name], _ = url.PathUnescape(values[i+1]) // EscapedPath is well formed
		}
		return op, params
	}
	return nil, nil
}

// Operations returns the operations under names such as "GET /session/{id}".
func (s *Spec) Operations() map[string]*openapi3.Operation {
	operations := map[string]*openapi3.Operation{}
	for _, op := range s.operations {
		operations[op.String()] = op.Operation
	}
	return operations
}

// Unseen lists the documented answers, as "GET /session/{id} 200", that no
// client of s has been given, leaving out the statuses named.
func (s *Spec) Unseen(except ...int) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var unseen []string
	for _, op := range s.operations {
		for status := range maps.Keys(op.Operation.Responses.Map()) {
			code, err := strconv.Atoi(status)
			if name := op.String() + " " + status; err == nil && !s.seen[name] && !slices.Contains(except, code) {
				unseen = append(unseen, name)
			}
		}
	}
	slices.Sort(unseen)
	return unseen
}
