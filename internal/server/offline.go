package server

import (
	"context"
	"io"
	"log/slog"

	"github.com/dsm-cluster/dsm/cluster"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
)

// Stopped is a node that is not running, for work on its data directory.
type Stopped struct{ cfg cluster.Config }

// NewStopped opens nothing. Each method locks the directory for itself.
func NewStopped(cfg *config.Config, opts Options) Stopped {
	s := &Server{log: newLogger(opts.Log, cfg, slog.LevelWarn)}
	s.setConfig(cfg)
	return Stopped{s.clusterConfig(opts.Version)}
}

// Inspect is [cluster.Inspect].
func (s Stopped) Inspect() (clusterapi.Inspection, error) { return cluster.Inspect(s.cfg) }

// Backup is [cluster.BackupOffline].
func (s Stopped) Backup(w io.Writer) (clusterapi.Inspection, error) {
	return cluster.BackupOffline(s.cfg, w)
}

// Recover is [cluster.RecoverWith].
func (s Stopped) Recover(ctx context.Context, options clusterapi.RecoverOptions) (clusterapi.Recovered, error) {
	return cluster.RecoverWith(ctx, s.cfg, options)
}
