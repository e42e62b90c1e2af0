package e2e

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// These tests stand in for systemd's socket. deploy/test runs the units under systemd itself.

// notifySocket returns the variable that puts a node under systemd, and a
// function that waits for the next message with the given start.
func notifySocket(t *testing.T) (env string, await func(prefix string)) {
	t.Helper()
	dir, err := os.MkdirTemp("", "dsm") // a test's own directory can be too long for a socket
	testkit.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "notify")})
	testkit.NoError(t, err)
	t.Cleanup(func() { socket.Close() })
	return "NOTIFY_SOCKET=" + socket.LocalAddr().String(), func(prefix string) {
		t.Helper()
		testkit.NoError(t, socket.SetReadDeadline(time.Now().Add(testkit.Patience)))
		for message := make([]byte, 4096); ; {
			n, err := socket.Read(message)
			if err != nil {
				t.Fatalf("waiting for %q: %v", prefix, err)
			}
			if strings.HasPrefix(string(message[:n]), prefix) {
				return
			}
		}
	}
}

func TestSystemdHearsOfTheStartBeforeThereIsAQuorum(t *testing.T) {
	t.Parallel()
	c := testcluster.NewProcesses(t, testcluster.Options{})
	n := c.Nodes[2]
	env, await := notifySocket(t)
	n.Env = []string{env}
	n.Start()
	await("READY=1")
	await("STATUS=Not serving: ")
	c.StartAll()
	await("STATUS=Serving")
	n.Stop()
	await("STOPPING=1")

	n.Start().WaitReady()
	c.WaitHealthy()
	c.CLI("member", "remove", n.Name)
	if code := n.Wait(); code != 78 {
		t.Errorf("a removed node exits with %d", code)
	}
}

func TestOnlySystemdIsToldNotToRestart(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	env, _ := notifySocket(t)
	expectCodes := func(underSystemd int, cause string, flags ...string) {
		t.Helper()
		args := append([]string{"server", "--config", n.ConfigFile}, flags...)
		expectExit(t, testcluster.Run(t, nil, "", args...), 1, cause)
		expectExit(t, testcluster.Run(t, []string{env}, "", args...), underSystemd, cause)
	}
	expectCodes(1, "address already in use")
	n.Stop()
	expectCodes(78, "node.role", "--role", "boss")
	expectCodes(78, "max_format", "--set", "cluster.max_format=1")
	expectCodes(78, "cluster.secret", "--set", "cluster.secret=another-secret-of-32-characters-or-more")
	expectExit(t, testcluster.Run(t, []string{env}, "", "config", "check", "--config", n.ConfigFile, "--role", "boss"), 1, "node.role")

	beside := []string{"server", "--config", n.ConfigFile, "--data-dir", filepath.Join(n.DataDir, "a")}
	expectExit(t, testcluster.Run(t, []string{env, "STATE_DIRECTORY=" + n.DataDir}, "", beside...), 78, "set node.data_dir")

	testkit.NoError(t, os.WriteFile(filepath.Join(n.DataDir, "raft.db"), []byte("rubbish"), 0o600))
	expectCodes(78, "damaged")
	testkit.NoError(t, os.WriteFile(filepath.Join(n.DataDir, "FORMAT"), []byte("99"), 0o600))
	expectCodes(78, "newer")
}
