package egress

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// ErrNoSocket means that a caller has its share of the outgoing connections open.
var ErrNoSocket = errors.New("too many outgoing connections are open; raise the node's limit on open files")

// NewSockets returns the pool for outgoing connections that may take so many descriptors in all.
func NewSockets(descriptors int) *fair.Pool { return fair.NewPool(max(descriptors/2, 1)) }

// NewTransport returns a transport each of whose connections takes a place of
// the caller's in sockets. net/http goes on connecting after the request that
// wanted the connection has ended, so the dialer's Timeout, which must be set,
// also bounds the TLS handshake.
func NewTransport(dialer *net.Dialer, sockets *fair.Pool, caller fair.Caller) *http.Transport {
	return &http.Transport{
		TLSHandshakeTimeout: dialer.Timeout,
		IdleConnTimeout:     time.Minute,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			place, ok := sockets.Take(caller)
			if !ok {
				return nil, ErrNoSocket
			}
			conn, err := dialer.DialContext(ctx, network, address)
			if err != nil {
				place.Leave()
				return nil, err
			}
			return &socket{Conn: conn, leave: sync.OnceFunc(place.Leave)}, nil
		},
	}
}

type socket struct {
	net.Conn
	leave func()
}

func (s *socket) Close() error {
	defer s.leave()
	return s.Conn.Close()
}
