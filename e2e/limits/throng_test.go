//go:build linux

package limits

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// readTimeout is how long a node waits for the whole of a request.
const readTimeout = 20 * time.Second

// unfinished is a request whose body of one byte has not come.
func unfinished(method, path, token string) string {
	text := method + " " + path + " HTTP/1.1\r\nHost: dsm\r\nContent-Length: 1\r\n"
	if token != "" {
		text += "Authorization: Bearer " + token + "\r\n"
	}
	return text + "\r\n"
}

// A throng is connections to a site's node that are used for one route after
// another. Between routes they are idle, which a node allows for minutes, so the
// time that it takes to open them does not count against readTimeout.
type throng struct {
	site    *site
	conns   []net.Conn // nil where one must be opened
	answers *bufio.Reader
}

func (s *site) newThrong(count int) *throng {
	th := &throng{site: s, conns: make([]net.Conn, count), answers: bufio.NewReader(nil)}
	s.t.Cleanup(func() {
		for i := range th.conns {
			th.drop(i)
		}
	})
	return th
}

func (th *throng) drop(i int) {
	if th.conns[i] != nil {
		th.conns[i].Close()
		th.conns[i] = nil
	}
}

// fill opens the connections that are missing, and makes each idle with a first request.
func (th *throng) fill() {
	const atOnce = 500 // well within the kernel's queue
	dialer := net.Dialer{Timeout: testkit.Patience, KeepAlive: -1}
	for first := 0; first < len(th.conns); first += atOnce {
		var opened []int
		for i := first; i < min(first+atOnce, len(th.conns)); i++ {
			if th.conns[i] != nil {
				continue
			}
			conn, err := dialer.Dial("tcp", th.site.address())
			testkit.NoError(th.site.t, err)
			_ = conn.(*net.TCPConn).SetLinger(0) // or local ports would run out
			th.conns[i], opened = conn, append(opened, i)
			_, err = io.WriteString(conn, "OPTIONS * HTTP/1.1\r\nHost: dsm\r\n\r\n")
			testkit.NoError(th.site.t, err)
		}
		for _, i := range opened {
			if !th.readAnswer(i) {
				th.site.t.Fatalf("connection %d was not kept open", i)
			}
		}
	}
}

// readAnswer reports whether an answer came, and the connection can be used again.
func (th *throng) readAnswer(i int) bool {
	_ = th.conns[i].SetReadDeadline(time.Now().Add(testkit.Patience))
	th.answers.Reset(th.conns[i])
	answer, err := http.ReadResponse(th.answers, nil)
	if err != nil {
		return false
	}
	defer answer.Body.Close()
	_, err = io.Copy(io.Discard, answer.Body)
	return err == nil && !answer.Close
}

// bytesRead counts all that the node has read, from sockets too.
func (th *throng) bytesRead() int {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", th.site.node.PID()))
	testkit.NoError(th.site.t, err)
	return int(number(th.site.t, string(text), `rchar: (\d+)`))
}

// begin sends the texts in turn, one on each connection, and waits until the node has read them.
func (th *throng) begin(texts ...string) {
	want := th.bytesRead()
	for i, conn := range th.conns {
		n, err := io.WriteString(conn, texts[i%len(texts)])
		testkit.NoError(th.site.t, err)
		want += n
	}
	testkit.NoError(th.site.t, wait.Until(th.site.t.Context(), testkit.Patience, 5*time.Millisecond, func() error {
		if left := want - th.bytesRead(); left > 0 {
			return fmt.Errorf("the node has not read %d bytes", left)
		}
		return nil
	}))
}

// finish sends each request its body, and drops the connections that do not become idle.
func (th *throng) finish() {
	for _, conn := range th.conns {
		_, _ = io.WriteString(conn, "x") // if it fails, so does reading
	}
	for i := range th.conns {
		if !th.readAnswer(i) {
			th.drop(i)
		}
	}
}

// expectServiceBeside keeps a request unfinished on each connection, with the noisy
// realm's token on every second one, from before the default realm is served until
// after. A refusal always fails the test. A round so slow that the node has timed
// requests out shows nothing, and is repeated.
func (th *throng) expectServiceBeside(method, path string) {
	s := th.site
	s.t.Helper()
	texts := []string{unfinished(method, path, ""), unfinished(method, path, s.Token("noisy"))}
	const rounds = 3
	for range rounds {
		th.fill()
		start := time.Now()
		th.begin(texts...)
		s.expectService()
		open, took := int(metric(s.t, s.node, "dsm_connections")), time.Since(start)
		th.finish()
		if open > len(th.conns) { // the scrape has one of its own
			return
		}
		if took < readTimeout {
			s.t.Fatalf("%s %s: after %v, only %d of %d connections were open", method, path, took, open, len(th.conns))
		}
		s.t.Logf("%s %s: the round took %v, and only %d connections outlasted it", method, path, took, open)
	}
	s.t.Fatalf("%s %s: this machine is too busy to begin %d requests within %v", method, path, len(th.conns), readTimeout)
}
