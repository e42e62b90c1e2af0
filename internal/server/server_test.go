package server_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestStoppingFinishesRequestsUnderWay(t *testing.T) {
	c := testcluster.Start(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	address := strings.TrimPrefix(n.URL, "http://")
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	answers := bufio.NewReader(conn)
	expect := func(want int) {
		t.Helper()
		resp, err := http.ReadResponse(answers, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if resp.StatusCode != want {
			t.Fatalf("got %s, want %d", resp.Status, want)
		}
	}

	// The 100 shows that the handler is running, and waiting for the body.
	fmt.Fprintf(conn, "PUT /session/slow HTTP/1.1\r\nHost: dsm\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n", c.Token(testcluster.RootClient))
	expect(http.StatusContinue)
	n.Signal(syscall.SIGTERM)
	n.WaitLog("stopping")
	fmt.Fprint(conn, "{}")
	expect(http.StatusCreated)
	if code := n.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}

	n.Start().WaitReady()
	n.Root().Must(http.StatusOK, http.MethodGet, "/session/slow", "")
}

func TestLogIsStructuredAndSaysNothingOfRequests(t *testing.T) {
	c := testcluster.Start(t, testcluster.Options{Voters: 1, Config: "log: {format: json}"})
	n := c.Nodes[0]
	const rounds = 20
	for i := range rounds {
		path := fmt.Sprint("/session/", i)
		n.Root().Must(http.StatusCreated, http.MethodPut, path, "{}")
		n.Root().Must(http.StatusOK, http.MethodDelete, path, "")
		n.As("wrong").Must(http.StatusUnauthorized, http.MethodGet, path, "")
	}
	n.Reload()

	if lines := strings.Count(n.Log(), "\n"); lines >= rounds/2 {
		t.Errorf("%d lines of log", lines)
	}
	for line := range strings.Lines(n.Log()) {
		var entry struct{ Level, Msg, Node string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Msg == "" || entry.Node != n.Name || entry.Level == "ERROR" {
			t.Errorf("line %q: %v", line, err)
		}
	}
}
