package server

import (
	"context"
	"fmt"
	"net"

	"github.com/dsm-cluster/dsm/internal/certificate"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/resp"
)

// listeners are a node's ports for clients. redis is nil without node.redis_listen.
type listeners struct{ http, redis net.Listener }

func listen(node config.Node) (l listeners, err error) {
	if l.http, err = net.Listen("tcp", node.Listen); err != nil {
		return l, fmt.Errorf("node.listen: %w", err)
	}
	if node.RedisListen == "" {
		return l, nil
	}
	if l.redis, err = resp.Listen(node.RedisListen); err != nil {
		l.close()
		return l, fmt.Errorf("node.redis_listen: %w", err)
	}
	return l, nil
}

func (l listeners) close() {
	l.http.Close()
	if l.redis != nil {
		l.redis.Close()
	}
}

// newRedis returns the server of node.redis_listen. A node without that has one
// too, which never serves, so that all nodes have the same metrics.
func (s *Server) newRedis(parts *built, version string) (_ *resp.Server, err error) {
	node := s.config.Load().Node
	times := metrics.NewRedisTimes()
	cfg := resp.Config{
		Store: parts.store, Auth: parts.authenticator, Config: s.config.Load, Conns: parts.conns,
		Observe: times.Observe, Logger: s.log, Version: version,
	}
	if node.TLSCert != "" {
		if cfg.TLS, err = certificate.Serve(node.TLSCert, node.TLSKey, s.log.With("port", "redis")); err != nil {
			return nil, err
		}
	}
	redis := resp.NewServer(cfg)
	parts.measured.AddRedis(redis.Stats, times)
	return redis, nil
}

// drain finishes the work under way on both ports at once, and reports whether ctx allowed that.
func (s *Server) drain(ctx context.Context) bool {
	redis := make(chan error, 1)
	go func() { redis <- s.redis.Shutdown(ctx) }()
	err := s.http.Shutdown(ctx)
	return <-redis == nil && err == nil
}
