package client

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// directClient returns a client with an endpoint for each handler. Nothing listens at that of a nil one.
func directClient(t *testing.T, handlers ...http.HandlerFunc) *Client {
	cfg := Config{TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "token"})}
	for _, handler := range handlers {
		if handler == nil {
			cfg.Endpoints = append(cfg.Endpoints, "http://"+testkit.ReservePorts(t).Next())
			continue
		}
		server := httptest.NewServer(handler)
		t.Cleanup(server.Close)
		cfg.Endpoints = append(cfg.Endpoints, server.URL)
	}
	c, err := New(cfg)
	testkit.NoError(t, err)
	return c
}

func TestDoPrefersAReadyEndpointToOneThatOnlyAnswers(t *testing.T) {
	node := func(name string, readiness int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/readyz" {
				w.WriteHeader(readiness)
				return
			}
			body, _ := io.ReadAll(r.Body)
			fmt.Fprintf(w, "%s got %s with %s", name, body, r.Header.Get("Authorization"))
		}
	}
	unready, ready := node("unready", http.StatusServiceUnavailable), node("ready", http.StatusOK)
	for want, c := range map[string]*Client{"ready": directClient(t, nil, unready, ready), "unready": directClient(t, nil, unready)} {
		resp, err := c.Do(t.Context(), http.MethodPost, "/admin/restore", strings.NewReader("a backup"))
		testkit.NoError(t, err)
		got, err := io.ReadAll(resp.Body)
		resp.Body.Close()
		if err != nil || string(got) != want+" got a backup with Bearer token" {
			t.Errorf("got %q (%v), want the answer of %s", got, err, want)
		}
	}
}

func TestDoSendsOnceAndSaysWhetherAWriteMayHaveHappened(t *testing.T) {
	answer := func(status int, code string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprintf(w, `{"code": %q, "detail": "why"}`, code)
		}
	}
	hangUp := func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }
	for name, c := range map[string]struct {
		method  string
		handler http.HandlerFunc
		want    error
	}{
		"unknown member":  {http.MethodDelete, answer(http.StatusNotFound, "not_found"), ErrNotFound},
		"missing scope":   {http.MethodPost, answer(http.StatusForbidden, "forbidden_scope"), ErrForbidden},
		"bad token":       {http.MethodPost, answer(http.StatusUnauthorized, "invalid_token"), ErrUnauthorized},
		"no quorum":       {http.MethodPost, answer(http.StatusServiceUnavailable, "unavailable"), ErrUnavailable},
		"lost leader":     {http.MethodPost, answer(http.StatusServiceUnavailable, "outcome_unknown"), ErrOutcomeUnknown},
		"proxy, on write": {http.MethodPost, answer(http.StatusBadGateway, ""), ErrOutcomeUnknown},
		"proxy, on read":  {http.MethodGet, answer(http.StatusBadGateway, ""), ErrUnavailable},
		"lost write":      {http.MethodPost, hangUp, ErrOutcomeUnknown},
		"lost read":       {http.MethodGet, hangUp, ErrUnavailable},
	} {
		var sent atomic.Int32
		dsm := directClient(t, func(w http.ResponseWriter, r *http.Request) {
			sent.Add(1)
			c.handler(w, r)
		})
		_, err := dsm.Do(t.Context(), c.method, "/admin/purge", nil) //nolint:bodyclose // it fails
		if !errors.Is(err, c.want) || sent.Load() != 1 {
			t.Errorf("%s: got %v after %d requests, want %v after one", name, err, sent.Load(), c.want)
		}
	}
	if _, err := directClient(t, nil).Do(t.Context(), http.MethodPost, "/admin/purge", nil); !errors.Is(err, ErrUnavailable) { //nolint:bodyclose // it fails
		t.Errorf("with nothing listening: %v", err)
	}
}

func TestProbeTakesARedirectForAnotherServer(t *testing.T) {
	server := httptest.NewServer(http.RedirectHandler("/login", http.StatusFound))
	defer server.Close()
	if err := Probe(t.Context(), nil, server.URL+"/readyz"); err == nil || !strings.Contains(err.Error(), "answered 302 Found, and may not be a DSM node") {
		t.Errorf("got %v", err)
	}
}
