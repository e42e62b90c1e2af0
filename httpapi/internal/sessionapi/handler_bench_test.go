package sessionapi

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/token"
)

// oneSession answers every check at once, so that what is measured is the
// cost of the layers above the cluster.
type oneSession struct {
	sessions.Cluster
	record fsm.Record
}

func (s *oneSession) Check(context.Context, fsm.Key, time.Duration) (fsm.Period, clusterapi.Reading, error) {
	return s.record.Period, clusterapi.Reading{Now: s.record.CreatedAt}, nil
}

func (s *oneSession) CheckMany(_ context.Context, _ string, ids []string) ([]fsm.Period, clusterapi.Reading, error) {
	return slices.Repeat([]fsm.Period{s.record.Period}, len(ids)), clusterapi.Reading{Now: s.record.CreatedAt}, nil
}

func (s *oneSession) CheckToken(context.Context, string, fsm.Digest, fsm.Digest) (fsm.Record, clusterapi.Reading, error) {
	return s.record, clusterapi.Reading{Now: s.record.CreatedAt}, nil
}

type discardWriter struct {
	header http.Header
	status int
}

func (w *discardWriter) Header() http.Header         { return w.header }
func (w *discardWriter) WriteHeader(status int)      { w.status = status }
func (w *discardWriter) Write(p []byte) (int, error) { return len(p), nil }

func BenchmarkHandler(b *testing.B) {
	const id, now = "3f2b8c1e-9d4a-4e6f-8a7b-5c1d2e3f4a5b", fsm.Time(1_900_000_000_000)
	opaque, node, cfg := token.New(token.Session, config.HashSHA256), new(oneSession), config.Default()
	node.record.ID, node.record.Subject, node.record.Token.Current = id, id, opaque.Digest()
	node.record.Period = fsm.Period{State: fsm.Active, CreatedAt: now, LastActivity: now, MandatoryExpiry: now + 9e6, Deadline: now + 9e6}
	current := func() *config.Config { return cfg }
	service := sessions.New(node, current)
	h := httpkit.New(httpkit.Config{Auth: routetest.ScopeAsToken{}}, append(PeriodRoutes(service, current), TokenRoutes(sessions.NewTokens(service, nil, nil))...)...)
	ids, _ := json.Marshal(slices.Repeat([]string{id}, sessions.MaxChecks))

	for _, c := range []struct{ name, method, path, body string }{
		{"check", http.MethodGet, "/session/" + id, ""},
		{"validate", http.MethodPost, "/token/validate", fmt.Sprintf(`{"token": %q}`, opaque.Reveal())},
		{"1000 checks", http.MethodPost, "/session-checks", fmt.Sprintf(`{"ids": %s}`, ids)},
	} {
		b.Run(c.name, func(b *testing.B) {
			text := strings.NewReader(c.body)
			r, w, body := httptest.NewRequest(c.method, c.path, text), &discardWriter{header: http.Header{}}, io.NopCloser(text)
			r.Header.Set("Authorization", "Bearer session/read")
			b.ReportAllocs()
			for b.Loop() {
				clear(w.header)
				text.Reset(c.body)
				r.Body = body
				if h.ServeHTTP(w, r); w.status != http.StatusOK {
					b.Fatalf("answered %d", w.status)
				}
			}
		})
	}
}
