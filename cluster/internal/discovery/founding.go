package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// pledgeLife outlasts the two rounds of calls in which a cluster is founded.
const pledgeLife = 8 * time.Second

// founding gives a node its cluster id, once and for good.
//
// A node that sees a cluster adopts its id. Otherwise, once every address to
// join has answered and enough voters are in sight, the one with the lowest id
// asks every node in sight for a pledge (a promise to follow no other proposer),
// has them all adopt a new id, and alone writes Raft's first configuration. Two proposers that share any node cannot
// both succeed, and nodes with different ids never talk.
type founding struct {
	self        string
	identity    IdentityStore
	raft        Raft
	network     *peer.Network
	gossip      *gossip.Gossip
	table       *gossip.Table
	client      *peer.Client
	callTimeout time.Duration
	fatal       func(error)
	log         *slog.Logger

	mu        sync.Mutex
	pledgedTo string
	pledgedAt time.Time
}

// done reports whether the node has a cluster and, if it is the proposer, has
// written the first configuration.
func (f *founding) done() bool {
	id := f.identity.Identity()
	return id.Cluster != "" && (len(id.Founders) == 0 || f.raft.LastIndex() > 0)
}

// try takes the next step. silent is the error of an address to join that has not
// answered, if any. The result says what the node is waiting for.
func (f *founding) try(ctx context.Context, silent error) error {
	if id := f.identity.Identity(); id.Cluster != "" {
		return f.bootstrap(ctx, id, id.Founders)
	}
	inSight := f.table.Alive()
	switch clusters := clustersOf(inSight); {
	case len(clusters) > 1:
		return fmt.Errorf("the nodes in sight belong to %d different clusters; stop the ones that should not be there", len(clusters))
	case len(clusters) == 1:
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.adopt(clusters[0], nil)
	case silent != nil:
		return silent
	}
	founders, err := chooseFounders(inSight)
	if err != nil {
		return err
	}
	if founders[0] != f.self {
		return fmt.Errorf("node %s is about to form the cluster", f.nameOf(founders[0]))
	}
	return f.propose(ctx, inSight, founders)
}

func clustersOf(peers []gossip.Peer) (ids []string) {
	for _, p := range peers {
		if p.Cluster != "" && !slices.Contains(ids, p.Cluster) {
			ids = append(ids, p.Cluster)
		}
	}
	return ids
}

// chooseFounders picks the first voters of peers, which are sorted by id, up to
// the largest number that any of them expects.
func chooseFounders(peers []gossip.Peer) ([]string, error) {
	var voters, names []string
	expect := 1
	for _, p := range peers {
		if slices.Contains(names, p.Name) {
			return nil, fmt.Errorf("two nodes are named %q; give each its own node.name", p.Name)
		}
		names = append(names, p.Name)
		if expect = max(expect, p.Expect); p.Voter {
			voters = append(voters, p.ID)
		}
	}
	if len(voters) < expect {
		return nil, fmt.Errorf("%d of the %d voters in cluster.expect are in sight", len(voters), expect)
	}
	return voters[:expect], nil
}

// propose founds a cluster, if every node in sight pledges itself to this one.
func (f *founding) propose(ctx context.Context, inSight []gossip.Peer, founders []string) error {
	var everyone []string
	for _, p := range inSight {
		everyone = append(everyone, p.ID)
	}
	if err := f.canvass(ctx, everyone, peer.Pledge{}); err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.pledgedTo == f.self { // free to follow a better-placed proposer
			f.pledgedTo = ""
		}
		return err
	}
	f.mu.Lock()
	err := f.adopt(store.NewID(), founders)
	f.mu.Unlock()
	if err != nil {
		return err
	}
	return f.bootstrap(ctx, f.identity.Identity(), everyone)
}

// bootstrap has the witnesses adopt this node's cluster id, then starts Raft.
func (f *founding) bootstrap(ctx context.Context, id store.Identity, witnesses []string) error {
	if f.done() {
		return nil
	}
	if err := f.canvass(ctx, witnesses, peer.Pledge{Cluster: id.Cluster}); err != nil {
		return err
	}
	if err := consensus.Await(ctx, f.raft.BootstrapCluster(consensus.AllVoters(id.Founders))); err != nil {
		return fmt.Errorf("forming the cluster was interrupted (%w); empty the data directories and start again", err)
	}
	f.log.Info("formed a new cluster", "cluster", id.Cluster, "voters", len(id.Founders))
	return nil
}

// canvass sends p to all the given nodes at once, and fails unless each agrees.
func (f *founding) canvass(ctx context.Context, nodes []string, p peer.Pledge) error {
	ctx, cancel := context.WithTimeout(ctx, f.callTimeout)
	defer cancel()
	var all errgroup.Group
	for _, id := range nodes {
		all.Go(func() (err error) {
			agreed := id == f.self && f.Pledge(id, p)
			if id != f.self {
				agreed, err = f.client.Pledge(ctx, id, p)
			}
			if err != nil {
				return fmt.Errorf("node %s gossips, but its cluster address does not answer: %w", f.nameOf(id), err)
			} else if !agreed {
				return fmt.Errorf("node %s is taken up with another cluster", f.nameOf(id))
			}
			return nil
		})
	}
	return all.Wait()
}

func (f *founding) nameOf(id string) string {
	seen, _ := f.table.Lookup(id)
	return cmp.Or(seen.Name, id)
}

// Pledge answers a proposer.
func (f *founding) Pledge(proposer string, p peer.Pledge) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if mine := f.identity.Identity().Cluster; mine != "" {
		return mine == p.Cluster
	}
	if f.pledgedTo != "" && f.pledgedTo != proposer && time.Since(f.pledgedAt) < pledgeLife {
		return false
	}
	if p.Cluster != "" {
		return f.adopt(p.Cluster, nil) == nil
	}
	if len(clustersOf(f.table.Alive())) > 0 {
		return false
	}
	f.pledgedTo, f.pledgedAt = proposer, time.Now()
	return true
}

// adopt stores the cluster id. The caller has locked mu.
func (f *founding) adopt(cluster string, founders []string) error {
	if mine := f.identity.Identity().Cluster; mine == cluster {
		return nil
	} else if mine != "" {
		return errors.New("this node has just joined a cluster")
	}
	err := f.identity.UpdateIdentity(func(id *store.Identity) { id.Cluster, id.Founders = cluster, founders })
	if err == nil {
		err = f.network.SetCluster(cluster)
	}
	if err != nil {
		f.fatal(err)
		return err
	}
	f.gossip.SetCluster(cluster)
	return nil
}
