package gossip

import (
	"cmp"
	"encoding/json"
	"maps"
	"net"
	"slices"
	"sync"

	"github.com/hashicorp/memberlist"
)

// Card is what a node says of itself.
type Card struct {
	ID      string `json:"id"`
	Boot    uint64 `json:"boot"`
	Name    string `json:"name"`
	Cluster string `json:"cluster,omitempty"`
	// Addr takes calls between nodes. An empty host stands for the gossip address's.
	Addr   string `json:"addr"`
	Voter  bool   `json:"voter"`
	Expect int    `json:"expect"`
	// MaxFormat is the highest format that the node agrees to. A release that reads only format 1 leaves it out.
	MaxFormat int `json:"max_format,omitempty"`
}

// Peer is the latest news of a node.
type Peer struct {
	Card
	GossipAddr string `json:"gossip_addr"`
	Alive      bool   `json:"-"`
}

// Table holds every node heard of, this one included. Unlike memberlist, it
// keeps the address of a node that fell silent.
type Table struct {
	mu    sync.RWMutex
	peers map[string]Peer
}

// NewTable starts from the peers remembered from an earlier run.
func NewTable(remembered []Peer) *Table {
	t := &Table{peers: make(map[string]Peer)}
	for _, p := range remembered {
		t.peers[p.ID] = p
	}
	return t
}

// Lookup finds a node by id.
func (t *Table) Lookup(id string) (Peer, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	p, ok := t.peers[id]
	return p, ok
}

// Resolve returns the address at which a node takes calls.
func (t *Table) Resolve(id string) (string, bool) {
	p, ok := t.Lookup(id)
	return p.Addr, ok
}

// Alive lists the nodes that gossip believes to be up, by id.
func (t *Table) Alive() []Peer {
	t.mu.RLock()
	defer t.mu.RUnlock()
	peers := slices.SortedFunc(maps.Values(t.peers), func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	return slices.DeleteFunc(peers, func(p Peer) bool { return !p.Alive })
}

// Prune forgets the silent nodes that keep does not want.
func (t *Table) Prune(keep func(id string) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.peers, func(id string, p Peer) bool { return !p.Alive && !keep(id) })
}

func (t *Table) note(node *memberlist.Node, alive bool) {
	p := Peer{GossipAddr: node.Address(), Alive: alive}
	if json.Unmarshal(node.Meta, &p.Card) != nil || p.ID == "" {
		return
	}
	if host, port, err := net.SplitHostPort(p.Addr); err == nil && host == "" {
		p.Addr = net.JoinHostPort(node.Addr.String(), port)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.peers[p.ID]; p.Boot >= known.Boot || alive && !known.Alive {
		t.peers[p.ID] = p
	}
}

// events copies nodes into the table. memberlist calls it under its own lock,
// with structs that it goes on changing.
type events struct{ table *Table }

func (e events) NotifyJoin(n *memberlist.Node)   { e.table.note(n, true) }
func (e events) NotifyUpdate(n *memberlist.Node) { e.table.note(n, true) }
func (e events) NotifyLeave(n *memberlist.Node)  { e.table.note(n, false) }
