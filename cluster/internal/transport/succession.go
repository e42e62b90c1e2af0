package transport

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"syscall"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// ReplaceDeadLeaders calls an election at once when the leader has fallen silent
// and its host refuses connections, which means that its process is gone. Raft's
// timers can then be slow enough to ride out a busy disk or CPU. It runs until ctx ends.
func (t *Transport) ReplaceDeadLeaders(ctx context.Context) {
	r, self := t.raft.Load(), t.cfg.Self
	if consensus.MembersOf(r).SoleVoter(self) && r.State() == raft.Follower {
		t.standForElection() // after a restart it has no leader to wait for
	}
	pause := t.deadAfter()
	var leader string // the last one known, until this node has stood against it
	for wait.Sleep(ctx, pause/4) {
		if current := leaderOf(r); current != "" {
			leader = current
		}
		silence := time.Since(r.LastContact())
		if leader == "" || leader == self || silence < pause {
			continue
		}
		if silence > 4*t.cfg.ElectionTimeout { // by now Raft's own timers have fired on every voter
			continue
		}
		// Voters stand one after another, so that they do not split the vote. Granting
		// a vote counts as contact, which keeps the later ones from standing.
		rank := successionRank(consensus.MembersOf(r), leader, self)
		if rank < 0 || silence < time.Duration(rank+1)*pause || !t.refusesConnections(ctx, leader) || !t.winsPreVote(ctx, r, leader) {
			continue
		}
		if current := leaderOf(r); (current == leader || current == "") && time.Since(r.LastContact()) >= silence {
			t.standForElection()
			leader = ""
		}
	}
}

// deadAfter is the longest pause between two heartbeats.
func (t *Transport) deadAfter() time.Duration { return t.cfg.ElectionTimeout / 5 }

// winsPreVote asks the voters whether they would elect this node in place of
// leader. standForElection skips Raft's own pre-vote, and without one a node that
// is cut off or behind would raise the term and depose a working leader.
//
// The voters' timers have not fired yet, and until then the library refuses a
// pre-vote from any Addr but its leader's. So the request bears the leader's
// Addr beside this node's ID. The library makes all its other tests, and
// standsAgainstLiveLeader takes the place of that one.
func (t *Transport) winsPreVote(ctx context.Context, r *raft.Raft, leader string) bool {
	if faults.Removed(faults.WholeVote) { // it too keeps a torn vote from electing a stale node
		return true
	}
	index, term, err := t.cfg.Log.Last()
	if err != nil {
		return false
	}
	req := &raft.RequestPreVoteRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(t.cfg.Self), Addr: []byte(leader)},
		Term:      r.CurrentTerm() + 1, LastLogIndex: index, LastLogTerm: term,
	}
	voters := consensus.MembersOf(r).Voters()
	answers := make(chan bool, len(voters))
	for _, id := range voters {
		go func() { // ends within the limit of a call
			var resp raft.RequestPreVoteResponse
			answers <- id == t.cfg.Self ||
				id != leader && t.RequestPreVote(raft.ServerID(id), raft.ServerAddress(id), req, &resp) == nil && resp.Granted
		}()
	}
	ctx, cancel := context.WithTimeout(ctx, t.cfg.ElectionTimeout)
	defer cancel()
	missing := consensus.Quorum(len(voters))
	for range voters {
		select {
		case granted := <-answers:
			if granted {
				missing--
			}
		case <-ctx.Done():
			return false
		}
		if missing == 0 {
			return true
		}
	}
	return false
}

// standsAgainstLiveLeader reports whether req comes from winsPreVote, and names a
// leader that this node has heard from within the given time.
func standsAgainstLiveLeader(r *raft.Raft, req *raft.RequestPreVoteRequest, within time.Duration) bool {
	return !bytes.Equal(req.ID, req.Addr) && leaderOf(r) == string(req.Addr) && time.Since(r.LastContact()) < within
}

func leaderOf(r *raft.Raft) string {
	_, id := r.LeaderWithID()
	return string(id)
}

// StandForFirstElection spares a new cluster the wait for Raft's timers. It is for
// the node that has just founded one: no other has an entry, so none can be leading.
func (t *Transport) StandForFirstElection() { t.standForElection() }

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
