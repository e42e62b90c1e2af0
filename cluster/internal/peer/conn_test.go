package peer

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const (
	patience = time.Second
	// A slowReader takes over twice the patience to read a message.
	messageSize = 25 * readStep
	readStep    = 16 << 10
)

// networkTo returns a network on which every node is at addr.
func networkTo(t *testing.T, node string, addr net.Addr) *Network {
	n, err := Listen(Config{
		Listen: "127.0.0.1:0", Node: node, Cluster: "c", Seeds: [][]byte{bytes.Repeat([]byte{1}, 32)}, DialTimeout: time.Minute,
		Resolve: func(string) (string, bool) { return addr.String(), true }, Logger: slog.New(slog.DiscardHandler),
	})
	testkit.NoError(t, err)
	t.Cleanup(n.Close)
	return n
}

// slowReader echoes a message once it has read all of it. To the sender it looks
// like a slow link with large buffers.
func slowReader(conn net.Conn) {
	var message bytes.Buffer
	for message.Len() < messageSize {
		time.Sleep(100 * time.Millisecond)
		if _, err := io.CopyN(&message, conn, readStep); err != nil {
			return
		}
	}
	_, _ = conn.Write(message.Bytes())
}

func exchange(conn net.Conn) error {
	message := bytes.Repeat([]byte("0123456789abcdef"), messageSize/16)
	if _, err := conn.Write(message); err != nil {
		return err
	}
	echo := make([]byte, messageSize)
	if _, err := io.ReadFull(conn, echo); err != nil {
		return err
	}
	if !bytes.Equal(echo, message) {
		return errors.New("the echo differs")
	}
	return nil
}

func exchangeWith(t *testing.T, server net.Addr) error {
	conn, err := networkTo(t, "client", server).Dial(t.Context(), "server", Calls)
	testkit.NoError(t, err)
	defer conn.Close()
	defer conn.Expect(patience)()
	return exchange(conn)
}

func serving(t *testing.T, handle Handler) *Network {
	t.Parallel()
	server := networkTo(t, "server", nil)
	server.Serve(map[Protocol]Handler{Calls: handle})
	return server
}

func TestAConnectionLastsWhileBytesMove(t *testing.T) {
	server := serving(t, func(conn *Accepted) { slowReader(conn) })
	testkit.NoError(t, exchangeWith(t, server.Addr()))
}

func TestASilentConnectionIsGivenUp(t *testing.T) {
	server := serving(t, func(*Accepted) { <-t.Context().Done() })
	if err := exchangeWith(t, server.Addr()); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
}

// The first release offers each protocol under its plain name, and knows no frames.
func TestAnOlderReleaseIsServedAPlainStream(t *testing.T) {
	server := serving(t, func(conn *Accepted) { slowReader(conn) })
	conn, err := tls.Dial("tcp", server.Addr().String(), networkTo(t, "client", nil).creds.config("server", string(Calls)))
	testkit.NoError(t, err)
	defer conn.Close()
	testkit.NoError(t, exchange(conn))
}

func TestAnOlderReleaseIsGivenTimeForWhatItWasSent(t *testing.T) {
	t.Parallel()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", networkTo(t, "server", nil).creds.config("", string(Calls)))
	testkit.NoError(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			slowReader(conn)
		}
	}()
	testkit.NoError(t, exchangeWith(t, listener.Addr()))
}
