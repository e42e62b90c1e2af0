package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

const (
	// pledgeLife outlasts the two rounds of calls in which a cluster is founded.
	pledgeLife = 8 * time.Second
	// secondThoughts is how long a node that has stored nothing keeps a cluster id
	// that the nodes in sight give it no reason to keep. Gossip is quicker than that.
	secondThoughts = 2 * time.Second
)

// founding gives a node its cluster id. That is for good once the node has stored
// an entry. Until then it follows what is in sight.
//
// A node that sees a cluster adopts its id. Otherwise, once every address to join
// has answered and enough voters are in sight, the one with the lowest id asks every
// node in sight for a pledge (a promise to follow no other proposer), has them all
// adopt a new id, and alone writes Raft's first configuration. Two proposers that
// share any node cannot both succeed, and nodes with different ids never talk.
type founding struct {
	self        string
	identity    IdentityStore
	raft        Raft
	standing    *standing
	table       *gossip.Table
	client      *peer.Client
	callTimeout time.Duration
	founded     func()
	log         *slog.Logger

	mu        sync.Mutex
	pledgedTo string
	pledgedAt time.Time
	wanted    string          // the cluster id that the nodes in sight speak for
	wantedAt  time.Time       // since when
	holders   map[string]bool // the names of the nodes that it has seen with a cluster's data
}

// done reports whether the node is bound to a cluster.
func (f *founding) done() bool { return f.raft.LastIndex() > 0 }

// try takes the next step. silent is the error of an address to join that has not
// answered, if any, and led lists the clusters that have a leader. The result says
// what the node is waiting for.
func (f *founding) try(ctx context.Context, silent error, led []string) error {
	if id := f.identity.Identity(); len(id.Founders) > 0 {
		err := f.bootstrap(ctx, id, id.Founders)
		if err != nil && ctx.Err() == nil {
			f.mu.Lock()
			defer f.mu.Unlock()
			f.reconsider("") // a founder may have lost its disk, and will then never agree
		}
		return err
	}
	if bound, err := f.follow(led); bound || err != nil {
		return err
	}
	if silent != nil {
		return silent
	}
	inSight := f.table.Alive()
	founders, err := chooseFounders(inSight)
	if err != nil {
		return err
	}
	if founders[0] != f.self {
		return fmt.Errorf("node %s is about to form the cluster", f.nameOf(founders[0]))
	}
	return f.propose(ctx, inSight, founders)
}

// follow takes the id of the cluster in sight or, of several, the only one that has a
// leader. It reports whether the node has an id, and else why no cluster may be founded.
func (f *founding) follow(led []string) (bound bool, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	mine, clusters := f.identity.Identity().Cluster, f.clustersInSight()
	switch {
	case len(clusters) == 1 && mine == "":
		f.adopt(clusters[0], nil)
	case len(clusters) == 1:
		f.reconsider(clusters[0])
	case len(led) == 1 && slices.Contains(clusters, led[0]):
		f.reconsider(led[0])
	case slices.Contains(clusters, mine):
		f.reconsider(mine)
	default:
		f.reconsider("")
	}
	if f.identity.Identity().Cluster != "" {
		return true, nil
	}
	return false, f.objection()
}

// reconsider takes another cluster id, or none, once that has been wanted for a while. The caller has locked mu.
func (f *founding) reconsider(wanted string) {
	if wanted != f.wanted || wanted == f.identity.Identity().Cluster {
		f.wanted, f.wantedAt = wanted, time.Now()
	} else if time.Since(f.wantedAt) > secondThoughts {
		f.adopt(wanted, nil)
	}
}

// clustersInSight lists the clusters that some node holds or is founding. An id that
// only empty nodes have is no cluster. The caller has locked mu.
func (f *founding) clustersInSight() (ids []string) {
	for _, p := range f.table.Processes() {
		if p.ID == f.self {
			continue
		}
		if p.HasData() {
			f.holders[p.Name] = true
		}
		if (p.HasData() || p.State == gossip.Forming) && !slices.Contains(ids, p.Cluster) {
			ids = append(ids, p.Cluster)
		}
	}
	return ids
}

// objection says why this node should take no part in founding a cluster. The caller has locked mu.
func (f *founding) objection() error {
	if clusters := f.clustersInSight(); len(clusters) > 1 {
		return fmt.Errorf("the nodes in sight belong to %d different clusters; stop the ones that should not be there", len(clusters))
	} else if len(clusters) == 1 {
		return errors.New("a cluster is in sight")
	}
	inSight := f.table.Processes()
	if i := slices.IndexFunc(inSight, func(p gossip.Peer) bool { return p.State.Withdrawn() && p.Cluster != "" }); i >= 0 {
		return fmt.Errorf("node %s has stopped serving a cluster that is not in sight; start that cluster, or stop the node", inSight[i].Name)
	}
	// Replacements must not found a cluster while the survivor is stopped for its recovery.
	for _, name := range slices.Sorted(maps.Keys(f.holders)) {
		if !slices.ContainsFunc(inSight, func(p gossip.Peer) bool { return p.Name == name }) {
			return fmt.Errorf("node %s had a cluster's data and is gone; start it again or, to form a new cluster without it, restart this node", name)
		}
	}
	return nil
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
	adopted := f.identity.Identity().Cluster == "" && f.adopt(store.NewID(), founders)
	f.mu.Unlock()
	if !adopted {
		return errors.New("this node has just joined a cluster")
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
	if err := f.identity.ForgetTerm(); err != nil {
		return err
	}
	if err := consensus.Await(ctx, f.raft.BootstrapCluster(consensus.AllVoters(id.Founders))); err != nil {
		return fmt.Errorf("forming the cluster was interrupted: %w", err)
	}
	f.log.Info("formed a new cluster", "cluster", id.Cluster, "voters", len(id.Founders))
	f.founded()
	return nil
}

// canvass sends p to all the given nodes at once, and fails unless each agrees.
func (f *founding) canvass(ctx context.Context, nodes []string, p peer.Pledge) error {
	ctx, cancel := context.WithTimeout(ctx, f.callTimeout)
	defer cancel()
	var all errgroup.Group
	for _, id := range nodes {
		all.Go(func() (err error) {
			agreed := id == f.self && f.pledge(id, p)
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

// pledge answers a proposer.
func (f *founding) pledge(proposer string, p peer.Pledge) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.standing.isVetted() || f.standing.withdrawn.Load() != nil {
		return false
	}
	if mine := f.identity.Identity().Cluster; mine != "" {
		return mine == p.Cluster
	}
	if f.pledgedTo != "" && f.pledgedTo != proposer && time.Since(f.pledgedAt) < pledgeLife {
		return false
	}
	if p.Cluster != "" {
		return f.adopt(p.Cluster, nil)
	}
	if f.objection() != nil {
		return false
	}
	f.pledgedTo, f.pledgedAt = proposer, time.Now()
	return true
}

// adopt stores the cluster id, or none, which settles any pledge. It reports false
// if the node has meanwhile stored another cluster's data. The caller has locked mu.
func (f *founding) adopt(cluster string, founders []string) bool {
	f.wantedAt, f.pledgedTo = time.Now(), ""
	return f.standing.bind(cluster, founders)
}
