package sessions

import (
	"context"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/linkwatch"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

// The limits of the store.
const (
	MaxStoreKey   = 1 << 10
	MaxStoreValue = 256 << 10
	// MaxLinkedSessions bounds the sessions that one value links to. Every node
	// changes each of them when the value goes, and applies nothing else meanwhile.
	MaxLinkedSessions = 64
	// MaxSteps and MaxStepBytes bound one call of [Keyspace.Do]. The bytes are those of its values.
	MaxSteps     = 1024
	MaxStepBytes = 2 * MaxStoreValue
)

// StoreCluster is what the store needs of a node.
type StoreCluster interface {
	Cluster
	Now() fsm.Time
	ReadValue(ctx context.Context, key fsm.ValueKey) (fsm.Value, clusterapi.Reading, error)
	UseValueLater(key fsm.ValueKey, v fsm.Value, at clusterapi.Reading, use clusterapi.ValueUse) bool
}

// StoreKeys gives each realm's key.
type StoreKeys interface {
	StoreKey(ctx context.Context, realm string) (*storekey.Key, error)
}

// Store keeps applications' session data, and ties it to sessions by the links in
// it. A node has one. It is safe for concurrent use.
type Store struct {
	service *Service
	node    StoreCluster
	keys    StoreKeys
	watch   *linkwatch.Watch

	dropped, extended atomic.Uint64
}

// NewStore returns the store of a service's sessions.
func NewStore(service *Service, node StoreCluster, keys StoreKeys) *Store {
	return &Store{service: service, node: node, keys: keys, watch: linkwatch.New(node.State())}
}

// LinkWatch returns the watch on hidden links, which the store's owner runs.
func (s *Store) LinkWatch() *linkwatch.Watch { return s.watch }

// StoreStats count what a node's store has done.
type StoreStats struct {
	Dropped  uint64 // writes with a dead or marked link
	Extended uint64 // writes that were answered from memory
}

// Stats returns the counts since the node started.
func (s *Store) Stats() StoreStats {
	return StoreStats{Dropped: s.dropped.Load(), Extended: s.extended.Load()}
}

// Open returns the keys of one client in one database.
func (s *Store) Open(caller *auth.Principal, database int) *Keyspace {
	return &Keyspace{store: s, caller: caller, database: database}
}
