package httpkit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func recordAnswerTo(h http.Handler, request string, authorization ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	r.Header["Authorization"] = authorization
	h.ServeHTTP(w, r)
	return w
}

func echoRoute(method, pattern string, tunnel bool) Route {
	return Route{Method: method, Pattern: pattern, Public: true, Tunnel: tunnel, Handler: func(w http.ResponseWriter, r *Request) error {
		_, err := fmt.Fprintf(w, "%s %s %q", method, pattern, r.match.values[:len(r.match.resource.params)])
		return err
	}}
}

func echoRoutes() []Route {
	return []Route{
		echoRoute("GET", "/a/", false), echoRoute("GET", "/a/{id}", false), echoRoute("DELETE", "/a/{id}", true),
		echoRoute("GET", "/a/fixed", false), echoRoute("GET", "/r/{realm}/keys/{kid}", false), echoRoute("", "/any/{rest...}", false),
	}
}

func TestRoutingNeitherCleansNorRedirects(t *testing.T) {
	h := New(Config{}, echoRoutes()...)
	for request, want := range map[string]string{
		"GET /a/":                   `GET /a/ []`,
		"GET /a/fixed":              `GET /a/fixed []`,
		"HEAD /a/x":                 `GET /a/{id} ["x"]`,
		"GET /a/..":                 `GET /a/{id} [".."]`,
		"GET /a/x%2Fy|z":            `GET /a/{id} ["x/y|z"]`,
		"GET /a/x%252F+":            `GET /a/{id} ["x%2F+"]`,
		"GET /a/x;y":                `GET /a/{id} ["x;y"]`,
		"GET /a/x%3Bmethod=DELETE":  `GET /a/{id} ["x;method=DELETE"]`,
		"POST /a/x;y;method=DELETE": `DELETE /a/{id} ["x;y"]`,
		"GET /r/one/keys/two":       `GET /r/{realm}/keys/{kid} ["one" "two"]`,
		"OPTIONS /any/x//y":         ` /any/{rest...} ["x//y"]`,
		"PATCH /any/":               ` /any/{rest...} [""]`,
		"GET /a":                    `"status":404`,
		"GET /a/x/":                 `"status":404`,
		"GET /a//x":                 `"status":404`,
		"GET //a/x":                 `"status":404`,
		"GET /r//keys/two":          `"status":404`,
		"GET /r/one/locks/two":      `"status":404`,
		"PUT /a/x":                  `takes only DELETE, GET, HEAD, OPTIONS`,
		"GET /a/x;method=DELETE":    `"status":400`,
		"POST /a/x;method=GET":      `"status":400`,
	} {
		if got := recordAnswerTo(h, request).Body.String(); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
}

func FuzzRouter(f *testing.F) {
	for _, seed := range []string{"x", "a/b", ";method=DELETE", "%2F", "é |", "/r/a/keys/b"} {
		f.Add(seed)
	}
	rt := newRouter(echoRoutes())
	f.Fuzz(func(t *testing.T, id string) {
		if u, err := url.ParseRequestURI(id); err == nil {
			rt.find(&http.Request{URL: u}, newMount("/dsm"), new(match))
		}
		u, err := url.ParseRequestURI("/a/" + url.PathEscape(id))
		if err != nil {
			t.Fatal(err)
		}
		var m match
		if rt.find(&http.Request{URL: u}, mount{}, &m); id != "fixed" && (m.values[0] != id || m.tunnel) {
			t.Errorf("%q arrived as %+v", id, m)
		}
	})
}

func TestBearerErrorsFollowRFC6750(t *testing.T) {
	route := echoRoute("GET", "/", false)
	route.Public, route.Scopes = false, auth.ScopeRead
	h := New(Config{Auth: routetest.ScopeAsToken{}}, route)
	for _, c := range []struct {
		headers   []string
		status    int
		challenge string
	}{
		{[]string{"bEARER  session/read"}, 200, ""},
		{nil, 401, `Bearer realm="dsm", scope="session/read"`},
		{[]string{"Basic YTpi"}, 401, `Bearer realm="dsm", scope="session/read"`},
		{[]string{"Bearer forged"}, 401, `Bearer realm="dsm", error="invalid_token", scope="session/read"`},
		{[]string{"Bearer session/list"}, 403, `Bearer realm="dsm", error="insufficient_scope", scope="session/read"`},
		{[]string{"Bearer session/read", "Bearer session/read"}, 400, `Bearer realm="dsm", error="invalid_request"`},
		{[]string{"Bearer issuer-down"}, 503, ""},
	} {
		w := recordAnswerTo(h, "GET /", c.headers...)
		if got := w.Header().Get(ChallengeHeader); w.Code != c.status || got != c.challenge {
			t.Errorf("%q: got %d %q, want %d %q", c.headers, w.Code, got, c.status, c.challenge)
		}
	}
}

func TestARouteCannotForgetItsScopes(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("a route with neither Scopes nor Public was accepted")
		}
	}()
	route := echoRoute("GET", "/", false)
	route.Public = false
	New(Config{}, route)
}

func TestErrorsAreMappedLoggedAndObserved(t *testing.T) {
	for cause, want := range map[error]string{
		fmt.Errorf("no quorum: %w", clusterapi.ErrUnavailable):   `503,"code":"unavailable","detail":"no quorum`,
		fmt.Errorf("no reply: %w", clusterapi.ErrOutcomeUnknown): `503,"code":"outcome_unknown"`,
		context.Canceled:              `503,"code":"outcome_unknown"`,
		errors.New("a private cause"): `500,"code":"internal"`,
	} {
		var log bytes.Buffer
		var observed string
		w := recordAnswerTo(New(Config{
			Logger:  slog.New(slog.NewTextHandler(&log, nil)),
			Observe: func(route string, status int, _ time.Duration) { observed = fmt.Sprint(route, " ", status) },
		}, Route{Method: "GET", Pattern: "/{id}", Public: true, Handler: func(http.ResponseWriter, *Request) error { return cause }}), "GET /x")

		body, internal := w.Body.String(), w.Code == http.StatusInternalServerError
		if !strings.Contains(body, want) || strings.Contains(body, "private") || observed != "GET /{id} "+want[:3] {
			t.Errorf("%v: answered %s, observed %q", cause, body, observed)
		}
		if strings.Contains(log.String(), cause.Error()) != internal || (w.Header().Get("Retry-After") == "") != internal {
			t.Errorf("%v: logged %q, headers %v", cause, &log, w.Header())
		}
	}
}

func TestAnAnswerThatFailsMidwayDoesNotLookWhole(t *testing.T) {
	server := httptest.NewServer(New(Config{}, Route{Method: "GET", Pattern: "/", Public: true, Handler: func(w http.ResponseWriter, _ *Request) error {
		fmt.Fprint(w, "half")
		return errors.Join(http.NewResponseController(w).Flush(), io.ErrUnexpectedEOF)
	}}))
	defer server.Close()
	resp, err := http.Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); err == nil {
		t.Errorf("read %q as a whole answer", body)
	}
}

func TestAFloodOfWritesKeepsOutNeitherChecksNorRevocations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		hang := func(http.ResponseWriter, *Request) error { <-release; return nil }
		pass := func(http.ResponseWriter, *Request) error { return nil }
		h := New(Config{Auth: routetest.ScopeAsToken{}, MaxInFlight: 3},
			Route{Method: "PUT", Pattern: "/", Scopes: auth.AllScopes, Handler: hang},
			Route{Method: "GET", Pattern: "/", Scopes: auth.AllScopes, Handler: pass},
			Route{Method: "DELETE", Pattern: "/", Scopes: auth.AllScopes, Lane: LaneRevoke, Handler: pass})
		expect := func(request string, status int) {
			if w := recordAnswerTo(h, request, "Bearer session/read"); w.Code != status {
				t.Errorf("%s: got %d, want %d", request, w.Code, status)
			}
		}
		for range 3 {
			go expect("PUT /", 200)
		}
		synctest.Wait()
		expect("PUT /", 503)
		expect("GET /", 200)
		expect("DELETE /", 200)
		close(release)
		synctest.Wait()
		expect("PUT /", 200)
	})
}
