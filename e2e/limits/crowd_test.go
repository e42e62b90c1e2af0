//go:build linux

package limits

import (
	"cmp"
	"flag"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

var crowdSize = flag.Int("crowd", 50, "how many unfinished requests to keep open at each route")

// unfinished is a request whose body never comes.
func unfinished(method, path, token string) string {
	text := method + " " + path + " HTTP/1.1\r\nHost: dsm\r\nContent-Length: 1000\r\n"
	if token != "" {
		text += "Authorization: Bearer " + token + "\r\n"
	}
	return text + "\r\n"
}

// expectServiceBeside keeps requests open, with the noisy realm's token on every
// second one, while the default realm is served.
func (s *site) expectServiceBeside(count int, method, path string) {
	s.t.Helper()
	texts := [2]string{unfinished(method, path, ""), unfinished(method, path, s.Token("noisy"))}
	leave := crowd(s.t, s.address(), count, func(i int) string { return texts[i%2] })
	defer leave()
	awaitMetric(s.t, s.node, "dsm_connections", func(open float64) bool { return int(open) >= count })
	s.expectService()
	leave()
	awaitMetric(s.t, s.node, "dsm_connections", func(open float64) bool { return open < 10 })
}

func TestUnfinishedRequestsAtEachRouteKeepNobodyOut(t *testing.T) {
	t.Parallel()
	// Go has raised this process's limit as far as it goes, and the node's is the same.
	if room := fair.ProcessDescriptors().Clients; room < *crowdSize+100 {
		t.Fatalf("the hard limit on open files leaves room for %d connections; raise it", room)
	}
	routes := testcluster.Start(t, testcluster.Options{Voters: 1}).Nodes[0].Server().Routes()
	s := newSite(t, 1, 0)
	s.expectService()
	before := peakMiB(t, s.node)
	for _, route := range routes {
		path := regexp.MustCompile(`\{.*?\}`).ReplaceAllString(route.Pattern, "x")
		s.expectServiceBeside(*crowdSize, cmp.Or(route.Method, "POST"), path)
		if testing.Verbose() {
			t.Logf("%s: the peak is %d MiB", route.Name(), peakMiB(t, s.node))
		}
	}
	grown := peakMiB(t, s.node) - before
	t.Logf("%d requests at each of %d routes: the node's peak memory grew by %d MiB", *crowdSize, len(routes), grown)
	if most := 100 + *crowdSize*64>>10; grown > most {
		t.Errorf("that is over %d MiB", most)
	}
}

func TestMoreUnfinishedBodiesThanALaneHasPlacesKeepNobodyOut(t *testing.T) {
	t.Parallel()
	const count = 4200
	if fair.ProcessDescriptors().Clients < 2*count {
		t.Skip("the hard limit on open files is too low")
	}
	s := newSite(t, 1, 0)
	s.expectServiceBeside(count, "POST", "/oidc/backchannel-logout")
	s.expectServiceBeside(count, "POST", "/oauth/token")
}

func TestLargeHeadsTakeBoundedMemory(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 0)
	s.node.Env = []string{"GOGC=50"} // so that garbage does not hide what is kept
	s.node.RestartOn(s.node.Binary)
	var fields strings.Builder
	for i := 0; fields.Len() < 60_000; i++ {
		fmt.Fprintf(&fields, "%x:\r\n", i)
	}
	s.expectService()
	before := peakMiB(t, s.node)
	// Unfinished; finished, but refused with its body outstanding; and a long poll's.
	for _, text := range []string{
		"GET /healthz HTTP/1.1\r\n" + fields.String(),
		strings.Replace(unfinished("PUT", "/session/x", ""), "\r\n", "\r\n"+fields.String(), 1),
		"GET /expiry/?wait=60 HTTP/1.1\r\nHost: dsm\r\nAuthorization: Bearer " + s.Token("noisy") + "\r\n" + fields.String() + "\r\n",
	} {
		cuts := metric(t, s.node, "dsm_connections_cut_total")
		leave := crowd(t, s.address(), 200, func(int) string { return text })
		awaitMetric(t, s.node, "dsm_connections_cut_total", func(now float64) bool { return now >= cuts+150 })
		s.expectService()
		leave()
	}
	grown := peakMiB(t, s.node) - before
	t.Logf("the node's peak memory grew by %d MiB", grown)
	if grown > 100 {
		t.Errorf("want 100 at most; these heads take twice that if all are kept")
	}
}

func TestUnreadAnswersTakeBoundedMemory(t *testing.T) {
	t.Parallel()
	s := newSite(t, 1, 0)
	var scopes []string
	for i := range 64 {
		scopes = append(scopes, fmt.Sprintf(`"%0256d"`, i))
	}
	for i := range 500 { // 8 MB, which is more than a socket's buffers take
		s.noisy().Must(201, "PUT", fmt.Sprint("/session/", i), `{"subject": "alice", "scopes": [`+strings.Join(scopes, ",")+`]}`)
	}
	text := "GET /records/ HTTP/1.1\r\nHost: dsm\r\nAuthorization: Bearer " + s.Token("noisy") + "\r\n\r\n"
	defer crowd(t, s.address(), 12, func(int) string { return text })()
	awaitMetric(t, s.node, "dsm_connections_cut_total", func(cuts float64) bool { return cuts > 0 })
	awaitMetric(t, s.node, "dsm_request_memory_bytes", func(bytes float64) bool { return bytes <= 64<<20 })
	s.expectService()
	s.noisy().Must(200, "GET", "/records/", "")
}

func TestWithFewDescriptorsTheClusterKeepsItsOwn(t *testing.T) {
	t.Parallel()
	s := newSite(t, 3, 256)
	s.node = s.Leader()
	other := s.Others(s.node)[0]
	s.expectService()
	poll := "GET /expiry/?wait=60 HTTP/1.1\r\nHost: dsm\r\nAuthorization: Bearer " + s.Token("noisy") + "\r\n\r\n"
	for _, text := range []string{"", "GET /healthz HTTP/1.1\r\nHost: dsm\r\n\r\n", poll} {
		defer crowd(t, s.address(), 300, func(int) string { return text })()
		s.expectService()
	}
	for _, address := range []string{s.node.ClusterAddress, s.node.GossipAddress} {
		defer crowd(t, address, 300, func(int) string { return "" })()
	}
	s.expectService()

	// A member that starts again needs new connections, both ways.
	other.Kill()
	other.Start().WaitReady()
	s.expectService()
	awaitWarning(t, other, "node "+s.node.Name+" is closing connections", true)
	if log := s.node.Log(); strings.Contains(log, "too many open files") {
		t.Errorf("the node ran out of descriptors:\n%s", log)
	}
}
