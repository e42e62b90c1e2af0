package httpkit

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/certificate"
)

const (
	readHeaderTimeout = 10 * time.Second
	readTimeout       = 20 * time.Second
	writeTimeout      = 30 * time.Second
	// idleTimeout outlasts those of common clients and load balancers, so that
	// they close first and never send into a connection that is closing.
	idleTimeout    = 11 * time.Minute
	maxHeaderBytes = 64 << 10
	// These bound what HTTP/2 buffers on a connection before a handler has seen it.
	maxFrameBytes  = 16 << 10
	maxUnreadBytes = 256 << 10
)

// ServerConfig describes a Server.
type ServerConfig struct {
	Handler http.Handler
	// TLSCert and TLSKey name PEM files, which are read again when they change.
	// Without them the server speaks plain HTTP.
	TLSCert, TLSKey string
	Logger          *slog.Logger
}

// Server is an HTTP server with DSM's timeouts and limits.
type Server struct {
	http         *http.Server
	secure       bool
	beginClosing func()
}

// NewServer fails if the certificate cannot be used.
func NewServer(cfg ServerConfig) (*Server, error) {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	closing := make(chan struct{})
	base := context.WithValue(context.Background(), closingKey{}, closing)
	s := &Server{
		secure:       cfg.TLSCert != "" || cfg.TLSKey != "",
		beginClosing: sync.OnceFunc(func() { close(closing) }),
		http: &http.Server{
			Handler:           cfg.Handler,
			ReadHeaderTimeout: readHeaderTimeout,
			ReadTimeout:       readTimeout,
			WriteTimeout:      writeTimeout,
			IdleTimeout:       idleTimeout,
			MaxHeaderBytes:    maxHeaderBytes,
			BaseContext:       func(net.Listener) context.Context { return base },
			ConnContext:       withConn,
			ConnState:         noteIdle,
			HTTP2:             &http.HTTP2Config{MaxReadFrameSize: maxFrameBytes, MaxReceiveBufferPerConnection: maxUnreadBytes, WriteByteTimeout: writeTimeout},
			ErrorLog:          slog.NewLogLogger(quietHandshakes{cfg.Logger.Handler()}, slog.LevelWarn),
		},
	}
	if s.secure {
		var err error
		if s.http.TLSConfig, err = certificate.Serve(cfg.TLSCert, cfg.TLSKey, cfg.Logger); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Serve answers requests on l, and returns nil as soon as Shutdown is called.
func (s *Server) Serve(l net.Listener) error {
	var err error
	if s.secure {
		err = s.http.ServeTLS(l, "", "")
	} else {
		err = s.http.Serve(l)
	}
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}

// Shutdown stops accepting, ends long polls and waits for requests in
// progress. When ctx ends first, it cuts them off and returns ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	s.beginClosing()
	err := s.http.Shutdown(ctx)
	if err != nil {
		_ = s.http.Close() // the listeners are closed already
	}
	return err
}

// quietHandshakes turns net/http's lines about failed handshakes, which any
// port scan or TCP probe causes, into debug lines.
type quietHandshakes struct{ slog.Handler }

func (h quietHandshakes) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "http: TLS handshake error") {
		if record.Level = slog.LevelDebug; !h.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return h.Handler.Handle(ctx, record)
}
