package gossip

import (
	"cmp"
	"encoding/json"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// Card is what a node says of itself.
type Card struct {
	ID string `json:"id"`
	// Boot is zero until the node has made sure that no other process has its id.
	Boot    uint64 `json:"boot"`
	State   State  `json:"state,omitempty"`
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
	Process    string `json:"-"` // its name in gossip, which differs at each start
}

// Table holds every node heard of, this one included. Unlike memberlist, it
// keeps the address of a node that fell silent.
type Table struct {
	mu        sync.RWMutex
	peers     map[string]Peer // by node id
	processes map[string]Peer // those believed to be up; one id may have several
	local     string          // this process
	changed   chan struct{}
	started   time.Time
	lastAlive map[string]time.Time // by node id: the latest news of a process, its end included
}

// NewTable starts from the peers remembered from an earlier run.
func NewTable(remembered []Peer) *Table {
	t := &Table{peers: make(map[string]Peer), processes: make(map[string]Peer), changed: make(chan struct{}, 1)}
	t.started, t.lastAlive = time.Now(), make(map[string]time.Time)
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

// SilentSince returns when gossip lost a node, unless it believes the node to be
// up. For one that it has not heard from at all, that is when the table was made.
func (t *Table) SilentSince(id string) (since time.Time, silent bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return cmp.Or(t.lastAlive[id], t.started), !t.peers[id].Alive
}

// Processes lists every process that gossip believes to be up, withdrawn or not.
func (t *Table) Processes() []Peer {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.SortedFunc(maps.Values(t.processes), func(a, b Peer) int { return cmp.Compare(a.Process, b.Process) })
}

// Changed has a value after gossip has brought news. It serves one reader.
func (t *Table) Changed() <-chan struct{} { return t.changed }

// Alive lists the nodes that gossip believes to be up, by id. Of those that have
// withdrawn it lists only this one.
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
	maps.DeleteFunc(t.lastAlive, func(id string, _ time.Time) bool { return t.peers[id].ID == "" })
}

func (t *Table) note(node *memberlist.Node, alive bool) {
	p := Peer{GossipAddr: node.Address(), Alive: alive, Process: node.Name}
	if json.Unmarshal(node.Meta, &p.Card) != nil || p.ID == "" {
		return
	}
	if host, port, err := net.SplitHostPort(p.Addr); err == nil && host == "" {
		p.Addr = net.JoinHostPort(node.Addr.String(), port)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastAlive[p.ID] = time.Now()
	if delete(t.processes, p.Process); alive {
		t.processes[p.Process] = p
	}
	if known, ok := t.peers[p.ID]; !ok || known.Process == p.Process {
		p.Alive = false // unless it is chosen again below
		t.peers[p.ID] = p
	}
	for _, candidate := range t.processes {
		if t.speaksFor(candidate, t.peers[candidate.ID]) {
			t.peers[candidate.ID] = candidate
		}
	}
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

// speaksFor reports whether a live process should take the place of known under their
// id: this process first, then one of its cluster, then the higher boot.
func (t *Table) speaksFor(p, known Peer) bool {
	cluster := t.processes[t.local].Cluster
	switch {
	case p.Process == t.local:
		return true
	case p.State.Withdrawn() || known.Process == t.local:
		return false
	case !known.Alive:
		return true
	case (p.Cluster == cluster) != (known.Cluster == cluster):
		return p.Cluster == cluster
	}
	return p.Boot > known.Boot
}

// events copies nodes into the table. memberlist calls it under its own lock,
// with structs that it goes on changing.
type events struct{ table *Table }

func (e events) NotifyJoin(n *memberlist.Node)   { e.table.note(n, true) }
func (e events) NotifyUpdate(n *memberlist.Node) { e.table.note(n, true) }
func (e events) NotifyLeave(n *memberlist.Node)  { e.table.note(n, false) }
