package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
)

// succeedDeadLeaders calls an election at once when the leader has fallen silent
// and its host refuses connections, which means that its process is gone. Raft's
// timers can then be slow enough to ride out a busy disk or CPU. A wrong guess
// costs an election and nothing more. It runs until ctx ends.
func (t *transport) succeedDeadLeaders(ctx context.Context, c *core) {
	if soleVoter(suffrages(c.raft), c.self) && c.raft.State() == raft.Follower {
		t.standForElection(c.self) // after a restart it has no leader to wait for
	}
	pause := c.cfg.timers().election / 5 // the longest between two heartbeats
	var leader string                    // the last one known, until this node has stood against it
	for sleep(ctx, pause/4, nil) {
		if current := c.reign.Load().leader; current != "" {
			leader = current
		}
		silence := time.Since(c.raft.LastContact())
		if leader == "" || leader == c.self || silence < pause {
			continue
		}
		// Voters stand in turn, so that they do not split the vote. Granting one counts as contact.
		rank := successionRank(suffrages(c.raft), leader, c.self)
		if rank < 0 || silence < time.Duration(rank+1)*pause || !c.refuses(ctx, leader) {
			continue
		}
		if current := c.reign.Load().leader; (current == leader || current == "") && time.Since(c.raft.LastContact()) >= silence {
			t.standForElection(c.self)
			leader = ""
		}
	}
}

func (t *transport) standForElection(self string) {
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)}
	t.handIn(raft.RPC{Command: &raft.TimeoutNowRequest{RPCHeader: header}, RespChan: make(chan raft.RPCResponse, 1)}, nil)
}

// soleVoter reports whether no other node can lead.
func soleVoter(votes map[string]bool, self string) bool {
	for id, voter := range votes {
		if voter && id != self {
			return false
		}
	}
	return votes[self]
}

// successionRank is self's place among the voters other than the leader, or -1.
func successionRank(votes map[string]bool, leader, self string) int {
	maps.DeleteFunc(votes, func(id string, voter bool) bool { return !voter || id == leader })
	return slices.Index(slices.Sorted(maps.Keys(votes)), self)
}

func (c *core) refuses(ctx context.Context, node string) bool {
	ctx, cancel := context.WithTimeout(ctx, c.cfg.timers().dial)
	defer cancel()
	conn, err := c.network.Dial(ctx, node, peer.Calls)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
