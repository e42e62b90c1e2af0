package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// moveWallClock has n, a build for fault tests, run with a wrong clock from its next start.
func moveWallClock(t *testing.T, n *testcluster.Node, by time.Duration) {
	t.Helper()
	dir := t.TempDir()
	testkit.NoError(t, os.WriteFile(filepath.Join(dir, "control.json"), fmt.Appendf(nil, `{"clock_offset": %d}`, by), 0o600))
	n.Env = append(n.Env, "FAULTS_DIR="+dir)
}

func TestALoneNodesWrongClockMakesNoLastingTokenAndEndsNoGoodOne(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Binary: testcluster.Binary(t, "faults")})
	lone, good := c.Nodes[0], c.Token(testcluster.RootClient)
	plantDoomed(lone)
	for _, n := range c.Nodes {
		n.Kill()
	}
	moveWallClock(t, lone, 365*24*time.Hour)
	lone.Start()
	testkit.Eventually(t, func() error { return lone.As("").Expect(http.StatusServiceUnavailable, http.MethodGet, "/readyz", "") })

	lone.As(good).Must(http.StatusServiceUnavailable, http.MethodGet, "/cluster", "")
	fromTheFuture := testcluster.FetchToken(lone.As(""), testcluster.RootClient, testcluster.ClientSecret)
	lone.As(fromTheFuture).Must(http.StatusOK, http.MethodGet, "/cluster", "")
	lone.As(fromTheFuture).Must(http.StatusAccepted, http.MethodDelete, "/session/doomed", "")

	c.StartAll()
	for _, n := range c.Nodes {
		n.As(fromTheFuture).Must(http.StatusUnauthorized, http.MethodGet, "/session/kept", "")
		n.As(good).Must(http.StatusOK, http.MethodGet, "/session/kept", "")
		n.As(testcluster.FetchToken(lone.As(""), testcluster.RootClient, testcluster.ClientSecret)).Must(http.StatusOK, http.MethodGet, "/session/kept", "")
		testkit.Eventually(t, func() error { return n.As(good).Expect(http.StatusGone, http.MethodGet, "/session/doomed", "") })
	}
}
