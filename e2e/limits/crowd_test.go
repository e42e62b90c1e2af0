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

var (
	crowdSize   = flag.Int("crowd", 50, "how many unfinished requests to keep open at each route")
	crowdRoutes = flag.String("routes", "", "a pattern that picks the routes for those requests")
)

func TestUnfinishedRequestsAtEachRouteKeepNobodyOut(t *testing.T) {
	t.Parallel()
	// Go has raised this process's limit as far as it goes, and the node's is the same.
	if room := fair.ProcessDescriptors().Clients; room < *crowdSize+100 {
		t.Fatalf("the hard limit on open files leaves room for %d connections; raise it", room)
	}
	routes := testcluster.Start(t, testcluster.Options{Voters: 1}).Nodes[0].Server().Routes()
	s := newSite(t, 1, 0)
	s.expectService()
	before, throng, tried := peakMiB(t, s.node), s.newThrong(*crowdSize), 0
	for _, route := range routes {
		if !regexp.MustCompile(*crowdRoutes).MatchString(route.Name()) {
			continue
		}
		tried++
		path := regexp.MustCompile(`\{.*?\}`).ReplaceAllString(route.Pattern, "x")
		throng.expectServiceBeside(cmp.Or(route.Method, "POST"), path)
		if testing.Verbose() {
			t.Logf("%s: the peak is %d MiB", route.Name(), peakMiB(t, s.node))
		}
	}
	if tried == 0 {
		t.Fatalf("no route matches %q", *crowdRoutes)
	}
	grown := peakMiB(t, s.node) - before
	t.Logf("%d requests at each of %d routes: the node's peak memory grew by %d MiB", *crowdSize, tried, grown)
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
	throng := newSite(t, 1, 0).newThrong(count)
	throng.expectServiceBeside("POST", "/oidc/backchannel-logout")
	throng.expectServiceBeside("POST", "/oauth/token")
}

func TestLargeHeadsFitUnderASmallCeiling(t *testing.T) {
	t.Parallel()
	const ceilingMiB = 64 // these heads take three times that if all are kept
	s := newSiteWithin(t, 1, 0, fmt.Sprint(ceilingMiB, "MiB"))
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
		t.Logf("%.20s: the node's peak memory has grown from %d to %d MiB", text, before, peakMiB(t, s.node))
	}
	if peak := peakMiB(t, s.node); peak >= ceilingMiB {
		t.Errorf("the node has had %d MiB; want under %d", peak, ceilingMiB)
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
