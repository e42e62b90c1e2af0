package store

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"slices"
	"sync"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/faults"
)

const identityKey = "dsm/identity"

// Identity is who a node is. It shares a file with Raft's vote, and with the log or
// the list of its segments, so a node that has lost those can never go on under its old id.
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
	// Addr is where this node last took calls, and so where a copy of the directory finds it.
	Addr string `json:"addr,omitempty"`
	// FoundingEpoch is the state's epoch after the cluster's first entry, if this node applied that.
	FoundingEpoch int64 `json:"founding_epoch,omitempty"`
	// NamesakeOf is the member that had this node's name, and ran, when this node came to join.
	NamesakeOf string      `json:"namesake_of,omitempty"`
	Withdrawal *Withdrawal `json:"withdrawal,omitempty"`
	// Recovering is set while the cluster id is new and the log may still be the old cluster's.
	Recovering bool `json:"recovering,omitempty"`
}

// Withdrawal says why a node must never again vote or serve from this directory.
type Withdrawal struct {
	State  gossip.State `json:"state"`
	Reason string       `json:"reason"`
	// To is the cluster that the node has yielded to, if any.
	To string `json:"to,omitempty"`
}

func (w *Withdrawal) Error() string { return w.Reason }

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

// Supersedes reports whether seen is a start of a node that the data directory with the boot own does not know of.
func Supersedes(seen, own uint64) bool { return seen != own && Starts(seen) >= Starts(own) }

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
	if empty, err := d.holdsNoEntries(); err != nil {
		return Damaged(d.Path, err)
	} else if empty && len(stored.Founders) == 0 {
		stored.Cluster = "" // a node that has stored nothing is bound to no cluster
	}
	if err := d.CheckSecret(stored, fingerprints); err != nil {
		return err
	}
	return d.UpdateIdentity(func(id *Identity) {
		*id = stored
		id.Boot = (Starts(id.Boot)+1)<<32 | uint64(mathrand.Uint32())
		id.Fingerprints = fingerprints
	})
}

// CheckSecret fails unless one of the fingerprints was in use when id was stored.
func (d *Dir) CheckSecret(id Identity, fingerprints [][]byte) error {
	known := func(a []byte) bool {
		return slices.ContainsFunc(id.Fingerprints, func(b []byte) bool { return bytes.Equal(a, b) })
	}
	// Until it has joined a cluster, a node may have a mistyped secret corrected.
	if id.Cluster != "" && !slices.ContainsFunc(fingerprints, known) {
		return clusterapi.Permanent(fmt.Errorf("cluster.secret is not the secret that data directory %s was written with; to rotate it, keep the old one in cluster.extra_secrets", d.Path))
	}
	return nil
}

func (d *Dir) holdsNoEntries() (bool, error) {
	last, err := d.Log.LastIndex()
	if err != nil || last > 0 {
		return false, err
	}
	snapshots, err := os.ReadDir(d.file(snapshotsDir)) // one that is unreadable counts too
	return len(snapshots) == 0, err
}

// ForgetTerm lets a node that has voted in a cluster, but stored none of its entries, found another.
func (d *Dir) ForgetTerm() error { return d.Stable.SetUint64([]byte("CurrentTerm"), 0) }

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
