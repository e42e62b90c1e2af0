package discovery

import (
	"sync"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// standing decides whether the node may talk to a cluster, and to which. It
// alone sets the cluster id of the peer network and the node's card in gossip.
type standing struct {
	identity IdentityStore
	raft     Raft
	network  *peer.Network
	gossip   *gossip.Gossip
	fatal    func(error)

	vetted    chan struct{} // closed once the node has found no other process with its id
	withdrawn atomic.Pointer[store.Withdrawal]

	mu        sync.Mutex // makes changes one at a time
	connected string     // the cluster id that the peer network has
}

func (s *standing) isVetted() bool {
	select {
	case <-s.vetted:
		return true
	default:
		return false
	}
}

func (s *standing) state() gossip.State {
	id, stored := s.identity.Identity(), s.raft.LastIndex()
	switch w := s.withdrawn.Load(); {
	case w != nil:
		return w.State
	case len(id.Founders) > 0 && stored <= 1: // the first entry is the configuration, which no leader wrote
		return gossip.Forming
	case stored > 0:
		return ""
	case id.NamesakeOf != "":
		return gossip.Namesake
	}
	return gossip.Empty
}

// publish brings the peer network and the card up to date.
func (s *standing) publish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	id, state, vetted := s.identity.Identity(), s.state(), s.isVetted()
	if vetted && !state.Withdrawn() {
		s.connect(id.Cluster)
	} else {
		s.connect("")
	}
	s.gossip.Announce(func(card *gossip.Card) {
		card.State, card.Cluster, card.Boot = state, id.Cluster, id.Boot
		if !vetted || state == gossip.Copy {
			card.Boot = 0 // every release prefers the address of the higher boot
		}
		if state == gossip.Namesake {
			card.Cluster = "" // a leader of any release admits only nodes that name its cluster
		}
	})
}

// connect does nothing if the network has that id already. The caller has locked mu.
func (s *standing) connect(cluster string) {
	if cluster == s.connected {
		return
	}
	if err := s.network.SetCluster(cluster); err != nil {
		s.fatal(err)
		return
	}
	s.connected = cluster
}

// bind gives the node a cluster id, or none, and reports false if it has stored
// data of another cluster. The network is cut first, so no entry can arrive meanwhile.
func (s *standing) bind(cluster string, founders []string) bool {
	defer s.publish()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connect(""); s.connected != "" || s.raft.LastIndex() > 0 {
		return false
	}
	// A failed write is fatal by itself.
	return s.identity.UpdateIdentity(func(id *store.Identity) { id.Cluster, id.Founders = cluster, founders }) == nil
}

// withdraw cuts the node off. Unless it is only leaving, that outlasts a restart.
func (s *standing) withdraw(w *store.Withdrawal) {
	s.withdrawn.Store(w)
	s.publish()
	if w.State != gossip.Leaving && s.identity.Identity().Withdrawal == nil {
		_ = s.identity.UpdateIdentity(func(id *store.Identity) { id.Withdrawal = w }) // a failure is fatal by itself
	}
}
