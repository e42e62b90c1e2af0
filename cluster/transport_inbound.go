package cluster

import (
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"
)

// A restore is the one snapshot that takes effect before it is committed.
var errRestoreCutShort = errors.New("this node holds a restore that the rest of the cluster never received; empty its data directory, start it again and repeat the restore")

func (t *transport) Consumer() <-chan raft.RPC { return t.rpcs }

func (t *transport) relay() {
	for {
		select {
		case rpc := <-t.NetworkTransport.Consumer():
			t.admit(rpc)
		case <-t.stream.ctx.Done():
			return
		}
	}
}

// admit passes rpc on, less what this node has already.
func (t *transport) admit(rpc raft.RPC) {
	if r := t.raft.Load(); r != nil {
		switch req := rpc.Command.(type) {
		case *raft.AppendEntriesRequest:
			if req.Term >= r.CurrentTerm() && contradicts(req, t.installed()) {
				t.replica.fatal(errRestoreCutShort)
				rpc.Respond(nil, errRestoreCutShort)
				return
			}
			skipCommitted(req, r.AppliedIndex())
		case *raft.InstallSnapshotRequest:
			if req.Term >= r.CurrentTerm() && t.holds(r, req) {
				_, err := io.Copy(io.Discard, rpc.Reader)
				rpc.Respond(&raft.InstallSnapshotResponse{Term: req.Term, Success: true}, err)
				return
			}
		}
	}
	t.handIn(rpc, nil)
}

// installed describes the snapshot that the state was last loaded from.
func (t *transport) installed() raft.SnapshotMeta {
	if installs := t.replica.installs.Load(); installs != t.baseInstalls {
		if newest, err := t.log.NewestSnapshot(); err == nil {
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

// holds reports whether this node has all that a snapshot covers. Raft would
// install a copy that arrives late, and go back in time.
func (t *transport) holds(r *raft.Raft, req *raft.InstallSnapshotRequest) bool {
	// The main loop takes this empty call only when it is done with the one before.
	t.handIn(raft.RPC{RespChan: make(chan raft.RPCResponse, 1)}, nil)
	var last raft.Log
	return req.LastLogIndex <= r.AppliedIndex() ||
		t.log.GetLog(req.LastLogIndex, &last) == nil && last.Term == req.LastLogTerm
}

// handIn gives rpc to the main loop. It reports false if timeout came first.
func (t *transport) handIn(rpc raft.RPC, timeout <-chan time.Time) bool {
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
func (t *transport) heartbeat(rpc raft.RPC) {
	if t.handIn(rpc, time.After(t.busy)) {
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
func (*transport) SetHeartbeatHandler(func(raft.RPC)) {}
