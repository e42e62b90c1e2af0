package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// These tests use real sockets, since what is retried depends on how far a
// request got. Each endpoint plays a node in one kind of trouble.

func endpoint(t *testing.T, h http.HandlerFunc) string {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.URL
}

// answering reads each request, counts it, and gives the same answer.
func answering(t *testing.T, calls *atomic.Int32, status int, body string) string {
	return endpoint(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		calls.Add(1)
		w.Header().Set("Expires", time.Now().UTC().Format(http.TimeFormat))
		w.Header().Set("DSM-Expires-In", "1")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
}

func refusing(t *testing.T, status int, code string) string {
	return answering(t, new(atomic.Int32), status, fmt.Sprintf(`{"code": %q}`, code))
}

// frozen accepts connections, as the kernel does for a stopped process, and reads nothing.
func frozen(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.NoError(t, err)
	t.Cleanup(func() { l.Close() })
	return "http://" + l.Addr().String()
}

// down refuses connections: its port belongs to the client end of one.
func down(t *testing.T) string {
	conn, err := net.Dial("tcp", strings.TrimPrefix(frozen(t), "http://"))
	testkit.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	return "http://" + conn.LocalAddr().String()
}

// hangingUp closes the connection, after reading the request's body or before.
func hangingUp(t *testing.T, read bool) string {
	return endpoint(t, func(w http.ResponseWriter, r *http.Request) {
		if read {
			_, _ = io.Copy(io.Discard, r.Body)
		}
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			conn.Close()
		}
	})
}

// cutOff takes a request and waits for a quorum that never comes.
func cutOff(t *testing.T) string {
	return endpoint(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
}

func clientOf(t *testing.T, urls ...string) *Client {
	c, err := New(Config{
		Endpoints: urls, MaxAttempts: len(urls), FailoverAfter: 50 * time.Millisecond, Timeout: time.Minute,
		TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "token"}),
	})
	testkit.NoError(t, err)
	t.Cleanup(c.http.CloseIdleConnections)
	return c
}

func errOf[T any](_ T, err error) error { return err }

var calls = map[string]func(context.Context, *Client) error{
	"Check":   func(ctx context.Context, c *Client) error { return errOf(c.Check(ctx, "s")) },
	"Revoke":  func(ctx context.Context, c *Client) error { return errOf(c.Revoke(ctx, "s", Attribution{})) },
	"Refresh": func(ctx context.Context, c *Client) error { return errOf(c.Refresh(ctx, "t", RefreshOptions{})) },
	"Issue":   func(ctx context.Context, c *Client) error { return errOf(c.Issue(ctx, Spec{}, Device{})) },
}

func TestEveryCallGetsPastANodeThatDidNothing(t *testing.T) {
	for trouble, url := range map[string]string{
		"down": down(t), "frozen": frozen(t), "restarting": hangingUp(t, false),
		"unavailable": refusing(t, 503, "unavailable"), "overloaded": refusing(t, 429, ""),
	} {
		for name, call := range calls {
			var served atomic.Int32
			if err := call(t.Context(), clientOf(t, url, answering(t, &served, 200, "{}"))); err != nil || served.Load() != 1 {
				t.Errorf("%s past a node that is %s: served %d times, %v", name, trouble, served.Load(), err)
			}
		}
	}
}

func TestAQuotaIsNotTakenForOverload(t *testing.T) {
	var served atomic.Int32
	err := calls["Issue"](t.Context(), clientOf(t, refusing(t, 429, "quota_exceeded"), answering(t, &served, 200, "{}")))
	if !errors.Is(err, ErrQuotaExceeded) || errors.Is(err, ErrUnavailable) || served.Load() != 0 {
		t.Errorf("got %v, and another node was asked %d times", err, served.Load())
	}
}

func TestNotDoneStaysApartFromUnknown(t *testing.T) {
	for _, c := range []struct {
		call, url string
		want      error
	}{
		{"Check", hangingUp(t, true), ErrUnavailable},
		{"Revoke", down(t), ErrUnavailable},
		{"Revoke", refusing(t, 503, "unavailable"), ErrUnavailable},
		{"Revoke", refusing(t, 503, "outcome_unknown"), ErrOutcomeUnknown},
		{"Revoke", refusing(t, 502, ""), ErrOutcomeUnknown},
		{"Revoke", hangingUp(t, true), ErrOutcomeUnknown},
		{"Issue", hangingUp(t, false), ErrUnavailable},
		{"Issue", hangingUp(t, true), ErrOutcomeUnknown},
	} {
		// A later "not done" does not clear up an earlier doubt.
		err := calls[c.call](t.Context(), clientOf(t, c.url, down(t), down(t)).patient())
		if !errors.Is(err, c.want) || errors.Is(err, ErrUnavailable) == errors.Is(err, ErrOutcomeUnknown) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

// patient makes c move on only after a failure, however slow the machine.
func (c *Client) patient() *Client {
	c.failoverAfter = time.Minute
	return c
}

func TestIssueIsNotRepeatedOnceReceived(t *testing.T) {
	var served atomic.Int32
	c := clientOf(t, hangingUp(t, true), answering(t, &served, 201, "{}")).patient()
	wantErr(t, calls["Issue"](t.Context(), c), ErrOutcomeUnknown)
	if served.Load() != 0 {
		t.Error("a second session was issued")
	}
}

func TestRefreshIsRepeatedUnderOneKey(t *testing.T) {
	keys := make(chan string, 2)
	url := endpoint(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		if keys <- r.Header.Get("Idempotency-Key"); len(keys) == 1 {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, "{}")
	})
	testkit.NoError(t, calls["Refresh"](t.Context(), clientOf(t, url, url).patient()))
	if first, second := <-keys, <-keys; first == "" || first != second {
		t.Errorf("keys %q and %q", first, second)
	}
}

func TestCutOffNodeDoesNotEatTheDeadline(t *testing.T) {
	for _, name := range []string{"Check", "Revoke", "Refresh"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := clientOf(t, cutOff(t), answering(t, new(atomic.Int32), 200, "{}")).patient()
			ctx, cancel := context.WithTimeout(t.Context(), 4*time.Second)
			defer cancel()
			testkit.NoError(t, calls[name](ctx, c))
			if next := c.endpoints.order(true); next[0] != c.endpoints.urls[1] {
				t.Errorf("the next call starts with the bad node again: %v", next)
			}
		})
	}
}

func TestRefusalAfterALostAttemptIsAlsoUnknown(t *testing.T) {
	_, err := clientOf(t, hangingUp(t, true), refusing(t, 412, "conflict")).patient().Create(t.Context(), "s", Spec{})
	wantErr(t, err, ErrConflict)
	wantErr(t, err, ErrOutcomeUnknown)
}

func TestRevokeTellsHowFarItGot(t *testing.T) {
	journalled, committed, gone := refusing(t, 202, ""), refusing(t, 200, ""), refusing(t, 410, "revoked")
	for _, c := range []struct {
		urls []string
		want Revocation
	}{
		{[]string{committed}, Revocation{}},
		{[]string{gone}, Revocation{Repeat: true}},
		{[]string{hangingUp(t, true), gone}, Revocation{}},
		{[]string{journalled, down(t)}, Revocation{Pending: true}},
		{[]string{journalled, committed}, Revocation{}},
	} {
		if got, err := clientOf(t, c.urls...).patient().Revoke(t.Context(), "s", Attribution{}); got != c.want || err != nil {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}

func TestAnotherServersAnswerSaysNothingOfASession(t *testing.T) {
	for _, status := range []int{200, 302, 404, 410} {
		_, err := clientOf(t, answering(t, new(atomic.Int32), status, "<html>")).Check(t.Context(), "s")
		if err == nil || LoggedOut(err) {
			t.Errorf("%d: got %v", status, err)
		}
	}
}

func TestCancelledCallSaysSo(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	err := calls["Check"](ctx, clientOf(t, frozen(t)))
	wantErr(t, err, context.DeadlineExceeded)
	wantErr(t, err, ErrUnavailable)
}

type hangingSource chan struct{}

func (s hangingSource) Token() (*oauth2.Token, error) {
	<-s
	return nil, errors.New("no token")
}

func TestTimeoutCoversAHangingTokenSource(t *testing.T) {
	source := make(hangingSource)
	defer close(source)
	c, err := New(Config{Endpoints: []string{down(t)}, TokenSource: source, Timeout: 10 * time.Millisecond})
	testkit.NoError(t, err)
	wantErr(t, calls["Revoke"](t.Context(), c), ErrUnavailable)
	wantErr(t, calls["Revoke"](t.Context(), c), ErrUnavailable)
}

func TestClusterTokenFailsOverAndIsReplacedWhenRefused(t *testing.T) {
	var issued atomic.Int32
	url := endpoint(t, func(w http.ResponseWriter, r *http.Request) {
		switch _, secret, _ := r.BasicAuth(); {
		case secret == "a%2Bb":
			fmt.Fprintf(w, `{"access_token": "t%d", "expires_in": 3600}`, issued.Add(1))
		case r.Header.Get("Authorization") != "Bearer t2":
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	c, err := New(Config{Endpoints: []string{down(t), url + "/"}, ClientID: "app", ClientSecret: "a+b\r\n"})
	testkit.NoError(t, err)
	testkit.NoError(t, calls["Revoke"](t.Context(), c))
	testkit.NoError(t, calls["Revoke"](t.Context(), c))
	if issued.Load() != 2 {
		t.Errorf("fetched %d tokens", issued.Load())
	}
}

func TestBadConfigIsExplained(t *testing.T) {
	good := []string{"https://dsm.test"}
	for want, cfg := range map[string]Config{
		"Endpoints is empty": {},
		"endpoint 1":         {Endpoints: []string{"dsm.test:7400"}},
		"endpoint 2":         {Endpoints: append(good, "https://user:hunter2@dsm.test")},
		"ClientSecret, or":   {Endpoints: good, ClientID: "app"},
		"not both":           {Endpoints: good, ClientSecret: "hunter2", TokenSource: oauth2.StaticTokenSource(nil)},
		"negative":           {Endpoints: good, Timeout: -1},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
