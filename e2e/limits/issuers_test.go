//go:build linux

package limits

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// stalling is a server that answers with text, and then neither says more nor hangs up.
type stalling struct {
	url            string
	calls, hangUps atomic.Int32
}

func newStalling(t *testing.T, text string) *stalling {
	s := new(stalling)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		s.calls.Add(1)
		_, _ = io.WriteString(conn, text)
		_, _ = io.Copy(io.Discard, conn)
		s.hangUps.Add(1)
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *stalling) awaitHangUp(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if s.hangUps.Load() == 0 {
			return fmt.Errorf("the node has ended none of %d calls", s.calls.Load())
		}
		return nil
	})
}

const switching = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"

func introspecting(realm, issuer string) string {
	return fmt.Sprintf("  %s: {issuers: [{issuer: %q, audience: dsm, introspection: {client_id: %s, client_secret: %s, cache: 100ms}}]}\n",
		realm, issuer, authtest.IntrospectionClient, authtest.IntrospectionSecret)
}

func activate(issuer *authtest.Issuer, token string) string {
	issuer.Describe(token, issuer.AccessClaims().With(authtest.Claims{"active": true}))
	return token
}

func TestIssuersDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	good := authtest.NewIssuer(t)
	config := "realms:\n" + introspecting("z", good.URL)
	var odd []*stalling
	for i, text := range []string{"", switching, "HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n{"} {
		odd = append(odd, newStalling(t, text))
		config += introspecting(fmt.Sprint("a", i), odd[i].url)
	}
	node := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: config}).Nodes[0]
	node.As(activate(good, "opaque")).Must(404, "GET", "/session/x", "")
	node.As("junk").Must(503, "GET", "/session/x", "")
	for _, issuer := range odd {
		issuer.awaitHangUp(t)
	}
}

func TestJunkTokensAreRationedAndGoodOnesPass(t *testing.T) {
	t.Parallel()
	issuer := authtest.NewIssuer(t)
	node := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Config: "realms:\n" + introspecting("z", issuer.URL)}).Nodes[0]
	known := activate(issuer, "token-known0")
	node.As(known).Must(404, "GET", "/session/x", "")

	start := time.Now()
	ctx, stop := context.WithCancel(t.Context())
	var junk sync.WaitGroup
	defer junk.Wait()
	defer stop()
	for sender := range 20 {
		junk.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				_, _ = node.As(fmt.Sprintf("junk-%02d-%04d", sender, i)).Try("GET", "/session/x", "") // as long as a good one
			}
		})
	}
	testkit.Eventually(t, func() error {
		if n := issuer.Requests("/introspect"); n < 150 {
			return fmt.Errorf("only %d introspections", n)
		}
		return nil
	})
	const fresh = 4
	for i := range fresh {
		node.As(activate(issuer, fmt.Sprint("token-fresh", i))).Must(404, "GET", "/session/x", "")
		node.As(known).Must(404, "GET", "/session/x", "")
	}
	if got, most := issuer.Requests("/introspect"), 1+2*fresh+100+int(50*time.Since(start).Seconds())+1; got > most {
		t.Errorf("the issuer was asked %d times; want %d at most", got, most)
	}
}
