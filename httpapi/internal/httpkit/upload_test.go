package httpkit

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi/internal/routetest"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestARefusalReachesACallerThatIsStillUploading(t *testing.T) {
	t.Parallel()
	handler := New(Config{Auth: routetest.ScopeAsToken{}},
		Route{Method: http.MethodPost, Pattern: "/restore", Scopes: auth.ScopeAdmin, MaxBody: -1, Handler: func(_ http.ResponseWriter, r *Request) error {
			_, _ = io.CopyN(io.Discard, r.Body, 1<<20)
			return Conflict("it does not fit")
		}},
		Route{Method: http.MethodPost, Pattern: "/small", Scopes: auth.ScopeAdmin, Handler: func(_ http.ResponseWriter, r *Request) error {
			return r.Decode(new(struct{}))
		}},
		Route{Method: http.MethodPost, Pattern: "/oauth", Public: true, Handler: WithOAuthErrors(func(http.ResponseWriter, *Request) error {
			return BadClient("who are you")
		})})
	plain, multiplexed := httptest.NewServer(handler), httptest.NewUnstartedServer(handler)
	multiplexed.EnableHTTP2 = true
	multiplexed.StartTLS()
	defer plain.Close()
	defer multiplexed.Close()
	upload := make([]byte, 32<<20) // more than the sockets' buffers take

	for _, c := range []struct{ path, token, want string }{
		{"/restore", "dsm/admin", "it does not fit"},
		{"/restore", "session/read", "needs the scope dsm/admin"},
		{"/restore", "nonsense", "invalid token"},
		{"/restore", "issuer-down", "issuer unavailable"},
		{"/small", "dsm/admin", "the body must be at most"},
		{"/oauth", "nonsense", "who are you"},
		{"/nowhere", "dsm/admin", "no such path"},
	} {
		request := func(base string, body io.Reader) *http.Request {
			req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, base+c.path, body)
			testkit.NoError(t, err)
			req.Header.Set("Authorization", "Bearer "+c.token)
			return req
		}
		expect := func(how string, resp *http.Response, err error) {
			t.Helper()
			var text []byte
			if err == nil {
				text, err = io.ReadAll(resp.Body)
				resp.Body.Close()
			}
			if err != nil || !strings.Contains(string(text), c.want) {
				t.Errorf("%s with %s, %s: got %q (%v), want %q", c.path, c.token, how, text, err, c.want)
			}
		}

		conn, err := net.Dial("tcp", plain.Listener.Addr().String())
		testkit.NoError(t, err)
		var resp *http.Response
		if err = request(plain.URL, bytes.NewReader(upload)).Write(conn); err == nil {
			resp, err = http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // expect does
		}
		expect("sending all before reading", resp, err)
		conn.Close()

		for _, server := range []*httptest.Server{plain, multiplexed} {
			// This upload has no end, so the answer must not wait for one.
			rest, sender := io.Pipe()
			req := request(server.URL, struct {
				io.Reader
				io.Closer
			}{io.MultiReader(bytes.NewReader(upload), rest), sender})
			req.Header.Set("Expect", "100-continue")
			resp, err := server.Client().Do(req) //nolint:bodyclose // expect does
			expect("streaming to "+server.URL, resp, err)
			sender.Close()
		}
	}
}

func TestOnlyAnUploadThatEndsWellLeavesItsConnectionOpen(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(New(Config{Auth: routetest.ScopeAsToken{}}))
	defer server.Close()
	for chunks, answers := range map[string]int{"2\r\n{}\r\n0\r\n\r\n": 2, "2\r\n{}\r\nno size\r\n": 1} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		testkit.NoError(t, err)
		_, err = io.WriteString(conn, "POST /nowhere HTTP/1.1\r\nHost: dsm\r\nTransfer-Encoding: chunked\r\n\r\n"+chunks+
			"GET /next HTTP/1.1\r\nHost: dsm\r\nConnection: close\r\n\r\n")
		testkit.NoError(t, err)
		text, _ := io.ReadAll(conn) // it may end with a reset
		conn.Close()
		if got := strings.Count(string(text), "HTTP/1.1 404"); got != answers {
			t.Errorf("%q got %d answers, want %d", chunks, got, answers)
		}
	}
}
