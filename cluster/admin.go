package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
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
	if err := n.failFast(ctx, time.Now()); err != nil { // an order needs only a leader
		return err
	}
	failure := clusterapi.ErrUnavailable
	for leaderSeen := time.Now(); time.Since(leaderSeen) < requestBudget; {
		leader := n.leadership.current()
		if leader.id != "" {
			err := n.orderFrom(ctx, leader.id, o)
			if !errors.Is(err, errNotLeading) {
				return err
			}
			failure, leaderSeen = clusterapi.ErrOutcomeUnknown, time.Now()
		}
		if !wait.SleepOrWake(ctx, refusedPause, leader.ctx.Done()) || n.ctx.Err() != nil {
			break
		}
	}
	return fmt.Errorf("%w: %s", failure, n.obstacle())
}

func (n *Node) orderFrom(ctx context.Context, leader string, o peer.Order) error {
	if leader == n.self {
		return n.leader.execute(o)
	}
	failure, err := n.orders.Order(ctx, leader, o)
	if err != nil {
		return errNotLeading
	}
	return fromFailure(failure)
}

// execute carries out an order, if this node leads.
func (l *leader) execute(o peer.Order) error {
	t := l.current.Load()
	if t == nil || !t.open.Load() {
		return errNotLeading
	}
	return t.membership.execute(o)
}

// execute checks an order against fresh reports, records it, and carries it out.
func (m *membership) execute(o peer.Order) error {
	if o.Action == peer.Transfer && o.Member == "" {
		return m.transferLeadership("")
	}
	m.changing.Lock()
	defer m.changing.Unlock()
	nodes := m.nodes(m.probes.fresh(m.ctx, nil))
	if m.ctx.Err() != nil {
		return errNotLeading
	}
	n, err := findMember(nodes, o)
	if err == nil {
		err = vet(o, n, nodes)
	}
	switch {
	case err != nil:
		return err
	case o.Action == peer.Transfer && n.id == m.self:
		return nil
	case o.Action == peer.Transfer:
		if err := m.transferLeadership(n.id); err != nil {
			return err
		}
		return errNotLeading // the next leader confirms that it is the one meant
	}
	member := n.recorded
	member.ID, member.Name = n.id, n.name()
	if o.Action == peer.Remove {
		member.Removed = true
	} else {
		member.Role, member.Pinned = o.Role, true
	}
	if err := m.carryOut(change{record, member}); err != nil {
		return errNotLeading
	}
	return m.settle()
}

// findMember finds the node that o names. It prefers a present member, but a
// removal also finds a former one, so that the order can be repeated.
func findMember(nodes []nodeView, o peer.Order) (nodeView, error) {
	var present, former []nodeView
	for _, n := range nodes {
		switch {
		case n.id != o.Member && n.name() != o.Member:
		case n.inRaft:
			present = append(present, n)
		case n.recorded.Removed && o.Action == peer.Remove:
			former = append(former, n)
		}
	}
	switch {
	case len(present) > 1:
		return nodeView{}, fmt.Errorf("%w: several members are named %q; give an id", clusterapi.ErrRefused, o.Member)
	case len(present) == 1:
		return present[0], nil
	case len(former) > 0:
		return former[0], nil
	}
	return nodeView{}, fmt.Errorf("%w: %q", clusterapi.ErrNoSuchMember, o.Member)
}

// vet refuses an order that would be unsafe or could not work.
func vet(o peer.Order, n nodeView, nodes []nodeView) error {
	losesVote := o.Action == peer.Remove || o.Role == clusterapi.RoleReplica
	switch {
	case losesVote && n.votes && !canSpare(nodes, n.id):
		return fmt.Errorf("%w: without the vote of %q, the healthy voters would not be a quorum", clusterapi.ErrRefused, n.name())
	case o.Action == peer.Transfer && !n.votes:
		return fmt.Errorf("%w: %q is a replica, and only a voter can lead", clusterapi.ErrRefused, n.name())
	case o.Action == peer.Transfer && n.probe.DiskLow && slices.ContainsFunc(nodes, func(other nodeView) bool { return other.canLead() && !other.probe.DiskLow }):
		return fmt.Errorf("%w: %q is short of disk space, and would hand over again at once", clusterapi.ErrRefused, n.name())
	case o.Action == peer.Transfer && n.probe.keepsUp(): // it may lack a read lease only because it cannot call this leader
		return nil
	case !losesVote && !n.probe.serving():
		return fmt.Errorf("%w: %q is not healthy", clusterapi.ErrRefused, n.name())
	}
	return nil
}
