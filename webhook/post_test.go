package webhook

import (
	"crypto/x509"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

func loopbackAllowed() *config.Config {
	cfg := config.Default()
	cfg.Webhooks.AllowNetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	cfg.Webhooks.Timeout = config.Duration(time.Minute)
	return cfg
}

func postOnce(t *testing.T, cfg *config.Config, url string) result {
	p := poster{sockets: egress.NewSockets(2)}
	defer p.close()
	return p.post(t.Context(), cfg, &subscription.Spec{URL: url + "/?token=hunter2"}, "", message{"text/plain", "x"})
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	target := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") })
	url := serve(t, http.RedirectHandler(target, http.StatusTemporaryRedirect).ServeHTTP)
	if r := postOnce(t, loopbackAllowed(), url); r.kind != misconfigured {
		t.Errorf("got %+v", r)
	}
}

func TestTheGuardStopsTheDial(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a refused address was reached") })
	r := postOnce(t, config.Default(), url)
	if r.kind != misconfigured || !strings.Contains(r.cause, "not a public address") {
		t.Errorf("got %+v", r)
	}
}

func TestAReplyIsBoundedInSizeAndTime(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		want    resultKind
	}{
		"endless body": {func(w http.ResponseWriter, r *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 4096))
			}
		}, acknowledged},
		"stalled body": {func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			w.(http.Flusher).Flush()
			<-r.Context().Done()
		}, acknowledged},
		"huge header": {func(w http.ResponseWriter, r *http.Request) { w.Header().Set("X", strings.Repeat("x", 1<<20)) }, transient},
	} {
		if r := postOnce(t, loopbackAllowed(), serve(t, c.handler)); r.kind != c.want {
			t.Errorf("%s: got %+v", name, r)
		}
	}

	impatient := loopbackAllowed()
	impatient.Webhooks.Timeout = config.Duration(20 * time.Millisecond)
	silent := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	if r := postOnce(t, impatient, silent); r.kind != transient {
		t.Errorf("no answer: got %+v", r)
	}
}

func TestCertificatesAreCheckedAndErrorsHideTheURL(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	cfg := loopbackAllowed()
	if r := postOnce(t, cfg, server.URL); r.settled() || !strings.Contains(r.cause, "certificate") || strings.Contains(r.cause, "hunter2") {
		t.Errorf("got %+v", r)
	}
	cfg.Webhooks.RootCAs = x509.NewCertPool()
	cfg.Webhooks.RootCAs.AddCert(server.Certificate())
	if r := postOnce(t, cfg, server.URL); r.kind != acknowledged {
		t.Errorf("with webhooks.ca_file: got %+v", r)
	}
}

func TestOnlyA400AboutTheEventRefusesIt(t *testing.T) {
	for _, c := range []struct {
		format subscription.Format
		status int
		body   string
		want   resultKind
	}{
		{subscription.FormatDSM, 400, "", misconfigured},
		{subscription.FormatLogout, 400, "<html>", declined},
		{subscription.FormatLogout, 400, `{"error":"invalid_request"}`, declined},
		{subscription.FormatCAEP, 400, `{"err":"access_denied"}`, declined},
		{subscription.FormatCAEP, 400, "<html>", declined},
		{subscription.FormatCAEP, 400, `{"err":"invalid_audience"}`, refused},
		{subscription.FormatLogout, 401, "", misconfigured},
		{subscription.FormatCAEP, 400, `{"err":"invalid_request"}`, refused},
		{subscription.FormatCAEP, 400, `{"err":"invalid_key"}`, misconfigured},
		{subscription.FormatCAEP, 400, `{"err":"authentication_failed"}`, misconfigured},
		{subscription.FormatCAEP, 404, "", misconfigured},
	} {
		if got := judge(c.format, c.status, nil, []byte(c.body)); got.kind != c.want {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func FuzzJudge(f *testing.F) {
	f.Add(400, "1", []byte(`{"err":"x\u001b[2J","description":"y"}`))
	f.Add(429, "99999999999", []byte(nil))
	f.Fuzz(func(t *testing.T, status int, retryAfter string, body []byte) {
		r := judge(subscription.FormatCAEP, status, http.Header{"Retry-After": {retryAfter}}, body)
		if strings.ContainsFunc(r.cause, unicode.IsControl) || len(r.cause) > 1000 || r.retryAfter < 0 {
			t.Errorf("got %+v", r)
		}
	})
}

func TestRetriesSlowDownWithinTheirBounds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct {
			result      result
			first, last [2]time.Duration
		}{
			{result{kind: transient}, [2]time.Duration{1, 100e6}, [2]time.Duration{3e9, 10e9}},
			{result{kind: transient, retryAfter: time.Hour}, [2]time.Duration{9e9, 10e9}, [2]time.Duration{9e9, 10e9}},
			{result{kind: misconfigured}, [2]time.Duration{3e9, 5e9}, [2]time.Duration{20e9, 30e9}},
		} {
			var b backoff
			b.fail(time.Now(), c.result)
			first := b.wait()
			for range 100 {
				b.fail(time.Now(), c.result)
			}
			if last := b.wait(); first < c.first[0] || first > c.first[1] || last < c.last[0] || last > c.last[1] {
				t.Errorf("%+v: waits go from %v to %v", c.result, first, last)
			}
		}
	})
}

func TestIdleConnectionsDoNotStarveTheirOwnersOtherSubscriptions(t *testing.T) {
	cfg, sockets := loopbackAllowed(), egress.NewSockets(32)
	spec := &subscription.Spec{URL: serve(t, func(http.ResponseWriter, *http.Request) {})}
	for i := range 100 {
		p := poster{sockets: sockets}
		defer p.close()
		if r := p.post(t.Context(), cfg, spec, "", message{"text/plain", "x"}); r.kind != acknowledged {
			t.Fatalf("subscription %d got %+v", i, r)
		}
	}
}
