package main

import (
	"errors"
	"io"
	"net"
	"strconv"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestDevClaimsNoPortsThatAreTaken(t *testing.T) {
	for name, take := range map[string]func(*plan) (io.Closer, error){
		"by a cluster that has yet to bind them": (*plan).claimPorts,
		"the store's":                            func(p *plan) (io.Closer, error) { return net.Listen("tcp", p.Nodes[0].Address(storeOffset)) },
		"gossip's, over UDP":                     func(p *plan) (io.Closer, error) { return net.ListenPacket("udp", p.Nodes[0].Address(gossipOffset)) },
	} {
		// All three blocks stay reserved, so that no case meets another's sockets.
		port, err := strconv.Atoi(testkit.ReservePorts(t).NextPort())
		testkit.NoError(t, err)
		p, err := newPlan(loopbackHosts(1), port, false)
		testkit.NoError(t, err)
		taken, err := take(p)
		testkit.NoError(t, err)
		if _, err := p.claimPorts(); !errors.Is(err, syscall.EADDRINUSE) {
			t.Errorf("%s: the claim gives %v", name, err)
		}
		taken.Close()
	}
}
