package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// orderLimit bounds an operator's change, which may include an election.
const orderLimit = 15 * time.Second

// errNotLeading tells the caller to ask whoever leads next.
var errNotLeading = errors.New("the leader is changing")

// RemoveMember takes a node out of the cluster for good. It is refused if the
// healthy voters left would not be a quorum.
func (n *Node) RemoveMember(ctx context.Context, nameOrID string) error {
	return n.order(ctx, peer.Order{Action: peer.Remove, Member: nameOrID})
}

// SetRole makes a member a "voter" or a "replica", whatever its own
// configuration says from then on.
func (n *Node) SetRole(ctx context.Context, nameOrID, role string) error {
	if role != clusterapi.RoleVoter && role != clusterapi.RoleReplica {
		return fmt.Errorf("%w: the role must be voter or replica", clusterapi.ErrRefused)
	}
	return n.order(ctx, peer.Order{Action: peer.SetRole, Member: nameOrID, Role: role})
}

// TransferLeadership makes the named voter the leader or, given no name, any other healthy one.
func (n *Node) TransferLeadership(ctx context.Context, nameOrID string) error {
	if err := n.order(ctx, peer.Order{Action: peer.Transfer, Member: nameOrID}); err != nil {
		return err
	}
	return n.Barrier(ctx)
}

// order takes o to the leader. Orders are safe to repeat.
func (n *Node) order(ctx context.Context, o peer.Order) error {
	ctx, cancel := context.WithTimeout(ctx, orderLimit)
	defer cancel()
	failure := clusterapi.ErrUnavailable
	for leaderSeen := time.Now(); time.Since(leaderSeen) < requestBudget; {
		r := n.core.reign.Load()
		if r.leader != "" {
			err := n.orderFrom(ctx, r.leader, o)
			if !errors.Is(err, errNotLeading) {
				return err
			}
			failure, leaderSeen = clusterapi.ErrOutcomeUnknown, time.Now()
		}
		if !sleep(ctx, refusedPause, r.ctx.Done()) || n.ctx.Err() != nil {
			break
		}
	}
	return fmt.Errorf("%w: %s", failure, n.obstacle())
}

func (n *Node) orderFrom(ctx context.Context, leader string, o peer.Order) error {
	if leader == n.core.self {
		return n.leader.obey(o)
	}
	failure, err := n.orders.Order(ctx, leader, o)
	if err != nil {
		return errNotLeading
	}
	return fromFailure(failure)
}

// obey checks an order against fresh reports, records it, and carries it out.
func (l *leader) obey(o peer.Order) error {
	t := l.current.Load()
	if t == nil || !t.open.Load() {
		return errNotLeading
	}
	if o.Action == peer.Transfer && o.Member == "" {
		return t.handOver("")
	}
	t.roster.changing.Lock()
	defer t.roster.changing.Unlock()
	seats := t.seats(t.probes.fresh(t.ctx, nil))
	if t.ctx.Err() != nil {
		return errNotLeading
	}
	s, err := findSeat(seats, o)
	if err == nil {
		err = vet(o, s, seats)
	}
	switch {
	case err != nil:
		return err
	case o.Action == peer.Transfer && s.id == t.self:
		return nil
	case o.Action == peer.Transfer:
		if err := t.handOver(s.id); err != nil {
			return err
		}
		return errNotLeading // the next leader confirms that it is the one meant
	}
	m := s.agreed
	m.ID, m.Name = s.id, s.name()
	if o.Action == peer.Remove {
		m.Removed = true
	} else {
		m.Role, m.Pinned = o.Role, true
	}
	if err := t.roster.carryOut(change{record, m}); err != nil {
		return errNotLeading
	}
	return t.roster.settle()
}

// findSeat prefers a present member. A removal also finds a former one, so that it can be repeated.
func findSeat(seats []seat, o peer.Order) (seat, error) {
	var present, former []seat
	for _, s := range seats {
		switch {
		case s.id != o.Member && s.name() != o.Member:
		case s.inRaft:
			present = append(present, s)
		case s.agreed.Removed && o.Action == peer.Remove:
			former = append(former, s)
		}
	}
	switch {
	case len(present) > 1:
		return seat{}, fmt.Errorf("%w: several members are named %q; give an id", clusterapi.ErrRefused, o.Member)
	case len(present) == 1:
		return present[0], nil
	case len(former) > 0:
		return former[0], nil
	}
	return seat{}, fmt.Errorf("%w: %q", clusterapi.ErrNoSuchMember, o.Member)
}

func vet(o peer.Order, s seat, seats []seat) error {
	losesVote := o.Action == peer.Remove || o.Role == clusterapi.RoleReplica
	switch {
	case losesVote && s.votes && !canSpare(seats, s.id):
		return fmt.Errorf("%w: without the vote of %q, the healthy voters would not be a quorum", clusterapi.ErrRefused, s.name())
	case o.Action == peer.Transfer && !s.votes:
		return fmt.Errorf("%w: %q is a replica, and only a voter can lead", clusterapi.ErrRefused, s.name())
	case !losesVote && !s.probe.serving():
		return fmt.Errorf("%w: %q is not healthy", clusterapi.ErrRefused, s.name())
	}
	return nil
}

// failureKinds names the errors that keep their identity between nodes.
func failureKinds() map[string]error {
	return map[string]error{
		"not_leading": errNotLeading, "refused": clusterapi.ErrRefused, "no_such_member": clusterapi.ErrNoSuchMember,
		"bad_backup": clusterapi.ErrBadBackup, "unavailable": clusterapi.ErrUnavailable,
	}
}

func toFailure(err error) peer.Failure {
	if err == nil {
		return peer.Failure{}
	}
	for name, kind := range failureKinds() {
		if errors.Is(err, kind) {
			return peer.Failure{Kind: name, Message: err.Error()}
		}
	}
	return peer.Failure{Kind: "outcome_unknown", Message: err.Error()}
}

func fromFailure(f peer.Failure) error {
	if f.Kind == "" {
		return nil
	}
	if kind, ok := failureKinds()[f.Kind]; ok {
		return remoteError{kind, f.Message}
	}
	return remoteError{clusterapi.ErrOutcomeUnknown, f.Message}
}

type remoteError struct {
	kind    error
	message string
}

func (e remoteError) Error() string { return e.message }
func (e remoteError) Unwrap() error { return e.kind }
