package auth

import (
	"context"
	"net/netip"
)

// SourceKey is the key of a request's Source in its context.
type SourceKey struct{}

// Source is where a request came from. It only orders tokens that have to wait,
// and never decides whether one is good.
type Source struct {
	// Address is the host:port at the other end of the connection.
	Address string
	// ForwardedFor is the sender's address according to that peer, which may be lying.
	ForwardedFor string
}

func sourceOf(ctx context.Context) Source {
	source, _ := ctx.Value(SourceKey{}).(Source)
	return source
}

// sender tells apart those who share a peer's network: by the network that a
// balancer names, or else by connection. A lie thus harms only the liar's own network.
func (s Source) sender() string {
	named := networkOf(s.ForwardedFor) // some balancers add the port
	if addr, err := netip.ParseAddr(s.ForwardedFor); err == nil {
		named = networkOf(netip.AddrPortFrom(addr, 0).String())
	}
	if !named.IsValid() {
		return s.Address
	}
	return networkOf(s.Address).String() + " " + named.String()
}
