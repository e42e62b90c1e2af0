package cluster

import (
	"context"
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
	done, err := n.memory.admitBackup()
	if err != nil {
		return err
	}
	defer done()
	s := n.State().Snapshot()
	defer s.Release()
	_, err = s.WriteTo(w)
	return err
}

// restoreRequest is sent to the leader as JSON, followed directly by the backup.
type restoreRequest = clusterapi.RestoreOptions

type restoreReply struct {
	Restored clusterapi.Restored
	Failure  peer.Failure
}

// Restore puts a backup into a cluster that holds no sessions, after reading
// and verifying all of it. With revokeAll, its active sessions are revoked first.
func (n *Node) Restore(ctx context.Context, backup io.Reader, revokeAll *fsm.Attribution) (clusterapi.Restored, error) {
	return n.RestoreWith(ctx, backup, clusterapi.RestoreOptions{RevokeAll: revokeAll})
}

// RestoreWith is Restore with all its options.
func (n *Node) RestoreWith(ctx context.Context, backup io.Reader, options clusterapi.RestoreOptions) (clusterapi.Restored, error) {
	if err := n.Barrier(ctx); err != nil {
		return clusterapi.Restored{}, err
	}
	var reply restoreReply
	if leader := n.leadership.current().id; leader == n.self {
		reply = n.restoreHere(backup, options)
	} else if err := n.forwardRestore(ctx, leader, backup, options, &reply); err != nil {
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
	if req.ResetClock != nil {
		if err := n.requireResettingLeader(ctx, leader); err != nil {
			return err
		}
	}
	// The leader is silent while it loads the backup, so only its replacement shows that it is frozen.
	ctx, cancel := n.leadership.untilReplaced(ctx, leader)
	defer cancel()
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

func (n *Node) serveRestore(conn *peer.Accepted) {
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
	scratch, smallest := fsm.New(), n.memory.tightest()
	if err := scratch.RestoreWithin(backup, smallest.Ceiling.Restore()); errors.Is(err, fsm.ErrTooLarge) {
		return restoreReply{Failure: toFailure(fmt.Errorf("%w: the backup does not fit into the memory of node %s; raise its node.max_memory (%v)",
			clusterapi.ErrRefused, smallest.Name, smallest.Ceiling))}
	} else if err != nil {
		return restoreReply{Failure: toFailure(fmt.Errorf("%w: %w", clusterapi.ErrBadBackup, err))}
	}
	restored, err := clusterapi.Restored{}, errNotLeading
	if t := n.leader.current.Load(); t != nil && t.appender.lock(t.ctx) {
		restored, err = n.install(t, scratch, req)
		t.appender.unlock()
	}
	if errors.Is(err, errNotLeading) {
		err = fmt.Errorf("%w: the leader changed; try again", clusterapi.ErrUnavailable)
	}
	return restoreReply{restored, toFailure(err)}
}

// install replaces the cluster's state with scratch. The caller has the appender's lock.
func (n *Node) install(t *term, scratch *fsm.Machine, req restoreRequest) (clusterapi.Restored, error) {
	a, restored := t.appender, clusterapi.Restored{TakenAt: scratch.Now()}
	if backup, cluster := scratch.Format(), n.State().Format(); backup > cluster {
		return restored, fmt.Errorf("%w: it is of format %d, and this cluster is in format %d; upgrade every node, or remove cluster.max_format",
			clusterapi.ErrBadBackup, backup, cluster)
	}
	if a.voidLeases() != nil {
		return restored, errNotLeading
	}
	if count := sessionCount(n.State()); count > 0 {
		return restored, fmt.Errorf("%w: this cluster holds %d sessions already; restore into a new one", clusterapi.ErrRefused, count)
	}
	if count := n.State().Counts().Values; count > 0 {
		return restored, fmt.Errorf("%w: this cluster's store holds %d values already; restore into a new one", clusterapi.ErrRefused, count)
	}
	clock, cluster := stampClock{base: a.clock.read(mono.Now()), at: mono.Now()}, n.State()
	if req.ResetClock != nil {
		to, err := t.timekeeper.rightTime()
		if err != nil {
			return restored, err
		}
		// What is adopted from this cluster must not bring a later time back in.
		clock, cluster = stampClock{base: to.Std(), at: mono.Now()}, fsm.New()
		cluster.AdoptCluster(n.State())
		resetClock(cluster, to, *req.ResetClock)
		restored.Clock = resetClock(scratch, to, *req.ResetClock)
	}
	scratch.NewEpoch(fsm.TimeOf(clock.base))
	scratch.AdoptCluster(cluster)
	if restored.Sessions = sessionCount(scratch); req.RevokeAll != nil {
		restored.Revoked = scratch.RevokeAll(*req.RevokeAll)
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
	if req.ResetClock != nil {
		a.clock = clock // only now, since a stamp must never be behind the state's clock
	}
	if _, until := scratch.Retention(); until != 0 || req.ResetClock != nil {
		a.retention.pause(until)
	}
	n.cfg.Logger.Warn("restored a backup", "taken_at", restored.TakenAt.Std(), "sessions", restored.Sessions, "revoked", restored.Revoked,
		"clock_set_back", restored.Clock.SetBack.String(), "revoked_by_clock_reset", restored.Clock.Revoked)
	return restored, nil
}

func sessionCount(m *fsm.Machine) int {
	c := m.Counts()
	return c.Active + c.Revoked + c.Expired
}
