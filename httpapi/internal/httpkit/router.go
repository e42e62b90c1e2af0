package httpkit

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// maxParams is the most wildcards that a pattern may have.
const maxParams = 3

// tunnelMarker, at the end of a POST's path, introduces the method meant.
const tunnelMarker = ";method="

// router finds the routes of a path. Unlike http.ServeMux it never cleans a
// path or redirects, because an id may hold slashes and dots.
type router struct {
	literal map[string]*resource
	wild    []*resource // longest prefix first
}

// resource is the routes that share a pattern.
type resource struct {
	pattern  string
	prefix   string   // the pattern up to its first wildcard
	segments []string // the rest of it
	params   []string
	routes   []*endpoint
	tunnels  bool
	only     func(*http.Request) bool
}

// endpoint is a route with what can be worked out before any request.
type endpoint struct {
	Route
	name string
}

// match is what a path leads to.
type match struct {
	resource *resource
	values   [maxParams]string
	tunnel   bool
	method   string // the one after tunnelMarker
}

func newRouter(routes []Route) *router {
	rt := &router{literal: map[string]*resource{}}
	byPattern := map[string]*resource{}
	for _, route := range routes {
		res := byPattern[route.Pattern]
		if res == nil {
			res = parsePattern(route.Pattern)
			byPattern[route.Pattern] = res
			if len(res.params) == 0 {
				rt.literal[route.Pattern] = res
			} else {
				rt.wild = append(rt.wild, res)
			}
		}
		res.add(route)
	}
	slices.SortStableFunc(rt.wild, func(a, b *resource) int { return len(b.prefix) - len(a.prefix) })
	return rt
}

func parsePattern(pattern string) *resource {
	res := &resource{pattern: pattern, prefix: pattern}
	if i := strings.Index(pattern, "/{"); i >= 0 {
		res.prefix, res.segments = pattern[:i+1], strings.Split(pattern[i+1:], "/")
	}
	for _, segment := range res.segments {
		if strings.HasPrefix(segment, "{") {
			res.params = append(res.params, strings.Trim(segment, "{.}"))
		}
	}
	if !strings.HasPrefix(pattern, "/") || len(res.params) > maxParams {
		panic(fmt.Sprintf("httpapi: bad pattern %q", pattern))
	}
	return res
}

func (res *resource) add(route Route) {
	if route.Handler == nil || route.Public == (route.Scopes != 0) {
		panic("httpapi: " + route.Name() + " needs a handler, and either Scopes or Public")
	}
	if slices.ContainsFunc(res.routes, func(e *endpoint) bool { return e.Method == route.Method }) {
		panic("httpapi: " + route.Name() + " is defined twice")
	}
	if route.MaxBody == 0 {
		route.MaxBody = DefaultMaxBody
	}
	if route.Lane == LaneDefault {
		route.Lane = defaultLane(&route)
	}
	if route.Only != nil {
		res.only = route.Only
	}
	res.tunnels = res.tunnels || route.Tunnel
	res.routes = append(res.routes, &endpoint{Route: route, name: route.Name()})
}

// find leaves m.resource nil if no pattern fits.
func (rt *router) find(r *http.Request, at mount, m *match) {
	u := r.URL
	// URL.EscapedPath would forget "%2F" in a path that also has a bare "|".
	// RawPath is empty only if Path is unambiguous, and so needs no decoding.
	path, encoded := u.RawPath, true
	if path == "" {
		path, encoded = u.Path, false
	}
	if rt.findPath(r, path, encoded, m); m.resource == nil {
		if inner, ok := at.strip(path, encoded); ok {
			rt.findPath(r, inner, encoded, m)
		}
	}
}

func (rt *router) findPath(r *http.Request, path string, encoded bool, m *match) {
	if res := rt.literal[path]; res != nil && (res.only == nil || res.only(r)) {
		m.resource = res
		return
	}
	for _, res := range rt.wild {
		if rest, ok := strings.CutPrefix(path, res.prefix); ok && res.match(rest, encoded, m) {
			return
		}
	}
}

func (res *resource) match(rest string, encoded bool, out *match) bool {
	m := match{resource: res}
	if res.tunnels && strings.IndexByte(rest, ';') >= 0 {
		if i := strings.LastIndex(rest, tunnelMarker); i >= 0 {
			rest, m.method, m.tunnel = rest[:i], rest[i+len(tunnelMarker):], true
		}
	}
	n := 0
	for i, want := range res.segments {
		segment, after, more := strings.Cut(rest, "/")
		if strings.HasSuffix(want, "...}") {
			segment = rest
		} else if more == (i == len(res.segments)-1) || (segment == "") != (want == "") {
			return false
		}
		if encoded {
			var err error
			if segment, err = url.PathUnescape(segment); err != nil {
				return false
			}
		}
		if strings.HasPrefix(want, "{") {
			m.values[n] = segment
			n++
		} else if segment != want {
			return false
		}
		rest = after
	}
	*out = m
	return true
}

// route returns the route for a method, or nil.
func (res *resource) route(method string) *endpoint {
	var fallback *endpoint
	for _, e := range res.routes {
		if e.Method == method || e.Method == http.MethodGet && method == http.MethodHead {
			return e
		}
		if e.Method == "" {
			fallback = e
		}
	}
	return fallback
}

// allow is the value of the Allow header.
func (res *resource) allow() string {
	methods := []string{http.MethodOptions}
	for _, e := range res.routes {
		methods = append(methods, e.Method)
		if e.Method == http.MethodGet {
			methods = append(methods, http.MethodHead)
		}
	}
	slices.Sort(methods)
	return strings.Join(slices.Compact(methods), ", ")
}

// pick returns the route that a request means, or says why there is none.
func (m *match) pick(method string) (*endpoint, error) {
	if m.resource == nil {
		// The header keeps a client with a wrong base URL from taking this for news of a session.
		return nil, NotFound("no such path; an id must be one percent-encoded segment, and a collection's path ends in a slash").
			WithHeader("DSM-Unknown-Path", "true")
	}
	if m.tunnel {
		e := m.resource.route(m.method)
		if method != http.MethodPost || e == nil || !e.Tunnel {
			return nil, BadRequest("%q goes with POST and names PUT or DELETE; write a semicolon in an id as %%3B", tunnelMarker)
		}
		return e, nil
	}
	if e := m.resource.route(method); e != nil {
		return e, nil
	}
	allow := m.resource.allow()
	return nil, NewProblem(http.StatusMethodNotAllowed, CodeInvalidRequest,
		"%s takes only %s", m.resource.pattern, allow).WithHeader("Allow", allow)
}
