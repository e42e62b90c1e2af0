// Package server wires one node: a member of the cluster, the HTTP API and the
// Redis listener in front of it, and the work that it does in the background.
package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster"
	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/resp"
)

// drainTimeout is how long a stopping node waits for requests under way.
const drainTimeout = 2 * clusterapi.RequestLimit

// Options are what a node needs besides its configuration.
type Options struct {
	Version string
	Log     io.Writer
}

// Server is a running node.
type Server struct {
	node     *cluster.Node
	config   atomic.Pointer[config.Config]
	settings atomic.Pointer[clusterapi.Settings] // of config
	log      *slog.Logger
	logLevel slog.LevelVar
	http     *httpapi.Server
	redis    *resp.Server
	routes   []httpapi.Route
	upkeep   *upkeep
	warners  atomic.Pointer[[]warner]        // nil until the parts are built
	measured atomic.Pointer[metrics.Metrics] // likewise

	stopping    atomic.Bool
	failed      chan error
	closed      chan struct{}
	stopWorkers context.CancelFunc
	workers     sync.WaitGroup
	close       func() error
}

// Start returns once the node listens. It finds its cluster in the background.
func Start(cfg *config.Config, opts Options) (*Server, error) {
	s := &Server{failed: make(chan error, 1), closed: make(chan struct{})}
	s.close = sync.OnceValue(s.shutDown)
	s.setConfig(cfg)
	s.setLogLevel(cfg)
	s.log = newLogger(opts.Log, cfg, &s.logLevel)

	// Listen first: a taken port should leave the data directory untouched.
	ports, err := listen(cfg.Node)
	if err != nil {
		return nil, err
	}
	if s.node, err = cluster.Start(s.clusterConfig(opts.Version)); err != nil {
		ports.close()
		return nil, err
	}
	parts := build(s.node, s.config.Load, s.log, opts.Version)
	s.routes, s.upkeep = parts.routes, parts.upkeep
	s.measured.Store(parts.measured)
	s.warners.Store(&parts.warners)
	s.http, err = httpapi.NewServer(httpapi.ServerConfig{
		Handler: parts.handler, TLSCert: cfg.Node.TLSCert, TLSKey: cfg.Node.TLSKey, Logger: s.log,
	})
	if err == nil {
		s.redis, err = s.newRedis(&parts, opts.Version)
	}
	if err != nil {
		ports.close()
		return nil, errors.Join(err, s.node.Close())
	}

	ctx, cancel := context.WithCancel(context.Background())
	s.stopWorkers = cancel
	for _, work := range parts.workers {
		s.workers.Go(func() { work(ctx) })
	}
	s.workers.Go(func() {
		if err := s.http.Serve(parts.conns.Listen(ports.http)); err != nil {
			s.fail(fmt.Errorf("serving HTTP: %w", err))
		}
	})
	if ports.redis != nil {
		s.workers.Go(func() {
			if err := s.redis.Serve(ports.redis); err != nil {
				s.fail(fmt.Errorf("serving node.redis_listen: %w", err))
			}
		})
		s.log.Info("serving the store", "address", cfg.Node.RedisListen)
	}
	go s.watchNode()

	s.log.Info("listening", "address", cfg.Node.Listen, "tls", cfg.Node.TLSCert != "", "version", opts.Version, "data_dir", cfg.Node.DataDir)
	for _, warning := range cfg.Warnings() {
		s.log.Warn(warning)
	}
	return s, nil
}

func newLogger(w io.Writer, cfg *config.Config, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	var handler slog.Handler = slog.NewTextHandler(w, options)
	if cfg.Log.Format == "json" {
		handler = slog.NewJSONHandler(w, options)
	}
	return slog.New(handler).With("node", cfg.Node.Name)
}

func (s *Server) clusterConfig(version string) cluster.Config {
	cfg := s.config.Load()
	return cluster.Config{
		Name:             cfg.Node.Name,
		Region:           cfg.Node.Region,
		Role:             cfg.Node.Role,
		DataDir:          cfg.Node.DataDir,
		LogStore:         cfg.Node.LogStore,
		MinFreeDisk:      uint64(cfg.Node.MinFreeDisk),
		MaxMemory:        uint64(cfg.Node.MaxMemory),
		ClusterListen:    cfg.Node.ClusterListen,
		ClusterAdvertise: cfg.Node.ClusterAdvertise,
		GossipListen:     cfg.Node.GossipListen,
		GossipAdvertise:  cfg.Node.GossipAdvertise,
		Secrets:          cfg.Cluster.Secrets(),
		Join:             cfg.Cluster.Join,
		Expect:           cfg.Cluster.Expect,
		WAN:              cfg.Cluster.Network == "wan",
		Lease:            cfg.Cluster.Lease.Std(),
		Retention:        cfg.Cluster.Retention.Std(),
		MaxFormat:        cfg.Cluster.MaxFormat,
		MaxClockStep:     cfg.Cluster.MaxClockStep.Std(),
		SnapshotInterval: cfg.Cluster.SnapshotInterval.Std(),
		SnapshotEntries:  cfg.Cluster.SnapshotEntries,
		TrailingEntries:  cfg.Cluster.TrailingEntries,
		Version:          version,
		ConfigDigest:     func() string { return s.config.Load().RealmsDigest() },
		Settings:         func() clusterapi.Settings { return *s.settings.Load() },
		Warnings:         s.warnings,
		Traffic:          s.traffic,
		Stopping:         s.stopping.Load,
		Logger:           s.log,
	}
}

func (s *Server) traffic() clusterapi.Traffic {
	if measured := s.measured.Load(); measured != nil {
		return measured.Traffic()
	}
	return clusterapi.Traffic{}
}

// watchNode passes on the node's failure. It keeps watching during shutdown,
// since a disk may hang then too.
func (s *Server) watchNode() {
	select {
	case err := <-s.node.Failed():
		s.fail(err)
	case <-s.closed:
	}
}

func (s *Server) fail(err error) {
	select {
	case s.failed <- err:
	default:
	}
}

// Failed yields a fault after which the process must end at once, without Close.
func (s *Server) Failed() <-chan error { return s.failed }

// Node returns the server's member of the cluster.
func (s *Server) Node() *cluster.Node { return s.node }

// Routes returns every route that the server serves. Do not change them.
func (s *Server) Routes() []httpapi.Route { return s.routes }

// Close stops taking requests, finishes those under way, hands over leadership
// and stops.
func (s *Server) Close() error { return s.close() }

func (s *Server) shutDown() error {
	s.stopping.Store(true)
	s.log.Info("stopping")
	defer close(s.closed)
	ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
	defer cancel()
	if !s.drain(ctx) {
		s.log.Warn("cut off requests that outlasted the drain", "limit", drainTimeout)
	}
	s.stopWorkers()
	s.workers.Wait()
	return s.node.Close()
}

// Reload reads the configuration again and puts in force what can change while
// the node runs. If it cannot be read, nothing changes. The outcome is logged,
// and Status warns of a failure until a later reload succeeds.
func (s *Server) Reload(src config.Source) {
	loaded, err := config.Load(src)
	if err != nil {
		s.upkeep.noteReload(err, nil)
		s.log.Error("config not reloaded; the old one stays in force", "error", err)
		return
	}
	next, ignored := s.config.Load().Reloaded(loaded)
	s.setConfig(next)
	s.upkeep.noteReload(nil, ignored)
	if len(ignored) > 0 {
		s.log.Warn("some changes need a restart", "keys", ignored)
	}
	s.log.Info("config reloaded", "realms_digest", next.RealmsDigest())
	s.setLogLevel(next)
}

func (s *Server) setConfig(cfg *config.Config) {
	s.config.Store(cfg)
	s.settings.Store(new(cfg.Settings()))
}

func (s *Server) setLogLevel(cfg *config.Config) {
	_ = s.logLevel.UnmarshalText([]byte(cfg.Log.Level)) // checked when it was loaded
}
