package sessions

import (
	"net/netip"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
)

// maxUserAgent is above the limit on other text, which in-app browsers exceed.
const maxUserAgent = 1024

// Device is where a user's request came from, as the caller reports it.
type Device struct {
	UserAgent string
	IPAddress string
}

// toStore checks the device of a new session.
func (d Device) toStore(bound config.DeviceBinding) (userAgent, ipAddress string, err error) {
	userAgent, ipAddress = d.toCompare()
	switch {
	case bound.UserAgent && d.UserAgent == "":
		err = refuse(Invalid, "the policy has bind_device: give user_agent")
	case bound.IPAddress && d.IPAddress == "":
		err = refuse(Invalid, "the policy has bind_device: give ip_address")
	case d.IPAddress != "" && ipAddress == "":
		err = refuse(Invalid, "ip_address must be one IPv4 or IPv6 address")
	case d.UserAgent != "":
		err = invalidField("user_agent", ids.CheckTextUpTo(d.UserAgent, maxUserAgent))
	}
	return userAgent, ipAddress, err
}

// toCompare gives an address its one spelling, without port or zone. What could
// not have been stored becomes empty, which matches nothing.
func (d Device) toCompare() (userAgent, ipAddress string) {
	if len(d.UserAgent) <= maxUserAgent {
		userAgent = d.UserAgent
	}
	if d.IPAddress == "" {
		return userAgent, ""
	}
	addr, err := netip.ParseAddr(d.IPAddress)
	if err != nil {
		withPort, err := netip.ParseAddrPort(d.IPAddress)
		if err != nil {
			return userAgent, ""
		}
		addr = withPort.Addr()
	}
	return userAgent, addr.Unmap().WithZone("").String()
}
