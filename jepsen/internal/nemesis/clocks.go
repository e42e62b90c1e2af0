//go:build linux

package nemesis

import (
	"errors"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
)

const day = 24 * time.Hour

// clockJump moves one node's wall clock by 3 to 12 hours in the given direction, and back.
func clockJump(victim func(*scene) *testbed.Node, direction time.Duration) func(*scene) error {
	return func(s *scene) error {
		return s.misleadClocks(direction*time.Duration(3+s.Random.IntN(10))*time.Hour, s.endure, victim(s))
	}
}

// majorityClocks moves the wall clocks of a majority of the voters for 2 s.
func majorityClocks(offset time.Duration) func(*scene) error {
	return func(s *scene) error {
		moment := func() error {
			s.sleep(2 * time.Second)
			return nil
		}
		return s.misleadClocks(offset, moment, s.voters()[:s.quorum()]...)
	}
}

// loneClockAhead restarts one node alone, so that it has nothing to go by but a
// wall clock that is a year ahead. The API token that it issues then must not
// outlast the outage by that year.
func loneClockAhead(s *scene) error {
	n := s.anyone()
	var token string
	err := s.misleadClocks(365*day, func() (err error) {
		if err = s.restartAlone(n); err == nil {
			token, err = s.Bed.TokenFrom(s.ctx, n)
		}
		return errors.Join(err, s.endure(), start(s.Bed.Members()...), s.awaitService())
	}, n)
	for _, member := range s.Bed.Members() {
		if err == nil {
			err = s.Bed.Refuses(s.ctx, member, token)
		}
	}
	if err == nil {
		s.note("its API token was refused once there was a quorum")
	}
	return err
}

// misleadClocks runs meanwhile once each of the nodes has read a wrong wall clock.
func (s *scene) misleadClocks(offset time.Duration, meanwhile func() error, nodes ...*testbed.Node) (err error) {
	for _, n := range nodes {
		err = errors.Join(err, s.provoke(n, "clock", func() error { return n.SetClock(offset) }))
	}
	if err == nil {
		s.note("%s read a clock that was off by %v", names(nodes...), offset)
		err = meanwhile()
	}
	for _, n := range nodes {
		err = errors.Join(err, n.SetClock(0))
	}
	return err
}
