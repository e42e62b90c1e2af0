package load

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// The server answers nothing until it has every request, and then not the last of each connection.
func TestAFloodDoesNotWaitForAnswers(t *testing.T) {
	const connections, each = 2, 10
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.NoError(t, err)
	var servers sync.WaitGroup
	defer servers.Wait()
	defer listener.Close()
	for range connections {
		servers.Go(func() {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			defer conn.Close()
			in := bufio.NewReader(conn)
			for range each {
				r, err := http.ReadRequest(in)
				if err != nil {
					return
				}
				_, _ = io.Copy(io.Discard, r.Body)
			}
			for i := range each - 1 {
				_, _ = io.WriteString(conn, "HTTP/1.1 "+[]string{"201", "503", "503"}[i%3]+" x\r\nContent-Length: 0\r\n\r\n")
			}
		})
	}
	target := Target{URLs: []string{"http://" + listener.Addr().String()}, Token: func(context.Context) (string, error) { return "t", nil }}
	r, _, err := target.Flood(t.Context(), Plan{Clients: connections, Rate: 160, Duration: time.Second / 8}, NewNames())
	testkit.NoError(t, err)
	if r.Sent != 20 || r.OK.Count() != 6 || r.Refused.Count() != 12 || r.Failed() != 2 || r.OK.Quantile(1) < 100*time.Millisecond {
		t.Errorf("sent %d: %d accepted, the slowest after %v, and %d refused", r.Sent, r.OK.Count(), r.OK.Quantile(1), r.Refused.Count())
	}
}
