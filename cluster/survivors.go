package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// askSurvivors asks the other members of a stopped node's cluster where their logs
// end, and compares that with last. The call that it uses needs no quorum, and is
// answered by a node that has just restarted. It also returns the messages of their journals.
func askSurvivors(ctx context.Context, cfg Config, id store.Identity, last clusterapi.Position) ([]clusterapi.Survivor, [][]byte, error) {
	timers := cfg.timers()
	network, err := peer.NewDialer(peer.Config{Node: id.Node, Seeds: cfg.Secrets.Keys(secret.PeerTLS), DialTimeout: timers.call, Logger: cfg.Logger})
	if err != nil {
		return nil, nil, err
	}
	defer network.Close()
	others := findMembers(ctx, cfg, id)
	survivors, journals := make([]clusterapi.Survivor, len(others)), make([][][]byte, len(others))
	var calls sync.WaitGroup
	for i, p := range others {
		calls.Go(func() {
			says, err := network.Introduce(ctx, p.Addr, p.ID)
			s := compareSurvivor(p.Name, says, err, id.Cluster, last)
			if err == nil && says.Cluster == id.Cluster {
				journal, err := network.CopyJournal(ctx, p.Addr, p.ID)
				s.Journalled, journals[i] = journal.Count, journal.Messages
				if err != nil && s.Objection == "" {
					s.Objection = fmt.Sprintf("node %s did not give its journal (%v); try again", p.Name, err)
				}
			}
			survivors[i] = s
		})
	}
	calls.Wait()
	slices.SortFunc(survivors, func(a, b clusterapi.Survivor) int { return cmp.Compare(a.Name, b.Name) })
	return survivors, slices.Concat(journals...), nil
}

// compareSurvivor is given a node's answer, or the error of the call.
func compareSurvivor(name string, says peer.Introduction, err error, cluster string, own clusterapi.Position) clusterapi.Survivor {
	s := clusterapi.Survivor{Name: name, Reachable: true, Last: clusterapi.Position{Term: says.LastTerm, Index: says.LastIndex}}
	switch {
	case errors.Is(err, peer.ErrOlderRelease):
		s.Objection = fmt.Sprintf("node %s runs a release that does not say how much it has; stop it, and compare with this release's `dsm inspect`", name)
	case err != nil:
		s.Reachable = false
	case says.LastIndex == 0 || says.Withdrawn && says.Cluster != cluster:
	case says.Cluster != cluster:
		s.Objection = fmt.Sprintf("node %s has been recovered already; join its cluster with a new data directory", name)
	case says.Serving:
		s.Objection = fmt.Sprintf("node %s is serving, so the cluster has a quorum and needs no recovery", name)
	case s.Last.Compare(own) > 0:
		s.Objection = fmt.Sprintf("node %s has more (%s), which may include revocations; recover that node instead", name, s.Last)
	}
	return s
}

// findMembers returns the members that the node remembers, and those that gossip
// knows in its cluster, which may have moved or joined since.
func findMembers(ctx context.Context, cfg Config, id store.Identity) []gossip.Peer {
	members, addrs := slices.Clone(id.Peers), slices.Clone(cfg.Join)
	for _, p := range id.Peers {
		addrs = append(addrs, p.GossipAddr)
	}
	if len(addrs) == 0 {
		return nil
	}
	// Nodes pass over a card without an id, so none takes this process for a member.
	table := gossip.NewTable(nil)
	pool, err := gossip.Start(gossip.Config{
		Listen: cfg.GossipListen, Advertise: cfg.GossipAdvertise, Keys: cfg.Secrets.Keys(secret.Gossip), WAN: cfg.WAN,
		Boot: uint64(cfg.wall().UnixNano()), Receive: func([]byte) error { return nil }, Logger: cfg.Logger,
	}, table)
	if err != nil {
		cfg.Logger.Warn("cannot use node.gossip_listen, so survivors are looked for only at their last addresses", "error", err)
		return members
	}
	defer pool.Close()
	pool.Join(ctx, slices.Compact(slices.Sorted(slices.Values(addrs))))
	for _, seen := range table.Alive() {
		if i := slices.IndexFunc(members, func(p gossip.Peer) bool { return p.ID == seen.ID }); i >= 0 {
			members[i] = seen
		} else if seen.ID != id.Node && seen.Cluster == id.Cluster && seen.HasData() {
			members = append(members, seen)
		}
	}
	return members
}
