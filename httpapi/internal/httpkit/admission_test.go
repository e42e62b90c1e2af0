package httpkit

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// nameAsToken takes a token of the form "realm/client".
type nameAsToken struct{}

func (nameAsToken) Authenticate(_ context.Context, token string) (auth.Principal, error) {
	realm, client, _ := strings.Cut(token, "/")
	return auth.Principal{Realm: realm, Caller: client, Scopes: auth.AllScopes}, nil
}

func TestOneClientCannotTakeALaneOrAllTurns(t *testing.T) {
	for _, lane := range []Lane{LaneRead, LaneBulk} {
		synctest.Test(t, func(t *testing.T) {
			var working atomic.Int32
			h := New(Config{Auth: nameAsToken{}, MaxInFlight: 256}, Route{
				Method: "GET", Pattern: "/", Scopes: auth.AllScopes, Lane: lane, Handler: func(_ http.ResponseWriter, r *Request) error {
					if fair.CallerOf(r.Context()).Client == "flood" {
						working.Add(1)
						<-t.Context().Done()
					}
					return nil
				},
			})
			for range 300 {
				go recordAnswerTo(h, "GET /", "Bearer a/flood")
			}
			synctest.Wait()
			for token, want := range map[string]int{"a/flood": 503, "a/neighbour": 200, "b/app": 200} {
				if got := recordAnswerTo(h, "GET /", "Bearer "+token).Code; got != want {
					t.Errorf("%s got %d in lane %d", token, got, lane)
				}
			}
			if want := map[Lane]int32{LaneRead: 256, LaneBulk: costlyTurns}[lane]; working.Load() != want {
				t.Errorf("%d are at work in lane %d, want %d", working.Load(), lane, want)
			}
		})
	}
}

func TestUnfinishedStreamsAreCutWithoutTheirConnection(t *testing.T) {
	conns := fair.NewConns(fair.ConnLimits{Conns: 10, Bytes: 256 << 10})
	server := httptest.NewUnstartedServer(New(Config{MaxInFlight: 1}, Route{Pattern: "/", Public: true, Handler: func(w http.ResponseWriter, r *Request) error {
		if _, err := ReadText(r); err != nil {
			return err
		}
		_, err := fmt.Fprint(w, r.Proto, r.RemoteAddr)
		return err
	}}))
	server.Listener, server.Config.ConnContext, server.EnableHTTP2 = conns.Listen(server.Listener), withConn, true
	server.StartTLS()
	defer server.Close()
	caller := testkit.NewCaller(t, server.URL).Via(server.Client())
	before := caller.Must(200, "POST", "/", "x").Text()

	for range 100 {
		body, never := io.Pipe()
		defer never.Close()
		go func() {
			if resp, err := server.Client().Post(server.URL, "text/plain", body); err == nil {
				resp.Body.Close()
			}
		}()
	}
	testkit.Eventually(t, func() error {
		if stats := conns.Stats(); stats.Cuts == 0 || stats.Bytes > 256<<10 {
			return fmt.Errorf("%+v", stats)
		}
		return caller.Expect(200, "POST", "/", "x")
	})
	if after := caller.Await(200, "POST", "/", "x").Text(); after != before || !strings.HasPrefix(after, "HTTP/2") {
		t.Errorf("the connection was %s, and is %s", before, after)
	}
}

func TestAnIdleConnectionIsNotChargedForItsLastRequest(t *testing.T) {
	conns := fair.NewConns(fair.ConnLimits{Conns: 10, Bytes: 8 << 20, ReadCost: 12, MaxRead: 68 << 10})
	server, err := NewServer(ServerConfig{Handler: New(Config{})})
	testkit.NoError(t, err)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.NoError(t, err)
	go func() { _ = server.Serve(conns.Listen(l)) }()
	defer server.http.Close()
	testkit.NewCaller(t, "http://"+l.Addr().String()).Must(404, "POST", "/", strings.Repeat("unread", 10_000))
	testkit.Eventually(t, func() error {
		if stats := conns.Stats(); stats.Open != 1 || stats.Bytes != 0 {
			return fmt.Errorf("%+v", stats)
		}
		return nil
	})
}

func TestTheSourceIsWhatTheNearestBalancerSays(t *testing.T) {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header["X-Forwarded-For"] = []string{"192.0.2.7", "192.0.2.8, 192.0.2.9"}
	ctx := requestContext{Context: fair.Context{Context: t.Context()}, of: r}
	if got, want := ctx.Value(auth.SourceKey{}), (auth.Source{Address: r.RemoteAddr, ForwardedFor: "192.0.2.9"}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
