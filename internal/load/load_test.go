package load

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

type clientFunc func(n int) error

func (f clientFunc) Do(n int) error { return f(n) }
func (clientFunc) Close() error     { return nil }

func mustRun(t *testing.T, plan Plan, do clientFunc) *Result {
	t.Helper()
	r, err := Run(t.Context(), plan, func(context.Context, int) (Client, error) { return do, nil })
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestClosedLoopKeepsOutcomesApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := mustRun(t, Plan{Clients: 4, Duration: time.Second}, func(n int) error {
			time.Sleep(10 * time.Millisecond)
			return []error{nil, nil, fmt.Errorf("%w: busy", ErrRefused), io.EOF}[n%4]
		})
		if r.Sent != 400 || r.PerSecond() != 200 || r.Refused.Count() != 100 || r.Failed() != 100 ||
			r.OK.Quantile(0.5) != 10*time.Millisecond || r.FirstError == nil {
			t.Errorf("sent %d, %v/s, refused %d, failed %d, median %v", r.Sent, r.PerSecond(), r.Refused.Count(), r.Failed(), r.OK.Quantile(0.5))
		}
	})
}

func TestFixedRateChargesAStallToTheRequestsBehindIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := mustRun(t, Plan{Clients: 1, Count: 1000, Rate: 100}, func(n int) error {
			if n == 500 {
				time.Sleep(2 * time.Second)
			}
			return nil
		})
		// Of the 200 requests that were held up, half waited a second or more.
		if p90 := r.OK.Quantile(0.9); r.Sent != 1000 || r.OK.Quantile(0.75) != 0 || p90 < time.Second || p90 > 1010*time.Millisecond {
			t.Errorf("sent %d, p75 %v, p90 %v", r.Sent, r.OK.Quantile(0.75), p90)
		}
		if r.LongestGap != 2010*time.Millisecond {
			t.Errorf("longest gap %v", r.LongestGap)
		}
	})
}

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	var h Histogram
	all := make([]time.Duration, 1000)
	for i := range all {
		all[i] = time.Duration(rng.Int64() >> rng.IntN(63))
		h.Add(all[i])
	}
	slices.Sort(all)
	for i, want := range all {
		if got := h.Quantile((float64(i) + 0.5) / 1000); got < want || got-want > want/100 {
			t.Fatalf("quantile %d is %d, want %d", i, got, want)
		}
	}
}

func TestNamesLookLikeTheWorkloadOfTheTargets(t *testing.T) {
	names := NewNames()
	if len(names.ID(7)) != 36 || len(names.Subject(7)) != 36 || names.ID(6) == names.ID(7) ||
		names.Subject(6) != names.Subject(8) || names.Subject(8) == names.Subject(9) {
		t.Errorf("id %q, subject %q", names.ID(7), names.Subject(7))
	}
}

func TestClientFollowsAServerThatChunksClosesAndRefuses(t *testing.T) {
	names := NewNames()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch strings.TrimPrefix(r.URL.Path, "/dsm/session/") {
		case names.ID(0):
			fmt.Fprint(w, strings.Repeat("long", 5000))
		case names.ID(1):
			w.Header().Set("Connection", "close")
		case names.ID(2):
			w.WriteHeader(http.StatusServiceUnavailable)
		case names.ID(3):
			w.WriteHeader(http.StatusGone)
		}
	}))
	server.StartTLS()
	defer server.Close()
	target := Target{
		URLs: []string{server.URL + "/dsm"}, TLS: server.Client().Transport.(*http.Transport).TLSClientConfig,
		Token: func(context.Context) (string, error) { return "token", nil },
	}
	r, err := Run(t.Context(), Plan{Clients: 1, Count: 5}, target.Check(names, InOrder))
	if err != nil {
		t.Fatal(err)
	}
	if r.OK.Count() != 3 || r.Refused.Count() != 1 || r.Failed() != 1 || !errors.Is(r.FirstError, ErrRefused) {
		t.Errorf("%d ok, %d refused, %d failed, first error %v", r.OK.Count(), r.Refused.Count(), r.Failed(), r.FirstError)
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add("HTTP/1.1 200 OK\r\nContent-Length: 2\r\nConnection: close\r\n\r\n{}")
	f.Add("HTTP/1.1 503 Busy\r\ntransfer-encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n")
	f.Add("HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		var a answer
		if err := a.read(bufio.NewReader(strings.NewReader(text))); err == nil && len(a.body) > len(text) {
			t.Fatalf("read a body of %d bytes from %d", len(a.body), len(text))
		}
	})
}
