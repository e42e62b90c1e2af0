//go:build linux

package testbed

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// In the sandbox each node is a host with two links. Clients reach it over one,
// which no fault touches, so that a cut-off node is still asked. Nodes reach
// each other over the other.
const (
	clientBridge = "clients"
	peerBridge   = "peers"
	harnessHost  = 254

	apiPort     = 7400
	clusterPort = 7401
	gossipPort  = 7402
	redisPort   = 7403
)

func clientIP(host int) netip.Addr { return netip.AddrFrom4([4]byte{10, 77, 1, byte(host)}) }
func peerIP(host int) netip.Addr   { return netip.AddrFrom4([4]byte{10, 77, 2, byte(host)}) }

// peerAddress is where other nodes find a node.
type peerAddress struct{ cluster, gossip netip.AddrPort }

// buildBridges connects the harness to the networks that the hosts will join.
func buildBridges() error {
	return ip(nil,
		"link set lo up",
		"link add name "+clientBridge+" up type bridge",
		"link add name "+peerBridge+" up type bridge",
		fmt.Sprintf("address add %s/24 dev %s", clientIP(harnessHost), clientBridge))
}

// buildHost gives the node a network namespace and its addresses.
func (n *Node) buildHost(host int) error {
	n.api, n.redis = netip.AddrPortFrom(clientIP(host), apiPort), netip.AddrPortFrom(clientIP(host), redisPort)
	n.peer = peerAddress{netip.AddrPortFrom(peerIP(host), clusterPort), netip.AddrPortFrom(peerIP(host), gossipPort)}
	n.enter = []string{"nsenter", "--net=/run/netns/" + n.Name}
	commands := []string{"netns add " + n.Name}
	for _, bridge := range []string{clientBridge, peerBridge} {
		commands = append(commands,
			fmt.Sprintf("link add name %s-%s type veth peer name %s netns %s", n.Name, bridge, bridge, n.Name),
			fmt.Sprintf("link set %s-%s master %s up", n.Name, bridge, bridge))
	}
	if err := ip(nil, commands...); err != nil {
		return err
	}
	err := ip(n.enter, "link set lo up", "link set "+clientBridge+" up",
		fmt.Sprintf("address add %s/24 dev %s", n.api.Addr(), clientBridge))
	return errors.Join(err, n.claimPeerAddress())
}

// claimPeerAddress puts the node's peer address on its link. The hardware
// address follows it, so that neighbours' ARP caches stay right.
func (n *Node) claimPeerAddress() error {
	if n.enter == nil {
		return nil
	}
	address := n.peer.cluster.Addr()
	return ip(n.enter,
		"address flush dev "+peerBridge,
		fmt.Sprintf("link set %s address 02:00:00:00:02:%02x up", peerBridge, address.As4()[3]),
		fmt.Sprintf("address add %s/24 dev %s", address, peerBridge))
}

// useLoopback gives the node free ports on a loopback address of its own, from
// which no outgoing connection will take them while the node is down.
func (n *Node) useLoopback(host int) error {
	address := netip.AddrFrom4([4]byte{127, 77, 0, byte(host)})
	for _, port := range []*netip.AddrPort{&n.api, &n.redis, &n.peer.cluster, &n.peer.gossip} {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, 0)))
		if err != nil {
			return err
		}
		defer listener.Close()
		*port = netip.MustParseAddrPort(listener.Addr().String())
	}
	return nil
}

// SwapAddresses gives each of two stopped nodes the other's peer address.
func SwapAddresses(a, b *Node) error {
	a.peer, b.peer = b.peer, a.peer
	return errors.Join(a.claimPeerAddress(), b.claimPeerAddress())
}

// ip runs iproute2 commands, behind the given way into a namespace.
func ip(enter []string, commands ...string) error {
	_, err := execute(strings.Join(commands, "\n")+"\n", slices.Concat(enter, []string{"ip", "-batch", "-"})...)
	return err
}

// A Filter selects packets that arrive from other nodes. It is an nftables match.
type Filter string

// From selects every packet from the given nodes.
func From(nodes ...*Node) Filter {
	addresses := make([]string, len(nodes))
	for i, n := range nodes {
		addresses[i] = n.peer.cluster.Addr().String()
	}
	return Filter("ip saddr { " + strings.Join(addresses, ", ") + " }")
}

// Calls narrows f to connections that the sender opened, sparing its replies.
func (f Filter) Calls() Filter { return f + Filter(fmt.Sprintf(" tcp dport %d", clusterPort)) }

// Replies narrows f to the opposite: connections that the receiver opened.
func (f Filter) Replies() Filter { return f + Filter(fmt.Sprintf(" tcp sport %d", clusterPort)) }

// Share narrows f to a random part of its packets.
func (f Filter) Share(percent int) Filter {
	return f + Filter(fmt.Sprintf(" numgen random mod 100 < %d", percent))
}

// Drop makes the node's host discard the selected packets, until Unblock.
func (n *Node) Drop(f Filter) error {
	_, err := n.nft(fmt.Sprintf(`table ip faults {
		chain input { type filter hook input priority 0; %s counter drop; }
	}`, f), "-f", "-")
	return err
}

// Unblock removes the host's filters and returns how many packets they dropped.
func (n *Node) Unblock() (dropped int, err error) {
	listing, err := n.nft("", "--json", "list", "ruleset")
	if err != nil {
		return 0, err
	}
	var ruleset struct {
		Nftables []struct {
			Rule struct {
				Expr []struct{ Counter struct{ Packets int } }
			}
		}
	}
	if err := json.Unmarshal(listing, &ruleset); err != nil {
		return 0, fmt.Errorf("read the ruleset: %w", err)
	}
	for _, item := range ruleset.Nftables {
		for _, expr := range item.Rule.Expr {
			dropped += expr.Counter.Packets
		}
	}
	_, err = n.nft("", "delete", "table", "ip", "faults")
	return dropped, err
}

func (n *Node) nft(input string, args ...string) ([]byte, error) {
	if n.enter == nil {
		return nil, errors.New("packet filters need a node with a namespace of its own")
	}
	return execute(input, slices.Concat(n.enter, []string{"nft"}, args)...)
}
