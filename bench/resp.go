package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/internal/load"
)

// respServers speak Redis's protocol. The same client loads DSM and Redis.
type respServers struct {
	addresses []string // clients are spread evenly over them
	password  string
	wait      bool // follow each write with WAIT 1
}

func (s respServers) workload(do func(*redisClient, int) error) load.Workload {
	return func(ctx context.Context, i int) (load.Client, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", s.addresses[i%len(s.addresses)])
		if err != nil {
			return nil, err
		}
		r := &redisClient{Conn: conn, in: bufio.NewReaderSize(conn, 16<<10), wait: s.wait, do: do}
		if s.password != "" {
			r.command("AUTH", s.password)
			if err := r.exchange(0); err != nil {
				return nil, errors.Join(err, r.Close())
			}
		}
		return r, nil
	}
}

// get sends pipelined GETs in each request, and requires values of the given size.
func (s respServers) get(names load.Names, pick load.Pick, pipelined, size int) load.Workload {
	return s.workload(func(r *redisClient, n int) error {
		for i := range pipelined {
			r.begin("GET", 1)
			r.key(names, pick(n*pipelined+i))
		}
		if err := r.send(); err != nil {
			return err
		}
		return r.expect(pipelined, size)
	})
}

// A redisClient speaks just enough RESP to be as lean as the HTTP client. In the
// rows that measure a rate, it allocates nothing.
type redisClient struct {
	net.Conn
	in             *bufio.Reader
	out            []byte
	scratch, value []byte
	wait           bool
	do             func(*redisClient, int) error
}

func (r *redisClient) Do(n int) error { return r.do(r, n) }

func appendWord[T string | []byte](b []byte, w T) []byte {
	b = append(strconv.AppendInt(append(b, '$'), int64(len(w)), 10), "\r\n"...)
	return append(append(b, w...), "\r\n"...)
}

func (r *redisClient) begin(name string, arguments int) {
	r.out = appendWord(append(strconv.AppendInt(append(r.out, '*'), int64(1+arguments), 10), "\r\n"...), name)
}

func (r *redisClient) key(names load.Names, n int) {
	r.scratch = names.AppendID(r.scratch[:0], n)
	r.out = appendWord(r.out, r.scratch)
}

func (r *redisClient) command(name string, arguments ...string) {
	r.begin(name, len(arguments))
	for _, a := range arguments {
		r.out = appendWord(r.out, a)
	}
}

func (r *redisClient) set(key, value []byte) {
	r.begin("SET", 4)
	r.out = appendWord(appendWord(appendWord(appendWord(r.out, key), value), "EX"), "7200")
}

// send writes the commands so far, in one piece.
func (r *redisClient) send() error {
	err := r.SetDeadline(time.Now().Add(time.Minute))
	if err == nil {
		_, err = r.Write(r.out)
	}
	r.out = r.out[:0]
	return err
}

// expect reads some replies, and requires of each at least the given count: see readReply.
func (r *redisClient) expect(replies, atLeast int) error {
	for range replies {
		if got, err := readReply(r.in, true); err != nil {
			return err
		} else if got < atLeast {
			return fmt.Errorf("the reply counts %d, and should count %d", got, atLeast)
		}
	}
	return nil
}

// exchange is send, and then expect for each reply.
func (r *redisClient) exchange(atLeast ...int) error {
	err := r.send()
	for _, want := range atLeast {
		if err == nil {
			err = r.expect(1, want)
		}
	}
	return err
}

// exchangeWrites returns once the writes are as durable as the server makes them.
func (r *redisClient) exchangeWrites(writes, atLeast int) error {
	if r.wait {
		r.command("WAIT", "1", "0")
	}
	err := r.send()
	if err == nil {
		err = r.expect(writes, atLeast)
	}
	if err == nil && r.wait {
		err = r.expect(1, 1)
	}
	return err
}

// readString fills into with a reply that is a string of just that length.
func (r *redisClient) readString(into []byte) error {
	line, err := r.in.ReadSlice('\n')
	if err != nil {
		return err
	}
	if n, _ := strconv.Atoi(string(bytes.TrimSpace(line[1:]))); line[0] != '$' || n != len(into) {
		return fmt.Errorf("unexpected reply %q", line)
	}
	if _, err = io.ReadFull(r.in, into); err == nil {
		_, err = r.in.Discard(len("\r\n"))
	}
	return err
}

// readReply returns the value of an integer, or else the length of all the strings in the reply.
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
	case err == nil && kind == '$' && n <= math.MaxInt32:
		_, err = in.Discard(n + len("\r\n"))
		return n, err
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
