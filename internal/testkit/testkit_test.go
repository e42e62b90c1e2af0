package testkit

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// failure runs a helper as a test would, and returns why it ended the test, if it did.
func failure(t *testing.T, helper func(testing.TB)) string {
	spy, done := &fatalSpy{TB: t}, make(chan struct{})
	go func() {
		defer close(done)
		helper(spy)
	}()
	<-done
	return spy.message
}

type fatalSpy struct {
	testing.TB
	message string
}

func (s *fatalSpy) Fatal(args ...any) {
	s.message = fmt.Sprint(args...)
	runtime.Goexit()
}

func TestEventuallyEndsTheTestWithTheLastError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := failure(t, func(t testing.TB) { Eventually(t, func() error { return errors.New("never") }) })
		if got != "after 1m0s: never" {
			t.Errorf("got %q", got)
		}
	})
}

func TestCallerSendsWhatItIsToldAndChecksTheStatus(t *testing.T) {
	var calls atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/moved":
			http.Redirect(w, r, "/", http.StatusFound)
		case r.URL.Path == "/soon" && calls.Add(1) < 3:
			w.WriteHeader(http.StatusServiceUnavailable)
		default:
			body, _ := io.ReadAll(r.Body)
			fmt.Fprint(w, r.Header["Authorization"], r.Header["Kind"], string(body))
		}
	}))
	defer server.Close()

	plain := NewCaller(t, server.URL)
	dressed := plain.As("secret").With("Kind: usual")
	for want, got := range map[string]Response{
		"[Bearer secret] [usual]body": dressed.Must(200, "PUT", "/", "body"),
		"[Basic x] [one two]":         dressed.Must(200, "GET", "/", "", "Authorization: Basic x", "Kind: one", "Kind: two"),
		"[] [usual]":                  dressed.As("").Must(200, "GET", "/", ""),
		"[] []":                       plain.Await(200, "GET", "/soon", ""),
	} {
		if got.Text() != want {
			t.Errorf("the server saw %q, want %q", got.Text(), want)
		}
	}
	if got := failure(t, func(t testing.TB) { plain.For(t).Must(200, "GET", "/moved", "") }); !strings.Contains(got, "got 302, want 200") {
		t.Errorf("a redirect ended the test with %q", got)
	}
}

func TestNoPortIsHandedOutTwice(t *testing.T) {
	seen := map[string]bool{}
	for range 3 {
		block, err := NewPortBlock()
		NoError(t, err)
		defer block.Release()
		for address, err := block.Take(); err == nil; address, err = block.Take() {
			if seen[address] {
				t.Fatalf("%s came twice", address)
			}
			seen[address] = true
		}
	}
	if len(seen) < 2*blockSize {
		t.Errorf("three blocks gave only %d ports", len(seen))
	}
}
