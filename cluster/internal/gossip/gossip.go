// Package gossip finds the other nodes and tracks their addresses, with
// memberlist. No promise depends on it.
package gossip

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// announceRoom is the most that a cluster id, a boot and a state add to a card.
const announceRoom = 80

// ErrWrongSecret means that a node answered in a key that this one lacks.
var ErrWrongSecret = errors.New("it has a different cluster secret")

// Config describes this node to the others.
type Config struct {
	Listen    string
	Advertise string   // empty: the address bound, or a private one for a wildcard
	Keys      [][]byte // the first encrypts, all decrypt
	WAN       bool
	Self      Card
	Boot      uint64 // tells this process from others with its id
	// Receive is given each message that a peer sent. It may block.
	Receive func([]byte) error
	Logger  *slog.Logger
}

// Gossip is this node's membership in the gossip pool.
type Gossip struct {
	list     *memberlist.Memberlist
	delegate *delegate
}

// Start binds the gossip port and fills table from then on.
func Start(cfg Config, table *Table) (*Gossip, error) {
	d := &delegate{card: cfg.Self, receive: cfg.Receive}
	// memberlist panics on oversized metadata. Leave room for what Announce adds.
	bare := &delegate{card: cfg.Self}
	bare.card.Cluster, bare.card.Boot, bare.card.State = "", 0, ""
	if len(bare.NodeMeta(0)) > memberlist.MetaMaxSize-announceRoom {
		return nil, errors.New("the node's name and advertised address are too long together")
	}
	conf, err := listConfig(cfg)
	if err != nil {
		return nil, err
	}
	conf.Delegate, conf.Events, table.local = d, events{table}, conf.Name
	transport, err := listen(conf)
	if err != nil {
		return nil, err
	}
	conf.Transport = transport
	list, err := memberlist.Create(conf)
	if err != nil {
		_ = transport.Shutdown() // it never fails
		return nil, err
	}
	return &Gossip{list: list, delegate: d}, nil
}

func listConfig(cfg Config) (*memberlist.Config, error) {
	conf := memberlist.DefaultLANConfig()
	if cfg.WAN {
		conf = memberlist.DefaultWANConfig()
	}
	// A name for each boot lets a node come back at any address without a conflict.
	conf.Name = fmt.Sprintf("%s-%d", cfg.Self.ID, cfg.Boot)
	conf.Label = "dsm"
	conf.TCPTimeout = 2 * time.Second
	conf.Logger = slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelDebug)

	bind, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	if err != nil {
		return nil, err
	}
	conf.BindPort, conf.AdvertisePort = bind.Port, bind.Port
	if bind.IP != nil && !bind.IP.IsUnspecified() {
		conf.BindAddr = bind.IP.String()
	}
	if cfg.Advertise != "" {
		addr, err := net.ResolveTCPAddr("tcp", cfg.Advertise)
		if err != nil {
			return nil, fmt.Errorf("advertised address: %w", err)
		}
		conf.AdvertiseAddr, conf.AdvertisePort = addr.IP.String(), addr.Port
	}
	conf.Keyring, err = memberlist.NewKeyring(cfg.Keys, cfg.Keys[0])
	return conf, err
}

// Announce changes this node's card, and tells the others if it differs.
func (g *Gossip) Announce(change func(*Card)) {
	g.delegate.mu.Lock()
	before := g.delegate.card
	change(&g.delegate.card)
	changed := g.delegate.card != before
	g.delegate.mu.Unlock()
	if changed {
		_ = g.list.UpdateNode(time.Millisecond) // the only error is that the broadcast is still under way
	}
}

// Join exchanges state with every address at once, and returns each one's
// error. A DNS name counts as reached if any of its addresses is.
func (g *Gossip) Join(ctx context.Context, addrs []string) []error {
	type result struct {
		i   int
		err error
	}
	results := make(chan result, len(addrs))
	errs := make([]error, len(addrs))
	for i, addr := range addrs {
		errs[i] = context.Canceled
		go func() { results <- result{i, g.join(addr)} }() // ends within memberlist's TCP timeout
	}
	for range addrs {
		select {
		case r := <-results:
			errs[r.i] = r.err
		case <-ctx.Done():
			return errs
		}
	}
	return errs
}

func (g *Gossip) join(addr string) error {
	reached, err := g.list.Join([]string{addr})
	switch {
	case reached > 0:
		return nil
	case err != nil && strings.Contains(err.Error(), "decrypt"): // memberlist flattens errors to text
		return ErrWrongSecret
	}
	return errors.New("it does not answer")
}

// Send delivers a message to p over TCP.
func (g *Gossip) Send(p Peer, msg []byte) error {
	addr, err := net.ResolveTCPAddr("tcp", p.GossipAddr)
	if err != nil {
		return err
	}
	return g.list.SendReliable(&memberlist.Node{Name: p.ID, Addr: addr.IP, Port: uint16(addr.Port)}, msg)
}

// Close says goodbye, briefly, and frees the port.
func (g *Gossip) Close() {
	_ = g.list.Leave(250 * time.Millisecond) // unheard, it only makes peers notice later
	_ = g.list.Shutdown()
}

type delegate struct {
	receive func([]byte) error
	mu      sync.Mutex
	card    Card
}

func (d *delegate) NodeMeta(int) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	meta, _ := json.Marshal(d.card) // strings and numbers cannot fail
	return meta
}

func (d *delegate) NotifyMsg(msg []byte)          { _ = d.receive(msg) } // gossip has no answer
func (*delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (*delegate) LocalState(bool) []byte          { return nil }
func (*delegate) MergeRemoteState([]byte, bool)   {}
