package cluster

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// Backup writes a consistent, checksummed copy of the state, which holds every
// write answered before the call. The node goes on serving meanwhile.
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	if err := n.Barrier(ctx); err != nil {
		return err
	}
	s := n.State().Snapshot()
	defer s.Release()
	_, err := s.WriteTo(w)
	return err
}

// restoreRequest is sent to the leader as JSON, followed directly by the backup.
type restoreRequest struct {
	RevokeAll *fsm.Attribution
}

type restoreReply struct {
	Restored clusterapi.Restored
	Failure  peer.Failure
}

// Restore puts a backup into a cluster that holds no sessions, after reading
// and verifying all of it. With revokeAll, its active sessions are revoked first.
func (n *Node) Restore(ctx context.Context, backup io.Reader, revokeAll *fsm.Attribution) (clusterapi.Restored, error) {
	if err := n.Barrier(ctx); err != nil {
		return clusterapi.Restored{}, err
	}
	var reply restoreReply
	if leader := n.leadership.current().id; leader == n.self {
		reply = n.restoreHere(backup, restoreRequest{revokeAll})
	} else if err := n.forwardRestore(ctx, leader, backup, restoreRequest{revokeAll}, &reply); err != nil {
		return clusterapi.Restored{}, err
	}
	if err := fromFailure(reply.Failure); err != nil {
		return clusterapi.Restored{}, err
	}
	for ctx.Err() == nil && n.ctx.Err() == nil && n.leadership.current().id != "" && n.Barrier(ctx) != nil {
		wait.Sleep(ctx, refusedPause) // a large state takes a while to reach this node
	}
	return reply.Restored, nil
}

func (n *Node) forwardRestore(ctx context.Context, leader string, backup io.Reader, req restoreRequest, reply *restoreReply) error {
	conn, err := n.network.Dial(ctx, leader, peer.Restore)
	if err != nil {
		return fmt.Errorf("%w: the leader cannot be reached", clusterapi.ErrUnavailable)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	head, err := json.Marshal(req)
	if err == nil {
		_, err = conn.Write(head)
	}
	if err == nil {
		_, err = io.Copy(conn, backup)
	}
	if err != nil {
		return fmt.Errorf("%w: the backup did not reach the leader in full", clusterapi.ErrUnavailable)
	}
	if conn.CloseWrite() != nil || json.NewDecoder(conn).Decode(reply) != nil {
		return fmt.Errorf("%w: the leader did not answer", clusterapi.ErrOutcomeUnknown)
	}
	return nil
}

func (n *Node) serveRestore(conn *tls.Conn, _ string) {
	var req restoreRequest
	decoder := json.NewDecoder(conn)
	if decoder.Decode(&req) != nil {
		return
	}
	reply := n.restoreHere(io.MultiReader(decoder.Buffered(), conn), req)
	// The sender reads nothing until it has sent everything. If it is gone, nobody is left to tell.
	_, _ = io.Copy(io.Discard, conn)
	_ = json.NewEncoder(conn).Encode(reply)
}

func (n *Node) restoreHere(backup io.Reader, req restoreRequest) restoreReply {
	// Raft panics on a snapshot that the state machine rejects, so it is only
	// ever given one that a scratch machine has written.
	scratch := fsm.New()
	if err := scratch.Restore(backup); err != nil {
		return restoreReply{Failure: toFailure(fmt.Errorf("%w: %w", clusterapi.ErrBadBackup, err))}
	}
	restored, err := clusterapi.Restored{}, errNotLeading
	if t := n.leader.current.Load(); t != nil && t.appender.lock(t.ctx) {
		restored, err = n.install(t.appender, scratch, req.RevokeAll)
		t.appender.unlock()
	}
	if errors.Is(err, errNotLeading) {
		err = fmt.Errorf("%w: the leader changed; try again", clusterapi.ErrUnavailable)
	}
	return restoreReply{restored, toFailure(err)}
}

// install replaces the cluster's state with scratch. The caller has a's lock.
func (n *Node) install(a *appender, scratch *fsm.Machine, revokeAll *fsm.Attribution) (clusterapi.Restored, error) {
	restored := clusterapi.Restored{TakenAt: scratch.Now()}
	if a.voidLeases() != nil {
		return restored, errNotLeading
	}
	if count := sessionCount(n.State()); count > 0 {
		return restored, fmt.Errorf("%w: this cluster holds %d sessions already; restore into a new one", clusterapi.ErrRefused, count)
	}
	scratch.NewEpoch(fsm.TimeOf(a.clock.read(mono.Now())))
	scratch.AdoptCluster(n.State())
	if restored.Sessions = sessionCount(scratch); revokeAll != nil {
		restored.Revoked = scratch.RevokeAll(*revokeAll)
	}
	file, err := n.dir.Scratch()
	if err != nil {
		return restored, fmt.Errorf("%w: the leader cannot write to its data directory", clusterapi.ErrUnavailable)
	}
	defer file.Close()
	s := scratch.Snapshot()
	defer s.Release()
	size, err := s.WriteTo(file)
	if err != nil {
		return restored, fmt.Errorf("%w: the leader has no room for the backup", clusterapi.ErrUnavailable)
	}
	if now := mono.Now(); a.clock.read(now).Before(scratch.Now().Std()) {
		a.clock = stampClock{base: scratch.Now().Std(), at: now}
	}
	if err := n.raft.Restore(&raft.SnapshotMeta{Version: raft.SnapshotVersionMax, Size: size}, io.NewSectionReader(file, 0, size), 0); err != nil {
		return restored, fmt.Errorf("%w: %s", clusterapi.ErrOutcomeUnknown, err.Error())
	}
	n.cfg.Logger.Warn("restored a backup", "taken_at", restored.TakenAt.Std(), "sessions", restored.Sessions, "revoked", restored.Revoked)
	return restored, nil
}

func sessionCount(m *fsm.Machine) int {
	c := m.Counts()
	return c.Active + c.Revoked + c.Expired
}
