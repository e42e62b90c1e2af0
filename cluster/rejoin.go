package cluster

import (
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// SetAside moves a stopped node's data into a new subdirectory of dataDir, and
// returns its path. Only the journal stays, so the node joins as a new one at
// its next start, and commits the journal's revocations.
func SetAside(dataDir string) (string, error) { return store.SetAside(dataDir, time.Now()) }
