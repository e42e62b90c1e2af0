package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// traffic repeats a round of requests in several goroutines. Any error fails the test.
type traffic struct {
	t      *testing.T
	rounds atomic.Int64 // finished
	stop   func()
}

// startTraffic gives each round a session id of its own.
func startTraffic(t *testing.T, workers int, round func(id string) error) *traffic {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	tr := &traffic{t: t, stop: func() { cancel(); running.Wait() }}
	t.Cleanup(tr.stop)
	for worker := range workers {
		running.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				if err := round(fmt.Sprintf("traffic-%d-%d", worker, i)); err != nil {
					t.Error(err)
					return
				}
				tr.rounds.Add(1)
				time.Sleep(time.Millisecond) // leave some CPU to the tests that run alongside
			}
		})
	}
	tr.flow()
	return tr
}

// flow waits for some more rounds.
func (tr *traffic) flow() {
	tr.t.Helper()
	goal := tr.rounds.Load() + 10
	testkit.Eventually(tr.t, func() error {
		if tr.t.Failed() {
			tr.t.FailNow()
		}
		if tr.rounds.Load() < goal {
			return errors.New("the traffic has stalled")
		}
		return nil
	})
}

// startClientTraffic takes sessions through their life with package client, on all nodes.
func startClientTraffic(t *testing.T, c *testcluster.Cluster) *traffic {
	dsm := rootClient(t, c)
	return startTraffic(t, 3, func(id string) error {
		ctx := context.Background()
		_, putErr := dsm.Put(ctx, id, client.Spec{Subject: "traffic"})
		_, checkErr := dsm.Check(ctx, id)
		_, revokeErr := dsm.Revoke(ctx, id, client.Attribution{})
		if err := errors.Join(putErr, checkErr, revokeErr); err != nil {
			return fmt.Errorf("session %s: %w", id, err)
		}
		return nil
	})
}

func rootClient(t *testing.T, c *testcluster.Cluster) *client.Client {
	t.Helper()
	dsm, err := client.New(client.Config{Endpoints: c.URLs(), ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret})
	if err != nil {
		t.Fatal(err)
	}
	return dsm
}

// plant leaves one valid and one revoked session, for expectPlanted to find.
func plant(n *testcluster.Node) {
	n.Root().Must(http.StatusCreated, http.MethodPut, "/session/kept", `{"subject": "alice"}`)
	n.Root().Must(http.StatusCreated, http.MethodPut, "/session/ended", `{"subject": "bob"}`)
	n.Root().Must(http.StatusOK, http.MethodDelete, "/session/ended", "")
}

func expectPlanted(t *testing.T, nodes ...*testcluster.Node) {
	t.Helper()
	expectState(t, "kept", "active", nodes...)
	expectState(t, "ended", "revoked", nodes...)
}

// expectState checks a session on each node.
func expectState(t *testing.T, id, want string, nodes ...*testcluster.Node) {
	t.Helper()
	status := map[string]int{"active": http.StatusOK, "revoked": http.StatusGone, "expired": http.StatusGone}[want]
	for _, n := range nodes {
		if got := n.Root().Must(status, http.MethodGet, "/session/"+id, "").Header.Get("DSM-State"); got != want {
			t.Fatalf("node %s says that %s is %s, want %s", n.Name, id, got, want)
		}
	}
}

// metricValue returns a metric that has no labels.
func metricValue(t *testing.T, n *testcluster.Node, name string) float64 {
	t.Helper()
	for line := range strings.Lines(string(n.Root().Must(http.StatusOK, http.MethodGet, "/metrics", "").Body)) {
		if text, ok := strings.CutPrefix(line, name+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil {
				t.Fatal(err)
			}
			return value
		}
	}
	t.Fatalf("node %s has no metric %s", n.Name, name)
	return 0
}

func expectText(t *testing.T, got string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(got, want) {
			t.Errorf("%q is missing from:\n%s", want, got)
		}
	}
}
