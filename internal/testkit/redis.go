package testkit

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

// Redis is one connection in Redis's protocol, for one goroutine at a time.
// Each read and write may take up to Patience.
type Redis struct {
	Conn net.Conn

	t  testing.TB
	in *bufio.Reader
}

// DialRedis connects until the test ends. It does not sign in.
func DialRedis(t testing.TB, address string) *Redis {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	NoError(t, err)
	return NewRedis(t, conn)
}

// NewRedis is DialRedis for a connection that the test has made, as with TLS.
func NewRedis(t testing.TB, conn net.Conn) *Redis {
	t.Cleanup(func() { conn.Close() })
	return &Redis{Conn: conn, t: t, in: bufio.NewReader(conn)}
}

// Reply is a value of RESP2 or RESP3.
type Reply struct {
	// Kind is the first byte of its encoding, and '_' for any null.
	Kind  byte
	Text  string  // of a string, an error or an integer
	Items []Reply // of an array, or a map's keys and values
	// Null is the first byte of a null's encoding, which tells RESP2's from RESP3's.
	Null byte
}

// String shows a reply as tests expect it: +OK, -ERR text, :1, $value, nil,
// [+OK :1] for an array, and {$key $value} for a map.
func (r Reply) String() string {
	switch r.Kind {
	case '_':
		return "nil"
	case '*':
		return fmt.Sprint(r.Items)
	case '%':
		items := fmt.Sprint(r.Items)
		return "{" + items[1:len(items)-1] + "}"
	}
	return string(r.Kind) + r.Text
}

// Field returns the text under a key of a map, in either protocol.
func (r Reply) Field(key string) string {
	for i := 0; i+1 < len(r.Items); i += 2 {
		if r.Items[i].Text == key {
			return r.Items[i+1].Text
		}
	}
	return ""
}

// RedisCommand encodes a command.
func RedisCommand(args ...string) string {
	var b strings.Builder
	fmt.Fprintf(&b, "*%d\r\n", len(args))
	for _, arg := range args {
		fmt.Fprintf(&b, "$%d\r\n%s\r\n", len(arg), arg)
	}
	return b.String()
}

// Send writes bytes as they are, such as several of RedisCommand's.
func (r *Redis) Send(raw string) error {
	_ = r.Conn.SetWriteDeadline(time.Now().Add(Patience)) // it fails only if the write will
	_, err := io.WriteString(r.Conn, raw)
	return err
}

// Receive reads one reply. An error reply is no error.
func (r *Redis) Receive() (Reply, error) {
	_ = r.Conn.SetReadDeadline(time.Now().Add(Patience)) // it fails only if the read will
	return ReadReply(r.in)
}

// ReadReply is Receive for a caller that keeps its own connection and deadlines.
func ReadReply(in *bufio.Reader) (Reply, error) {
	line, err := in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	reply := Reply{Kind: line[0], Text: strings.TrimSuffix(line[1:], "\r\n")}
	if reply.Kind == '_' {
		reply.Null = '_'
	}
	if strings.IndexByte("+-:_", reply.Kind) >= 0 {
		return reply, nil
	}
	n, err := strconv.Atoi(reply.Text)
	switch {
	case err != nil || strings.IndexByte("$=*%", reply.Kind) < 0:
		return reply, fmt.Errorf("%q is no reply", line)
	case n < 0:
		return Reply{Kind: '_', Null: reply.Kind}, nil
	case reply.Kind == '$' || reply.Kind == '=':
		text := make([]byte, n+2)
		_, err = io.ReadFull(in, text)
		return Reply{Kind: reply.Kind, Text: string(text[:n])}, err
	case reply.Kind == '%':
		n *= 2
	}
	reply = Reply{Kind: reply.Kind, Items: make([]Reply, n)}
	for i := 0; i < n && err == nil; i++ {
		reply.Items[i], err = ReadReply(in)
	}
	return reply, err
}

// Try sends one command and reads its reply.
func (r *Redis) Try(args ...string) (Reply, error) {
	if err := r.Send(RedisCommand(args...)); err != nil {
		return Reply{}, err
	}
	return r.Receive()
}

// Do is Try that ends the test if the connection fails.
func (r *Redis) Do(args ...string) Reply {
	r.t.Helper()
	reply, err := r.Try(args...)
	if err != nil {
		r.t.Fatalf("%.80q: %v", args, err)
	}
	return reply
}

// Text returns a command's reply, and ends the test unless that is a bulk string.
func (r *Redis) Text(args ...string) string {
	r.t.Helper()
	return r.Want("$...", args...).Text
}

// Want ends the test unless a command's reply, as Reply.String shows it, is want.
// A want that ends in "..." is a prefix.
func (r *Redis) Want(want string, args ...string) Reply {
	r.t.Helper()
	reply := r.Do(args...)
	if !reply.Is(want) {
		r.t.Fatalf("%.80q: got %.300q, want %.300q", args, reply.String(), want)
	}
	return reply
}

// WantNext is Want for the replies to what was sent with Send.
func (r *Redis) WantNext(wants ...string) {
	r.t.Helper()
	for i, want := range wants {
		if reply, err := r.Receive(); err != nil || !reply.Is(want) {
			r.t.Fatalf("reply %d: got %.300q, %v; want %.300q", i, reply.String(), err, want)
		}
	}
}

// Is compares a reply as Want does.
func (r Reply) Is(want string) bool {
	if prefix, ok := strings.CutSuffix(want, "..."); ok {
		return strings.HasPrefix(r.String(), prefix)
	}
	return r.String() == want
}
