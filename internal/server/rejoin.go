package server

import (
	"github.com/dsm-cluster/dsm/cluster"
	"github.com/dsm-cluster/dsm/internal/config"
)

// SetAside makes a stopped node a new one that keeps its journal. It returns where the old data is.
func SetAside(cfg *config.Config) (string, error) { return cluster.SetAside(cfg.Node.DataDir) }
