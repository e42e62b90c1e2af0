// Package resp is the harness's connection to a node's store. It never retries
// or reconnects, so each command is one attempt.
package resp

import (
	"bufio"
	"context"
	"io"
	"net"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// Reply is one value of Redis's protocol.
type Reply = testkit.Reply

// A Conn is for one goroutine at a time. After an error it is fit only to be closed.
type Conn struct {
	net.Conn
	in *bufio.Reader
}

// Dial connects, and sets the connection's deadline.
func Dial(ctx context.Context, address string, deadline time.Time) (*Conn, error) {
	conn, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	_ = conn.SetDeadline(deadline) // it fails only if the first write will
	return &Conn{Conn: conn, in: bufio.NewReader(conn)}, nil
}

// Do sends the commands together, and returns a reply for each. An error reply is no error.
func (c *Conn) Do(commands ...[]string) ([]Reply, error) {
	var text strings.Builder
	for _, command := range commands {
		text.WriteString(testkit.RedisCommand(command...))
	}
	_, err := io.WriteString(c, text.String())
	replies := make([]Reply, len(commands))
	for i := 0; i < len(replies) && err == nil; i++ {
		replies[i], err = testkit.ReadReply(c.in)
	}
	return replies, err
}
