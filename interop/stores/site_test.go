package stores

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// debianPython sees Debian's modules, which the python3 on PATH may not.
const debianPython = "/usr/bin/python3"

// A site is three real nodes, a load balancer before them, and an identity provider.
type site struct {
	*testcluster.Cluster
	provider *authtest.Issuer
	ports    *testkit.Ports
	// balancer leads to the first node for as long as that is ready.
	balancer     string
	balancerPage testkit.Caller
}

func startSite(t *testing.T, clients []string) *site {
	s := &site{provider: authtest.NewIssuer(t), ports: testkit.ReservePorts(t)}
	config := fmt.Sprintf(`
realms:
  default:
    issuers: [{issuer: %q, logout_audience: rp}]
    clients:`, s.provider.URL)
	for _, id := range clients {
		config += "\n      - {id: " + id + ", scopes: [session/store, session/create, session/invalidate, session/update, session/read]}"
	}
	s.Cluster = testcluster.StartProcesses(t, testcluster.Options{Redis: true, Config: config})
	s.startBalancer(t)
	return s
}

func (s *site) startBalancer(t *testing.T) {
	s.balancer = s.ports.Next()
	env := []string{"LISTEN=" + s.balancer}
	for _, n := range s.Nodes {
		name := strings.ToUpper(n.Name)
		env = append(env, name+"_STORE="+n.RedisAddress, name+"_API_PORT="+portOf(n.URL))
	}
	page, pageConfig := s.ports.Next(), filepath.Join(t.TempDir(), "page.cfg")
	testkit.NoError(t, os.WriteFile(pageConfig, fmt.Appendf(nil, `
global
    maxconn 200
frontend page
    mode http
    bind %s
    timeout client 1m
    http-request return status 200 content-type text/plain lf-string "%%[srv_is_up(dsm/a)]"
`, page), 0o600))
	s.balancerPage = testkit.NewCaller(t, "http://"+page)
	launch(t, env, "haproxy", "-db", "-f", pageConfig, "-f", "testdata/haproxy.cfg")
	awaitListener(t, s.balancer)
}

// awaitBalancer waits until the balancer takes the first node to be up, or down.
func (s *site) awaitBalancer(t *testing.T, up bool) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if answer := s.balancerPage.For(t).Must(200, "GET", "/", "").Text(); (answer == "1") != up {
			return fmt.Errorf("asked whether the first node is up, the balancer says %q", answer)
		}
		return nil
	})
}

func portOf(address string) string { return address[strings.LastIndex(address, ":")+1:] }

// launch runs a program until the test ends, and shows its output if the test fails.
func launch(t *testing.T, env []string, command ...string) {
	t.Helper()
	var output bytes.Buffer
	env = append(env, "no_proxy=127.0.0.1", "PYTHONDONTWRITEBYTECODE=1")
	cmd := testcluster.Command(context.Background(), command[0], env, command[1:]...)
	cmd.Stdout, cmd.Stderr = &output, &output
	testkit.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has ended
		_ = cmd.Wait()         // the output tells why
		if text := output.Bytes(); t.Failed() {
			t.Logf("the last output of %s:\n%s", command, text[max(0, len(text)-2000):])
		}
	})
}

func awaitListener(t *testing.T, address string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			conn.Close()
		}
		return err
	})
}

// commandFor runs a script. Only PHP is told the address on its command line.
func commandFor(script, address string) []string {
	return map[string][]string{
		".py":  {debianPython, script},
		".php": {"php", "-S", address, script},
		".rb":  {"ruby", script},
		".js":  {"node", script},
	}[filepath.Ext(script)]
}
