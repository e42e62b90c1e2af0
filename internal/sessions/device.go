package sessions

import (
	"net/netip"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
)

// Device is where a user's request came from, as the caller reports it.
type Device struct {
	UserAgent string
	IPAddress string
}

// toStore checks the device of a new session.
func (d Device) toStore(bound config.DeviceBinding) (userAgent, ipAddress string, err error) {
	userAgent, ipAddress = storedUserAgent(d.UserAgent), canonicalAddress(d.IPAddress)
	switch {
	case bound.UserAgent && userAgent == "":
		err = refuse(Invalid, "the policy has bind_device: give user_agent")
	case bound.IPAddress && d.IPAddress == "":
		err = refuse(Invalid, "the policy has bind_device: give ip_address")
	case d.IPAddress != "" && ipAddress == "":
		err = refuse(Invalid, "ip_address must be one IPv4 or IPv6 address")
	case strings.ContainsFunc(d.UserAgent, isBarredFromHeaders):
		err = refuse(Invalid, "user_agent must not hold control characters, such as a line break")
	}
	return userAgent, ipAddress, err
}

// toCompare returns the device as the state machine must see it, which compares
// byte for byte with rec's. An address that is none becomes empty, and matches nothing.
func (d Device) toCompare(rec *fsm.Record) (userAgent, ipAddress string) {
	return userAgentAs(rec, d.UserAgent), canonicalAddress(d.IPAddress)
}

// userAgentAs spells a User-Agent as rec does, if rec is bound to that one.
func userAgentAs(rec *fsm.Record, given string) string {
	if rec.Token.BindUserAgent && sameUserAgent(rec.UserAgent, given) {
		return rec.UserAgent
	}
	return storedUserAgent(given)
}

// canonicalAddress gives an address its one spelling, without the brackets, port,
// zone or quotes that proxies add. It returns "" for what is no address.
func canonicalAddress(text string) string {
	if text = strings.Trim(text, " \t\""); text == "" {
		return ""
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	addr, err := netip.ParseAddr(text)
	if err != nil {
		withPort, err := netip.ParseAddrPort(text)
		if err != nil {
			return ""
		}
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone("").String()
}
