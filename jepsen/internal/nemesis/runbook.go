//go:build linux

package nemesis

import (
	"errors"
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

// This file follows the procedures of docs/runbook.md.

// releasedFormat is the format that the release reads and writes.
const releasedFormat = 1

// upgrade takes a cluster of the release to the new binary, one node at a time.
// It rolls a node back half way, and another when all have been upgraded under
// cluster.max_format. Only then does it let the format rise, and the clients use
// what that brings.
func upgrade(s *scene) error {
	nodes := append(s.voters(), s.replica())
	forward := func(n *testbed.Node) { n.Released, n.MaxFormat = false, releasedFormat }
	back := func(n *testbed.Node) { n.Released, n.MaxFormat = true, 0 } // the release refuses the key
	unlimited := func(n *testbed.Node) { n.Released, n.MaxFormat = false, 0 }
	half := len(nodes) / 2
	return inTurn(
		// An operator may leave the key out. The other nodes must then keep the format down.
		s.rollOut("upgraded without max_format", unlimited, nodes[0]),
		s.rollOut("upgraded", forward, nodes[1:half]...),
		s.rollOut("rolled back", back, nodes[half-1]),
		s.rollOut("upgraded", forward, nodes[half-1:]...),
		func() error { return s.checkFormat(nodes[0], false) },
		func() error { return s.Bed.RefusesValues(s.ctx, nodes[0]) },
		s.rollOut("rolled back", back, nodes[0]),
		s.rollOut("took max_format from", unlimited, nodes...),
		func() error { return s.await(func() error { return s.checkFormat(nodes[0], true) }) },
		s.awaitService, // each node has then applied the rise
		func() error { return s.Clients.UseNewestFormat(s.ctx) })
}

func (s *scene) checkFormat(via *testbed.Node, raised bool) error {
	format, err := s.Bed.Format(s.ctx, via)
	if err != nil {
		return err
	}
	if format > releasedFormat != raised {
		return fmt.Errorf("the cluster's format is %d", format)
	}
	s.note("the format was %d", format)
	return nil
}

// rotateSecret replaces the cluster secret in three rounds of restarts.
func rotateSecret(s *scene) error {
	old, next := s.Bed.Secret, testbed.NewSecret()
	round := func(what, secret, extra string) func() error {
		return s.rollOut(what, func(*testbed.Node) { s.Bed.Secret, s.Bed.ExtraSecret = secret, extra }, s.Bed.Members()...)
	}
	return inTurn(
		round("added the new secret on", old, next),
		round("switched to it on", next, old),
		// An operator would wait until the old API tokens have expired.
		s.Bed.ForgetToken, func() error { return s.Clients.RenewToken(s.ctx) },
		round("dropped the old one on", next, ""))
}

// rollOut returns a step that restarts the nodes one at a time, each after a change.
func (s *scene) rollOut(what string, change func(*testbed.Node), nodes ...*testbed.Node) func() error {
	return func() error {
		s.record.Rolling = true
		s.Clients.SetPatient(true)
		for _, n := range nodes {
			if err := s.restartDrained(n, change); err != nil {
				return err
			}
		}
		s.note("%s %s", what, names(nodes...))
		return nil
	}
}

// drainTime lets the requests that have just picked a node reach it, and gives
// a node that is back some requests before the next one goes.
const drainTime = 250 * time.Millisecond

// restartDrained sends the node no new requests from before its SIGTERM until
// the cluster is whole again. Like a balancer, it first lets those under way end,
// since one of the store's may take several commands on its connection.
func (s *scene) restartDrained(n *testbed.Node, change func(*testbed.Node)) error {
	n.SetDrained(true)
	defer n.SetDrained(false)
	s.sleep(drainTime)
	if err := s.await(func() error { return s.Clients.Drained(n.Name) }); err != nil {
		return err
	}
	if err := n.Stop(s.Patience); err != nil {
		return err
	}
	change(n)
	if err := inTurn(n.Start, s.awaitService, s.awaitRoster); err != nil {
		return err
	}
	n.SetDrained(false)
	s.sleep(drainTime)
	return nil
}

// backUpAndRestore takes a backup, loses every disk, and restores it into a new cluster.
func backUpAndRestore(s *scene) error {
	nodes, file := s.Bed.Members(), s.Bed.BackupFile()
	return s.withoutClients(
		func() error { return s.operate(nil, "backup", file) },
		func() error { return s.kill(nodes...) },
		func() error { return s.startEmpty(nodes...) },
		// A cluster that has any session refuses a restore, so it is not asked to make one.
		func() error { return s.await(func() error { return s.Bed.Ready(s.ctx, nodes...) }) }, s.awaitRoster,
		func() error { return s.Bed.Operate(s.ctx, pick(s, nodes), "restore", file) },
		func() error {
			s.note("restored a backup on empty disks")
			return nil
		})
}

// recoverQuorum loses every disk but one voter's, and makes a new cluster of
// that. The empty replacements are started first, as an orchestrator would.
func recoverQuorum(s *scene) error {
	survivor := s.voters()[0]
	lost := s.others(survivor)
	return s.withoutClients(
		func() error { return s.await(func() error { return s.Bed.Serves(s.ctx, survivor) }) },
		func() error { return s.kill(lost...) },
		func() error { return s.startEmpty(lost...) }, s.endureOutage,
		func() error { return survivor.Stop(s.Patience) }, survivor.Recover, survivor.Start,
		func() error {
			s.note("recovered %s", survivor.Name)
			return nil
		})
}

func (s *scene) endureOutage() error {
	s.sleep(s.MinLength)
	return nil
}

// withoutClients runs the steps of a restore or a recovery. Either may lose the
// latest writes, so clients are kept away from just before it until the cluster
// is whole. Nothing may then be lost, and no checker makes an exception.
func (s *scene) withoutClients(steps ...func() error) error {
	s.record.NewEpoch = true
	s.Clients.Pause()
	defer s.Clients.Resume()
	s.Clients.CutOffAudience()
	defer s.Clients.ReconnectAudience()
	return inTurn(s.awaitEmptyJournals, func() error { return inTurn(steps...) }, s.awaitService, s.awaitRoster)
}

func (s *scene) awaitEmptyJournals() error {
	return s.await(func() error {
		for _, n := range s.Bed.Members() {
			if left, err := s.Bed.Metric(s.ctx, n, journalMetric); err != nil {
				return err
			} else if left > 0 {
				return fmt.Errorf("%s has %d revocations in its journal", n.Name, left)
			}
		}
		return nil
	})
}

// startEmpty starts stopped nodes on empty directories, for a new cluster.
func (s *scene) startEmpty(nodes ...*testbed.Node) (err error) {
	s.Bed.BeginNewLog()
	for _, n := range nodes {
		err = errors.Join(err, n.Wipe())
	}
	return errors.Join(err, start(nodes...))
}
