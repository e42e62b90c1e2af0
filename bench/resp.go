package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"strconv"
	"time"
)

// A redisClient speaks just enough RESP to be as lean as the client that loads DSM.
type redisClient struct {
	net.Conn
	in      *bufio.Reader
	out     []byte
	scratch []byte
	do      func(*redisClient, int) error
}

func dialRedis(ctx context.Context, address string, do func(*redisClient, int) error) (*redisClient, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return &redisClient{Conn: conn, in: bufio.NewReader(conn), do: do}, nil
}

func (r *redisClient) Do(n int) error { return r.do(r, n) }

func (r *redisClient) begin(words int) {
	r.out = append(strconv.AppendInt(append(r.out, '*'), int64(words), 10), "\r\n"...)
}

func (r *redisClient) word(w []byte) {
	r.out = append(strconv.AppendInt(append(r.out, '$'), int64(len(w)), 10), "\r\n"...)
	r.out = append(append(r.out, w...), "\r\n"...)
}

func (r *redisClient) command(words ...string) {
	r.begin(len(words))
	for _, w := range words {
		r.word([]byte(w))
	}
}

// exchange sends the commands in one write, and requires of each reply at least
// the given count.
func (r *redisClient) exchange(atLeast ...int) error {
	err := r.SetDeadline(time.Now().Add(30 * time.Second))
	if err == nil {
		_, err = r.Write(r.out)
	}
	r.out = r.out[:0]
	for _, want := range atLeast {
		if err != nil {
			break
		}
		var got int
		if got, err = readReply(r.in, true); err == nil && got < want {
			err = fmt.Errorf("the reply counts %d, and should count %d", got, want)
		}
	}
	return err
}

// readReply returns the value of an integer, or else the number of strings in the reply.
func readReply(in *bufio.Reader, outermost bool) (count int, err error) {
	line, err := in.ReadSlice('\n')
	if err != nil || line[0] == '+' {
		return 0, err
	}
	n, err := strconv.Atoi(string(bytes.TrimSpace(line[1:])))
	switch kind := line[0]; {
	case err == nil && kind == ':':
		return n, nil
	case err == nil && kind == '$' && n < 0:
		return 0, nil
	case err == nil && kind == '$':
		_, err = in.Discard(n + len("\r\n"))
		return 1, err
	case err == nil && kind == '*' && outermost:
		for ; n > 0 && err == nil; n-- {
			var one int
			one, err = readReply(in, false)
			count += one
		}
		return count, err
	default:
		return 0, fmt.Errorf("unexpected reply %q", line)
	}
}
