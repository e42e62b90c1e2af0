package transport

import (
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// ReplaceDeadLeaders calls an election at once when the leader has fallen silent
// and its host refuses connections, which means that its process is gone. Raft's
// timers can then be slow enough to ride out a busy disk or CPU. A wrong guess
// costs an election and nothing more. It runs until ctx ends.
func (t *Transport) ReplaceDeadLeaders(ctx context.Context) {
	r, self := t.raft.Load(), t.cfg.Self
	if consensus.MembersOf(r).SoleVoter(self) && r.State() == raft.Follower {
		t.standForElection() // after a restart it has no leader to wait for
	}
	pause := t.cfg.ElectionTimeout / 5 // the longest between two heartbeats
	var leader string                  // the last one known, until this node has stood against it
	for wait.Sleep(ctx, pause/4) {
		if current := leaderOf(r); current != "" {
			leader = current
		}
		silence := time.Since(r.LastContact())
		if leader == "" || leader == self || silence < pause {
			continue
		}
		// Voters stand one after another, so that they do not split the vote. Granting
		// a vote counts as contact, which keeps the later ones from standing.
		rank := successionRank(consensus.MembersOf(r), leader, self)
		if rank < 0 || silence < time.Duration(rank+1)*pause || !t.refusesConnections(ctx, leader) {
			continue
		}
		if current := leaderOf(r); (current == leader || current == "") && time.Since(r.LastContact()) >= silence {
			t.standForElection()
			leader = ""
		}
	}
}

func leaderOf(r *raft.Raft) string {
	_, id := r.LeaderWithID()
	return string(id)
}

// standForElection sends Raft the request with which a leader hands over to this node.
func (t *Transport) standForElection() {
	self := t.cfg.Self
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(self), Addr: []byte(self)}
	t.handIn(raft.RPC{Command: &raft.TimeoutNowRequest{RPCHeader: header}, RespChan: make(chan raft.RPCResponse, 1)}, nil)
}

// successionRank is self's place among the voters other than the leader, or -1.
func successionRank(members consensus.Members, leader, self string) int {
	delete(members, leader)
	return slices.Index(members.Voters(), self)
}

func (t *Transport) refusesConnections(ctx context.Context, node string) bool {
	ctx, cancel := context.WithTimeout(ctx, t.cfg.DialTimeout)
	defer cancel()
	conn, err := t.cfg.Network.Dial(ctx, node, peer.Calls)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
