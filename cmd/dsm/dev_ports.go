package main

import (
	"fmt"
	"io"
	"net"
)

const (
	// claimOffset is that of a port which no node uses.
	claimOffset = portsPerNode - 1
	// `dsm dev` tries portTries sets of ports, portStride apart.
	portTries  = 20
	portStride = 100
)

// planOnFreePorts returns a development cluster on the first ports from port on that
// are free. No other `dsm dev` chooses them until the claim is closed.
func planOnFreePorts(port int) (p *plan, claim io.Closer, err error) {
	for try := range portTries {
		if p, err = newPlan(loopbackHosts(devNodes), port+try*portStride, false); err != nil {
			return nil, nil, err
		}
		if claim, err = p.claimPorts(); err == nil {
			return p, claim, nil
		}
	}
	return nil, nil, fmt.Errorf("found no free ports from %d on; choose some with --port: %w", port, err)
}

// claimPorts fails if any of the plan's ports is taken. The nodes bind theirs only
// later, so a socket on a spare port keeps off the clusters that start at the same time.
func (p *plan) claimPorts() (io.Closer, error) {
	claim, err := net.ListenPacket("udp", p.Nodes[0].Address(claimOffset))
	if err != nil {
		return nil, err
	}
	for _, n := range p.Nodes {
		if err := n.tryPorts(); err != nil {
			claim.Close()
			return nil, err
		}
	}
	return claim, nil
}

func (n plannedNode) tryPorts() error {
	for offset := range portsInUse {
		l, err := net.Listen("tcp", n.Address(offset))
		if err != nil {
			return err
		}
		l.Close()
	}
	gossip, err := net.ListenPacket("udp", n.Address(gossipOffset))
	if err != nil {
		return err
	}
	return gossip.Close()
}
