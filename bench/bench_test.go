package main

import (
	"bufio"
	"context"
	"encoding/xml"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/storekey"
)

func TestTargetsFollowTheRatioOfMedians(t *testing.T) {
	var r report
	ours := figure{Name: nameDSM, Samples: []float64{90_000, 30_049, 10}}
	r.chart("Checks <all>", perSecond, ours, atLeast(3, single("a", 10_000)), atLeast(3.1, single("b", 10_000)), beside(single("c", 60_000)))
	r.add("Latency", ms, figure{Name: nameDSM, Samples: []float64{1, 4}}, noMoreThan(2), atMost(1.25, figure{"a", []float64{2, 2}, "at home"}))
	want := `| Checks <all> | 30,000/s (10–90,000) | a: 10,000/s | 3 × | ≥ 3 × | met |
|  |  | b: 10,000/s | 3 × | ≥ 3.1 × | **missed** |
|  |  | c: 60,000/s | 0.501 × |  |  |
| Latency | 2.5 ms (1–4) |  |  | ≤ 2 ms | **missed** |
|  |  | a at home: 2 ms (2–2) | 1.25 × (0.5–2) | ≤ 1.25 × | met |
`
	if got := r.markdown(); !strings.HasSuffix(got, want) {
		t.Errorf("got\n%s\nwant it to end with\n%s", got, want)
	}
	var chart struct {
		Rects []struct{} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(r.svg()), &chart); err != nil || len(chart.Rects) != 5 {
		t.Errorf("the chart has %d rectangles, want a background and four bars: %v", len(chart.Rects), err)
	}
}

func TestAPeerIsMeasuredInItsBestWay(t *testing.T) {
	l := lab{options: options{rounds: 2}}
	ways := []way[float64]{{"slowly", 1}, {"quickly", 3}, {"fairly", 2}}
	f, err := l.inTurn(t.Context(), best(ways, func(rate float64) trial {
		return trial{name: "peer", measure: func(context.Context) (float64, error) { return rate, nil }}
	}))
	if err != nil || f[0].label() != "peer quickly" || !slices.Equal(f[0].Samples, []float64{3, 3}) {
		t.Errorf("got %+v, %v", f, err)
	}
}

func TestAValueHoldsItsLinkAndChangesOnlyWithItsVersion(t *testing.T) {
	v := values{links: []byte(strings.Repeat("a", storekey.LinkLength) + strings.Repeat("b", storekey.LinkLength))}
	first := string(v.appendValue(nil, 1, 0))
	if len(first) != valueBytes || !strings.Contains(first, `"`+string(v.link(1))+`"`) ||
		first != string(v.appendValue(nil, 1, 0)) || first == string(v.appendValue(nil, 1, 7)) || len(v.appendValue(nil, 1, 1<<63)) != valueBytes {
		t.Errorf("the value is %q", first)
	}
}

func TestProxyDelaysBothWays(t *testing.T) {
	const roundTrip = 80 * time.Millisecond
	server, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	go func() {
		if conn, err := server.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn)
		}
	}()
	var l lab
	defer l.stopAll()
	proxies, err := l.delayed([]string{server.Addr().String()}, roundTrip)
	if err != nil {
		t.Fatal(err)
	}
	conn, err := net.Dial("tcp", proxies[0])
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	start := time.Now()
	if _, err := io.WriteString(conn, "ping\n"); err != nil {
		t.Fatal(err)
	}
	if echo, err := bufio.NewReader(conn).ReadString('\n'); echo != "ping\n" || time.Since(start) < roundTrip {
		t.Errorf("read %q after %v: %v", echo, time.Since(start), err)
	}
}

func FuzzReadReply(f *testing.F) {
	for _, reply := range []string{"+OK\r\n", ":2\r\n", "*2\r\n$1\r\na\r\n$-1\r\n", "-ERR no\r\n", "*999999999999\r\n*1\r\n"} {
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, reply string) {
		n, err := readReply(bufio.NewReader(strings.NewReader(reply)), true)
		if err == nil && !strings.Contains(reply, ":") && n > len(reply) {
			t.Fatalf("counted %d bytes in %q", n, reply)
		}
	})
}
