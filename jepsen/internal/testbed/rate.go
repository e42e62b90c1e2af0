//go:build linux

package testbed

import (
	"encoding/json"
	"errors"
	"fmt"
)

// LimitRate lets the other nodes together send this one only so many bytes a
// second, until LiftRateLimit. Like a router, the link queues 50 ms of them and drops the rest.
func (n *Node) LimitRate(bytesPerSecond int) error {
	if n.enter == nil {
		return errors.New("a rate limit needs a node with a namespace of its own")
	}
	_, err := execute("", "tc", "qdisc", "add", "dev", n.peerPort(), "root",
		"tbf", "rate", fmt.Sprint(bytesPerSecond, "bps"), "burst", "16kb", "latency", "50ms")
	return err
}

// LiftRateLimit returns how often a packet had to wait for the limit.
func (n *Node) LiftRateLimit() (waits int, err error) {
	listing, err := execute("", "tc", "-json", "-statistics", "qdisc", "show", "dev", n.peerPort())
	if err != nil {
		return 0, err
	}
	var queues []struct{ Overlimits int }
	if err := json.Unmarshal(listing, &queues); err != nil {
		return 0, fmt.Errorf("read the statistics of a rate limit: %w", err)
	}
	for _, q := range queues {
		waits += q.Overlimits
	}
	_, err = execute("", "tc", "qdisc", "delete", "dev", n.peerPort(), "root")
	return waits, err
}

// peerPort is the bridge's end of the node's link to the other nodes.
func (n *Node) peerPort() string { return n.Name + "-" + peerBridge }
