package store

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"sync"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const identityKey = "dsm/identity"

// Identity is who a node is. It shares a file with Raft's vote and log, so a
// node that has lost those can never go on under its old id.
type Identity struct {
	Node string `json:"node"`
	// Boot counts starts in its high half. Its low half is random, so that a copy
	// of the directory cannot repeat a boot of the original.
	Boot    uint64 `json:"boot"`
	Cluster string `json:"cluster,omitempty"`
	// Founders is set on the one node that writes the cluster's first Raft configuration.
	Founders     []string      `json:"founders,omitempty"`
	Fingerprints [][]byte      `json:"fingerprints"`
	Peers        []gossip.Peer `json:"peers,omitempty"` // where the other members were last seen
}

type identityCell struct {
	writing sync.Mutex // locked across the disk write, which readers must not wait for
	mu      sync.RWMutex
	value   Identity
}

// NewID returns a random id for a node or a cluster.
func NewID() string {
	var id [12]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// Starts is how often a node had been started, up to the given boot.
func Starts(boot uint64) uint64 { return boot >> 32 }

// Identity returns the stored identity. Its slices must not be changed.
func (d *Dir) Identity() Identity {
	d.identity.mu.RLock()
	defer d.identity.mu.RUnlock()
	return d.identity.value
}

// UpdateIdentity stores a change durably.
func (d *Dir) UpdateIdentity(change func(*Identity)) error {
	d.identity.writing.Lock()
	defer d.identity.writing.Unlock()
	id := d.Identity()
	change(&id)
	value, err := json.Marshal(id)
	if err != nil {
		return err
	}
	if err := d.Disk.write(faults.Identity, func() error { return d.Stable.db.Set([]byte(identityKey), value) }); err != nil {
		return err
	}
	d.identity.mu.Lock()
	defer d.identity.mu.Unlock()
	d.identity.value = id
	return nil
}

func (d *Dir) boot(established bool, fingerprints [][]byte) error {
	stored, err := d.loadIdentity(established)
	if err != nil {
		return Damaged(d.Path, err)
	}
	known := func(a []byte) bool {
		return slices.ContainsFunc(stored.Fingerprints, func(b []byte) bool { return bytes.Equal(a, b) })
	}
	// Until it has joined a cluster, a node may have a mistyped secret corrected.
	if stored.Cluster != "" && !slices.ContainsFunc(fingerprints, known) {
		return fmt.Errorf("cluster.secret is not the secret that data directory %s was written with; to rotate it, keep the old one in cluster.extra_secrets", d.Path)
	}
	return d.UpdateIdentity(func(id *Identity) {
		*id = stored
		id.Boot = (Starts(id.Boot)+1)<<32 | uint64(mathrand.Uint32())
		id.Fingerprints = fingerprints
	})
}

func (d *Dir) loadIdentity(established bool) (Identity, error) {
	value, err := d.Stable.Get([]byte(identityKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		if snapshots, err := d.Snapshots.List(); established || err != nil || len(snapshots) > 0 {
			return Identity{}, fmt.Errorf("%s has lost the node's identity", logFile)
		}
		return Identity{Node: NewID()}, nil
	}
	var id Identity
	if err != nil || json.Unmarshal(value, &id) != nil || id.Node == "" {
		return Identity{}, fmt.Errorf("the node's identity in %s is unreadable", logFile)
	}
	return id, nil
}
