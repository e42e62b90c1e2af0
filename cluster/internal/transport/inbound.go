package transport

import (
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
)

// ErrRestoreCutShort ends a node whose snapshot contradicts the leader's log. Only an
// operator's restore can cause that, since it takes effect before it is committed.
var ErrRestoreCutShort = errors.New("this node holds a restore that the rest of the cluster never received, and which must be repeated")

// Consumer implements [raft.Transport].
func (t *Transport) Consumer() <-chan raft.RPC { return t.rpcs }

// relay passes the other nodes' requests through admit, until the transport closes.
func (t *Transport) relay() {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			t.admit(rpc)
		case <-t.stream.ctx.Done():
			return
		}
	}
}

// admit passes rpc to Raft's main loop, without the parts that this node has already.
func (t *Transport) admit(rpc raft.RPC) {
	if r := t.raft.Load(); r != nil {
		switch req := rpc.Command.(type) {
		case *raft.AppendEntriesRequest:
			if req.Term >= r.CurrentTerm() && contradicts(req, t.installed()) {
				t.cfg.Fatal(ErrRestoreCutShort)
				rpc.Respond(nil, ErrRestoreCutShort)
				return
			}
			skipCommitted(req, r.AppliedIndex())
		case *raft.RequestPreVoteRequest:
			if standsAgainstLiveLeader(r, req, t.deadAfter()/2) {
				rpc.Respond(&raft.RequestPreVoteResponse{Term: r.CurrentTerm()}, nil)
				return
			}
			t.admitLaterVoter(r, &req.RPCHeader, req.LastLogIndex, req.LastLogTerm)
		case *raft.RequestVoteRequest:
			t.admitLaterVoter(r, &req.RPCHeader, req.LastLogIndex, req.LastLogTerm)
		case *raft.InstallSnapshotRequest:
			if req.Term >= r.CurrentTerm() && t.alreadyHas(r, req) {
				_, err := io.Copy(io.Discard, rpc.Reader)
				rpc.Respond(&raft.InstallSnapshotResponse{Term: req.Term, Success: true}, err)
				return
			}
		}
	}
	t.handIn(rpc, nil)
}

// admitLaterVoter lets this node vote for a candidate that became a voter in
// entries that this node lacks. The library turns away any candidate that it does
// not know as a voter, which can leave a majority unable to elect anyone. Raft's
// safety does not rest on that test, which only keeps removed nodes from
// disturbing the cluster, and their logs are not ahead.
//
// The library takes the header's ID for that test alone, and records the vote
// under its Addr. So the ID is replaced by that of a known voter.
func (t *Transport) admitLaterVoter(r *raft.Raft, candidate *raft.RPCHeader, lastIndex, lastTerm uint64) {
	members := consensus.MembersOf(r)
	voters := members.Voters()
	if members[string(candidate.ID)] || len(voters) == 0 {
		return
	}
	if index, term, err := t.cfg.Log.Last(); err == nil && (lastTerm > term || lastTerm == term && lastIndex > index) {
		candidate.ID = []byte(voters[0])
	}
}

// installed describes the snapshot that the state was last loaded from.
func (t *Transport) installed() raft.SnapshotMeta {
	if installs := t.cfg.Installs(); installs != t.baseInstalls {
		if newest, err := t.cfg.Snapshots.Newest(); err == nil {
			t.base, t.baseInstalls = newest, installs
		}
	}
	return t.base
}

// contradicts reports whether req shows another term at the index where a snapshot ends.
func contradicts(req *raft.AppendEntriesRequest, snapshot raft.SnapshotMeta) bool {
	switch {
	case snapshot.Index < req.PrevLogEntry || snapshot.Index > req.PrevLogEntry+uint64(len(req.Entries)):
		return false
	case snapshot.Index == req.PrevLogEntry:
		return req.PrevLogTerm != snapshot.Term
	}
	return req.Entries[snapshot.Index-req.PrevLogEntry-1].Term != snapshot.Term
}

// skipCommitted drops the part of an append that is committed here, and so the
// same in every leader's log. Raft would look for it in the log, miss it behind
// a snapshot, and be sent that snapshot again and again (hashicorp/raft#697).
func skipCommitted(req *raft.AppendEntriesRequest, committed uint64) {
	if req.PrevLogEntry <= committed {
		req.Entries = req.Entries[min(committed-req.PrevLogEntry, uint64(len(req.Entries))):]
		req.PrevLogEntry, req.PrevLogTerm = 0, 0 // nothing to compare
	}
}

// alreadyHas reports whether this node has all that a snapshot covers. Raft would
// install a copy that arrives late, and go back in time.
func (t *Transport) alreadyHas(r *raft.Raft, req *raft.InstallSnapshotRequest) bool {
	// Wait for any install under way: the main loop takes this empty request only
	// when it is done with the one before.
	t.handIn(raft.RPC{RespChan: make(chan raft.RPCResponse, 1)}, nil)
	var last raft.Log
	return req.LastLogIndex <= r.AppliedIndex() ||
		t.cfg.Log.GetLog(req.LastLogIndex, &last) == nil && last.Term == req.LastLogTerm
}

// handIn gives rpc to the main loop. It reports false if timeout came first.
func (t *Transport) handIn(rpc raft.RPC, timeout <-chan time.Time) bool {
	select {
	case t.rpcs <- rpc:
	case <-t.stream.ctx.Done():
	case <-timeout:
		return false
	}
	return true
}

// heartbeat answers in the main loop's place when that is busy with the disk,
// so that one slow sync does not depose a leader. It changes nothing, and
// confirms only the term that this node is in already.
func (t *Transport) heartbeat(rpc raft.RPC) {
	if t.handIn(rpc, time.After(t.cfg.ElectionTimeout/8)) {
		return
	}
	req, r := rpc.Command.(*raft.AppendEntriesRequest), t.raft.Load()
	if r == nil || r.CurrentTerm() != req.Term {
		t.handIn(rpc, nil)
		return
	}
	rpc.Respond(&raft.AppendEntriesResponse{Term: req.Term, Success: true}, nil)
}

// SetHeartbeatHandler declines Raft's own fast path, which changes the term behind
// the main loop's back and can make replicas diverge (hashicorp/raft#695).
func (*Transport) SetHeartbeatHandler(func(raft.RPC)) {}
