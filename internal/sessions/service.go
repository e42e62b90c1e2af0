// Package sessions says what each operation on a session means, whatever the
// protocol that asks for it: which input is acceptable, what the caller's
// policies allow, who is recorded as having acted, and which commands go to
// the cluster.
//
// [Service] checks, creates, touches and revokes sessions by id, and serves
// records and tickets. [Tokens] serves the sessions whose credentials the
// cluster issues. [Logouts] ends sessions when an identity provider says so.
// [Store] keeps applications' data for as long as the sessions that it links to.
//
// A protocol authenticates its caller, makes sure that the caller has the
// scope for the operation, and then calls one method. The method confines the
// operation to the caller's realm. It fails with an [*Error] if it refuses the
// request, or with an error of package clusterapi if the cluster could not
// answer. Any other error is a fault of this node, and not for the caller to see.
package sessions

import (
	"context"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
)

// Cluster is what this package needs of a node. Package cluster documents the
// methods. It is released as httpapi.SessionCluster, so it must gain none.
type Cluster interface {
	State() *fsm.Machine
	Ready() error
	Barrier(ctx context.Context) error
	Sync(ctx context.Context) error

	Check(ctx context.Context, key fsm.Key, maxStale time.Duration) (fsm.Period, clusterapi.Reading, error)
	CheckMany(ctx context.Context, realm string, ids []string) ([]fsm.Period, clusterapi.Reading, error)
	CheckRecord(ctx context.Context, key fsm.Key) (fsm.Record, clusterapi.Reading, error)
	CheckToken(ctx context.Context, realm string, family, secret fsm.Digest) (fsm.Record, clusterapi.Reading, error)

	Submit(ctx context.Context, command fsm.Command) (fsm.Outcome, error)
	TouchLater(key fsm.Key, p fsm.Period, at clusterapi.Reading) bool
	Revoke(ctx context.Context, command fsm.Revoke) (fsm.Outcome, error)
	RevokeMatching(ctx context.Context, command fsm.StartBulk) (int, error)
}

// Service carries out operations on the sessions of one node. It has no state
// of its own, and is safe for concurrent use.
type Service struct {
	node   Cluster
	config func() *config.Config
}

// New returns a Service that follows the configuration in force at each call.
func New(node Cluster, cfg func() *config.Config) *Service {
	return &Service{node: node, config: cfg}
}

// keyOf names a session in the caller's realm.
func keyOf(caller *auth.Principal, id string) (fsm.Key, error) {
	return fsm.Key{Realm: caller.Realm, ID: id}, invalidField("id", ids.Check(id))
}

// catchUp waits until the local state has every write answered so far,
// including the revocations in this node's journal.
func (s *Service) catchUp(ctx context.Context) error {
	if err := s.node.Barrier(ctx); err != nil {
		return err
	}
	return s.node.Sync(ctx)
}
