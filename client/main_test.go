package client_test

import (
	"flag"
	"testing"
)

// TestMain skips the examples unless it is asked for them, since they write to a
// real cluster. These tests cannot start one: whatever they import ends up in the
// go.sum of every program that uses the client. The tests in e2e/goclient start
// a cluster, and run the examples against it.
func TestMain(m *testing.M) {
	examples := flag.Bool("examples", false, "run the examples against the cluster at $DSM_URL")
	flag.Parse()
	if !*examples {
		skip := flag.Lookup("test.skip").Value
		pattern := "^Example"
		if given := skip.String(); given != "" {
			pattern += "|" + given
		}
		check(skip.Set(pattern))
	}
	m.Run()
}
