//go:build linux

// Package limits tests, with real processes, that no caller, receiver or issuer
// can use up what another needs. It reads their memory and time from /proc.
package limits

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/internal/wait"
)

func TestMain(m *testing.M) { testkit.RunWaitingTests(m) }

// site is a cluster in which the realm "noisy" misbehaves. The default realm,
// which trusts a provider, must not notice.
type site struct {
	*testcluster.Cluster
	t        *testing.T
	node     *testcluster.Node // the one that is put upon
	provider *authtest.Issuer
	logins   int
}

// newSite starts nodes that may each open that many files, or any number if it is zero.
func newSite(t *testing.T, voters, files int) *site {
	t.Helper()
	return newSiteWithin(t, voters, files, "8GiB")
}

func newSiteWithin(t *testing.T, voters, files int, maxMemory string) *site {
	t.Helper()
	provider := authtest.NewIssuer(t)
	options := testcluster.Options{Voters: voters, Config: fmt.Sprintf(`
node: {max_memory: %s}
realms:
  default:
    issuers: [{issuer: %q, audience: dsm, logout_audience: rp}]
  noisy:
    clients: [{id: noisy, scopes: [%s]}]`, maxMemory, provider.URL, strings.Join(auth.RealmScopes.Names(), ", "))}
	if files > 0 {
		options.Binary = filepath.Join(t.TempDir(), "limited")
		script := fmt.Sprintf("#!/bin/sh\nulimit -n %d\nexec '%s' \"$@\"\n", files, testcluster.Binary(t, ""))
		// A child that is forked while the file is open for writing would keep it from running.
		syscall.ForkLock.RLock()
		err := os.WriteFile(options.Binary, []byte(script), 0o700)
		syscall.ForkLock.RUnlock()
		testkit.NoError(t, err)
	}
	cluster := testcluster.StartProcesses(t, options)
	return &site{Cluster: cluster, t: t, node: cluster.Nodes[0], provider: provider}
}

func (s *site) noisy() testkit.Caller { return s.node.As(s.Token("noisy")) }

func (s *site) address() string { return strings.TrimPrefix(s.node.URL, "http://") }

// expectService takes the default realm through a login, each step on a new connection.
func (s *site) expectService() {
	s.t.Helper()
	s.logins++
	id := fmt.Sprint("login-", s.logins)
	stranger := s.node.As("").With("Connection: close")
	app := stranger.As(testcluster.FetchToken(stranger, testcluster.RootClient, testcluster.ClientSecret))
	stranger.Must(200, "GET", "/.well-known/jwks.json", "")
	app.Must(201, "PUT", "/session/"+id, "{}")
	app.Must(200, "GET", "/session/"+id, "")
	logout := s.provider.Key.Sign(s.t, "logout+jwt", s.provider.LogoutClaims().With(authtest.Claims{"sid": id}))
	stranger.Must(200, "POST", "/oidc/backchannel-logout", "logout_token="+logout, testkit.Form)
	app.Must(410, "GET", "/session/"+id, "")
}

// crowd opens connections to one of the test's own nodes, and sends on each
// what text returns. They stay open until leave is called.
func crowd(t *testing.T, address string, count int, text func(i int) string) (leave func()) {
	t.Helper()
	const dialers = 4
	conns := make([]*net.TCPConn, count)
	var all sync.WaitGroup
	for first := range dialers {
		all.Go(func() {
			dialer := net.Dialer{Timeout: testkit.Patience, KeepAlive: -1}
			for i := first; i < count; i += dialers {
				conn, err := dialer.Dial("tcp", address)
				if err != nil {
					t.Errorf("connection %d: %v", i, err)
					return
				}
				conns[i] = conn.(*net.TCPConn)
				_ = conns[i].SetLinger(0)          // or local ports would run out
				_, _ = conn.Write([]byte(text(i))) // the node may have closed it
			}
		})
	}
	all.Wait()
	leave = sync.OnceFunc(func() {
		for _, conn := range conns {
			if conn != nil {
				conn.Close()
			}
		}
	})
	return leave
}

func number(t *testing.T, text, pattern string) float64 {
	t.Helper()
	found := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if found == nil {
		t.Fatalf("no %s in:\n%s", pattern, text)
	}
	n, err := strconv.ParseFloat(found[1], 64)
	testkit.NoError(t, err)
	return n
}

func metric(t *testing.T, n *testcluster.Node, series string) float64 {
	t.Helper()
	return number(t, n.Root().Must(200, "GET", "/metrics", "").Text(), `(?m)^`+regexp.QuoteMeta(series)+` (\S+)`)
}

func awaitMetric(t *testing.T, n *testcluster.Node, series string, wanted func(float64) bool) {
	t.Helper()
	const pause = 50 * time.Millisecond // a scrape is work for the node too
	testkit.NoError(t, wait.Until(t.Context(), testkit.Patience, pause, func() error {
		if got := metric(t, n, series); !wanted(got) {
			return fmt.Errorf("%s is %v on node %s", series, got, n.Name)
		}
		return nil
	}))
}

// peakMiB is the most memory that a node has had.
func peakMiB(t *testing.T, n *testcluster.Node) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	testkit.NoError(t, err)
	return int(number(t, string(status), `VmHWM:\s*(\d+)`)) >> 10
}

// processorTime is how long a node has been computing.
func processorTime(t *testing.T, n *testcluster.Node) time.Duration {
	t.Helper()
	return time.Duration(metric(t, n, "process_cpu_seconds_total") * float64(time.Second))
}

// awaitWarning waits until a node's status has, or lacks, a warning that holds text.
func awaitWarning(t *testing.T, n *testcluster.Node, text string, present bool) {
	t.Helper()
	testkit.Eventually(t, func() error {
		var status struct{ Warnings []string }
		n.Root().Must(200, "GET", "/cluster", "").Decode(&status)
		if got := strings.Count(strings.Join(status.Warnings, "\n"), text); got > 1 || got == 1 != present {
			return fmt.Errorf("node %s warns of %q %d times: %q", n.Name, text, got, status.Warnings)
		}
		return nil
	})
}
