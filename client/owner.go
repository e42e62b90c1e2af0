package client

import (
	"crypto/sha256"
	"net/netip"
	"strings"
)

// deviceDigestSize is how much of a SHA-256 stands for a device in a seal.
const deviceDigestSize = 16

// An owner is who a sealed session belongs to. It comes only from a node's answer
// to whoever created the session or presented its token, never from an id.
type owner struct {
	token   string // by which the session is replaced at a login
	subject string // empty for a visitor
	scopes  []string

	bindDevice string
	device     string // the digest of the parts that bindDevice names
}

func newOwner(token, subject string, scopes []string, bindDevice string, from Device) *owner {
	return &owner{token: token, subject: subject, scopes: scopes, bindDevice: bindDevice, device: from.digest(bindDevice)}
}

func (o *owner) admits(from Device) bool { return o.device == from.digest(o.bindDevice) }

// digest stands for the parts of d that a value of bind_device names.
func (d Device) digest(bindDevice string) string {
	switch bindDevice {
	case bindNothing:
		return ""
	case bindUserAgent:
		d.IPAddress = ""
	case bindIPAddress:
		d.UserAgent = ""
	}
	if addr, ok := parseAddress(d.IPAddress); ok {
		d.IPAddress = addr
	}
	sum := sha256.Sum256([]byte(d.IPAddress + "\x00" + d.UserAgent))
	return string(sum[:deviceDigestSize])
}

// parseAddress gives an IP address its one spelling, without port or zone, as a node does.
func parseAddress(text string) (string, bool) {
	withPort, err := netip.ParseAddrPort(text)
	addr := withPort.Addr()
	if err != nil {
		if addr, err = netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]")); err != nil {
			return "", false
		}
	}
	return addr.Unmap().WithZone("").String(), true
}
