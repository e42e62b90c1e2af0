// Package testkit has what the tests of every package share: one way to poll
// (Eventually), one HTTP caller (Caller), one Redis client (Redis) and one port
// picker (ReservePorts).
//
// It uses only the standard library, so that any test may import it, those of
// package client included. What needs more lies beneath it: testcluster starts
// real clusters, testreceiver receives webhooks, and apitest checks answers
// against the OpenAPI document.
//
// A helper that is given a testing.TB ends the test when it fails, so call it
// from the test's own goroutine. Those that return an error are safe anywhere.
package testkit

import (
	"context"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

// Patience is how long a test waits for something that should take a moment.
// It is generous because only a failing test waits it out.
const Patience = time.Minute

const pollEvery = 10 * time.Millisecond

// Eventually polls until check returns nil. After Patience it ends the test with
// the last error.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	Within(t, Patience, check)
}

// Within is Eventually with a limit of the caller's choice.
func Within(t testing.TB, limit time.Duration, check func() error) {
	t.Helper()
	// Not t.Context, which has already ended when a clean-up polls.
	NoError(t, wait.Until(context.Background(), limit, pollEvery, check))
}

// NoError ends the test if err is not nil.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// NameOf returns the name of a top-level function, for a subtest that runs it.
func NameOf[F any](function F) string {
	name := runtime.FuncForPC(reflect.ValueOf(function).Pointer()).Name()
	return name[strings.LastIndexByte(name, '.')+1:]
}
