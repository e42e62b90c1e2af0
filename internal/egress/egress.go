// Package egress keeps requests to addresses that API callers choose away from
// the networks around the cluster.
package egress

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"syscall"
	"time"
)

const (
	maxURL      = 2048
	lookupLimit = 2 * time.Second
)

// ErrRefused is wrapped by every error that says that a destination is not allowed.
var ErrRefused = errors.New("destination not allowed")

// A Guard admits https to public addresses, and http or https to the networks
// that it lists.
type Guard []netip.Prefix

// Check reports whether a URL of the given scheme may be served by addr.
func (g Guard) Check(scheme string, addr netip.Addr) error {
	addr = addr.WithZone("").Unmap()
	switch {
	case slices.ContainsFunc(g, func(p netip.Prefix) bool { return p.Contains(addr) }):
		return nil
	case !public(addr):
		return fmt.Errorf("%w: %s is not a public address, and is not in webhooks.allow_networks", ErrRefused, addr)
	case scheme != "https":
		return fmt.Errorf("%w: use https, as %s is not in webhooks.allow_networks", ErrRefused, addr)
	}
	return nil
}

// Control returns a net.Dialer.Control for URLs of the given scheme. It sees
// each address after name resolution, just before the connection is made, so a
// name that changes its answer gains nothing.
func (g Guard) Control(scheme string) func(network, address string, _ syscall.RawConn) error {
	return func(_, address string, _ syscall.RawConn) error {
		dialled, err := netip.ParseAddrPort(address)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrRefused, err)
		}
		return g.Check(scheme, dialled.Addr())
	}
}

// A Resolver looks up host names, as net.DefaultResolver does.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// CheckURL gives early notice of a URL that is malformed or that Control would
// refuse. A name that does not resolve passes, as it may resolve later.
func (g Guard) CheckURL(ctx context.Context, resolver Resolver, raw string) error {
	u, err := parse(raw)
	if err != nil {
		return err
	}
	if addr, err := netip.ParseAddr(u.Hostname()); err == nil {
		return g.Check(u.Scheme, addr)
	}
	if u.Scheme != "https" && len(g) == 0 {
		return fmt.Errorf("%w: use https, as webhooks.allow_networks is empty", ErrRefused)
	}
	ctx, cancel := context.WithTimeout(ctx, lookupLimit)
	defer cancel()
	addrs, _ := resolver.LookupNetIP(ctx, "ip", u.Hostname())
	if len(addrs) > 0 && !slices.ContainsFunc(addrs, func(a netip.Addr) bool { return g.Check(u.Scheme, a) == nil }) {
		return fmt.Errorf("%w: %s must be a public address reached by https, or lie in webhooks.allow_networks", ErrRefused, u.Hostname())
	}
	return nil
}

func parse(raw string) (*url.URL, error) {
	if len(raw) > maxURL {
		return nil, fmt.Errorf("it is longer than %d bytes", maxURL)
	}
	u, err := url.Parse(raw)
	switch {
	case err != nil:
		return nil, fmt.Errorf("it is not a URL: %w", errors.Unwrap(err))
	case u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "":
		return nil, errors.New("it must be an absolute https or http URL")
	case u.User != nil:
		return nil, errors.New("it must not hold credentials; give them in authorization_header")
	case u.Fragment != "":
		return nil, errors.New("it must not have a fragment")
	}
	if port := u.Port(); port != "" {
		if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
			return nil, errors.New("its port must be from 1 to 65535")
		}
	}
	return u, nil
}

var (
	// notPublic is what the IANA special-purpose registries set aside, besides
	// the ranges that netip knows.
	notPublic = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),       // this network
		netip.MustParsePrefix("100.64.0.0/10"),   // carrier-grade NAT
		netip.MustParsePrefix("192.0.0.0/24"),    // protocol assignments
		netip.MustParsePrefix("192.0.2.0/24"),    // documentation
		netip.MustParsePrefix("192.88.99.0/24"),  // 6to4 relays
		netip.MustParsePrefix("198.18.0.0/15"),   // benchmarking
		netip.MustParsePrefix("198.51.100.0/24"), // documentation
		netip.MustParsePrefix("203.0.113.0/24"),  // documentation
		netip.MustParsePrefix("240.0.0.0/4"),     // reserved
		netip.MustParsePrefix("2001::/23"),       // protocol assignments, Teredo
		netip.MustParsePrefix("2001:db8::/32"),   // documentation
		netip.MustParsePrefix("2002::/16"),       // 6to4
		netip.MustParsePrefix("3fff::/20"),       // documentation
		// Azure's host services sit on this one address in public space.
		netip.MustParsePrefix("168.63.129.16/32"),
	}
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func public(addr netip.Addr) bool {
	if nat64.Contains(addr) {
		// The translator goes on to the IPv4 address in the last four bytes.
		b := addr.As16()
		addr = netip.AddrFrom4([4]byte(b[12:]))
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate() &&
		(addr.Is4() || globalIPv6.Contains(addr)) &&
		!slices.ContainsFunc(notPublic, func(p netip.Prefix) bool { return p.Contains(addr) })
}
