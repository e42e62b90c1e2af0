package load

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// answerLimit is far beyond the time in which a node answers or gives up.
	answerLimit = 30 * time.Second
	maxBody     = 8 << 20
	redialPause = 10 * time.Millisecond
)

// An httpConn speaks just enough HTTP/1.1 to send requests and read answers on
// one connection, which it opens again after a failure.
type httpConn struct {
	ctx  context.Context // ends the connection
	url  *url.URL
	tls  *tls.Config
	conn net.Conn
	stop func() bool // cancels the closing of conn by ctx
	in   *bufio.Reader
	answer
}

func dialHTTP(ctx context.Context, base string, config *tls.Config) (*httpConn, error) {
	u, err := url.Parse(base)
	if err != nil {
		return nil, err
	}
	c := &httpConn{ctx: ctx, url: u, tls: config, in: bufio.NewReader(nil)}
	return c, c.dial()
}

func (c *httpConn) dial() error {
	plain := &net.Dialer{Timeout: answerLimit}
	dial := plain.DialContext
	if c.url.Scheme == "https" {
		config := cmp.Or(c.tls, &tls.Config{}).Clone()
		config.NextProtos = []string{"http/1.1"}
		dial = (&tls.Dialer{NetDialer: plain, Config: config}).DialContext
	}
	conn, err := dial(c.ctx, "tcp", net.JoinHostPort(c.url.Hostname(), cmp.Or(c.url.Port(), c.url.Scheme)))
	if err != nil {
		return err
	}
	c.conn, c.stop = conn, context.AfterFunc(c.ctx, func() { _ = conn.SetDeadline(time.Now().Add(cancelGrace)) })
	c.in.Reset(conn)
	return nil
}

// cancelGrace lets a request that is under way when its run is cancelled finish.
const cancelGrace = time.Second

func (c *httpConn) Close() error {
	if c.conn == nil {
		return nil
	}
	conn := c.conn
	c.conn = nil
	c.stop()
	return conn.Close()
}

// roundTrip sends a whole request, and leaves the answer in c.answer.
func (c *httpConn) roundTrip(request []byte) error {
	if c.conn == nil {
		if err := c.dial(); err != nil {
			wait.Sleep(c.ctx, redialPause) // or a node that is down would be dialled in a tight loop
			return err
		}
	}
	err := c.conn.SetDeadline(time.Now().Add(answerLimit))
	if err == nil {
		_, err = c.conn.Write(request)
	}
	if err == nil {
		err = c.read(c.in)
	}
	if err != nil || c.closing {
		_ = c.Close() // it is of no more use
	}
	return err
}

// An answer is an HTTP response. Its buffer is used again by the next read.
type answer struct {
	status  int
	body    []byte
	closing bool
}

var errNotHTTP = errors.New("the answer is not HTTP/1.1 with a body of known length")

func (a *answer) read(in *bufio.Reader) error {
	line, err := in.ReadSlice('\n')
	if err != nil {
		return fmt.Errorf("read answer: %w", err)
	}
	code, ok := bytes.CutPrefix(line, []byte("HTTP/1.1 "))
	if a.status, err = strconv.Atoi(string(code[:min(3, len(code))])); !ok || err != nil {
		return errNotHTTP
	}
	length, chunked, err := a.readHeader(in)
	switch {
	case err != nil:
	case chunked:
		err = a.readChunks(in)
	case length < 0 || length > maxBody:
		return errNotHTTP
	default:
		a.body = slices.Grow(a.body[:0], length)[:length]
		_, err = io.ReadFull(in, a.body)
	}
	if err != nil {
		return fmt.Errorf("read answer: %w", err)
	}
	return nil
}

// readHeader returns a length of -1 if none is given.
func (a *answer) readHeader(in *bufio.Reader) (length int, chunked bool, err error) {
	length, a.closing = -1, false
	for err == nil {
		var line []byte
		if line, err = in.ReadSlice('\n'); len(line) <= len("\r\n") {
			break
		}
		if value, ok := field(line, "Content-Length:"); ok {
			length, err = strconv.Atoi(string(value))
		} else if value, ok := field(line, "Connection:"); ok {
			a.closing = bytes.EqualFold(value, []byte("close"))
		} else if _, ok := field(line, "Transfer-Encoding:"); ok {
			chunked = true
		}
	}
	return length, chunked, err
}

func field(line []byte, name string) (value []byte, ok bool) {
	if len(line) < len(name) || line[len(name)-1] != ':' || !bytes.EqualFold(line[:len(name)], []byte(name)) {
		return nil, false
	}
	return bytes.TrimSpace(line[len(name):]), true
}

func (a *answer) readChunks(in *bufio.Reader) error {
	body := bytes.NewBuffer(a.body[:0])
	if n, err := body.ReadFrom(io.LimitReader(httputil.NewChunkedReader(in), maxBody)); err != nil || n == maxBody {
		return cmp.Or(err, errNotHTTP)
	}
	a.body = body.Bytes()
	_, _, err := new(answer).readHeader(in) // the trailer
	return err
}

// expect returns an error unless the answer has this status and its body holds text.
func (a *answer) expect(status int, text string) error {
	const shown = 200
	switch {
	case a.status == status && bytes.Contains(a.body, []byte(text)):
		return nil
	case a.status == http.StatusServiceUnavailable || a.status == http.StatusTooManyRequests:
		if !bytes.Contains(a.body, []byte("outcome_unknown")) {
			return fmt.Errorf("%w: %d %.*s", ErrRefused, a.status, shown, bytes.TrimSpace(a.body))
		}
	}
	return fmt.Errorf("unexpected answer: %d %.*s", a.status, shown, bytes.TrimSpace(a.body))
}
