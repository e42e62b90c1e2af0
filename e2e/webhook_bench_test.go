package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

// BenchmarkMassLogout times one bulk revocation on three processes, from the
// request until every healthy subscriber has decoded every event. One more
// subscriber never answers. The target for format dsm is 10 s.
func BenchmarkMassLogout(b *testing.B) {
	for _, c := range []struct {
		format                string
		sessions, subscribers int
	}{{"dsm", 100_000, 10}, {"caep", 5_000, 1}} {
		b.Run(c.format, func(b *testing.B) {
			backup := backupWithEra(b, "doomed", c.sessions)
			for b.Loop() {
				massLogout(b, backup, c.format, c.sessions, c.subscribers)
			}
			b.ReportMetric(float64(b.N*c.sessions*c.subscribers)/b.Elapsed().Seconds(), "events/s")
		})
	}
}

func massLogout(b *testing.B, backup, format string, sessions, subscribers int) {
	b.StopTimer()
	hanging := testreceiver.New(b)
	hanging.Answer(testreceiver.Always(testreceiver.Hang))
	urls := []string{hanging.URL}
	var tallies []*tally
	for range subscribers {
		t := &tally{b: b, seen: make(map[string]bool, sessions)}
		server := httptest.NewServer(t)
		b.Cleanup(server.Close)
		urls, tallies = append(urls, server.URL), append(tallies, t)
	}
	c := testcluster.StartProcesses(b, testcluster.Options{})
	c.CLI("restore", backup)
	c.WaitHealthy()
	root := c.Followers()[0].Root()
	publishedKeys(c.Leader()) // makes the keys
	for i, url := range urls {
		root.Must(http.StatusCreated, http.MethodPut, fmt.Sprint("/subscriptions/", i), fmt.Sprintf(`{"url": %q, "format": %q}`, url, format))
	}

	b.StartTimer()
	root.Must(http.StatusOK, http.MethodPost, "/revocations", `{"era": "doomed", "reason": "benchmark"}`)
	for _, t := range tallies {
		testkit.Eventually(b, func() error { return t.has(sessions) })
	}
	b.StopTimer()
	for _, n := range c.Nodes {
		n.Kill()
	}
	b.StartTimer()
}

// backupWithEra writes a backup of active sessions, which is quicker than creating them.
func backupWithEra(b *testing.B, era string, sessions int) string {
	node := solo.New()
	for i := range sessions {
		key := fsm.Key{Realm: config.DefaultRealm, ID: fmt.Sprintf("%036d", i)}
		node.Apply(fsm.Put{Key: key, MayCreate: true, MaxLifetime: fsm.DurationOf(time.Hour), Details: fsm.Details{Era: era}})
	}
	snapshot := node.State().Snapshot()
	defer snapshot.Release()
	file, err := os.Create(filepath.Join(b.TempDir(), "backup"))
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	if _, err := snapshot.WriteTo(file); err != nil {
		b.Fatal(err)
	}
	return file.Name()
}

// tally is a receiver that keeps only the ids that it has seen.
type tally struct {
	b    *testing.B
	mu   sync.Mutex
	seen map[string]bool
}

func (t *tally) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return // the sender was stopped
	}
	message, err := testreceiver.Read(string(body))
	if err != nil {
		t.b.Error(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range message.SessionIDs() {
		t.seen[id] = true
	}
}

func (t *tally) has(sessions int) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.seen) < sessions {
		return fmt.Errorf("a subscriber has %d of %d events", len(t.seen), sessions)
	}
	return nil
}
