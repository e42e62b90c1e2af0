package workload

import (
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// logout tells of a long session that is used, and nearly always revoked.
func logout(s *story) {
	p := period{id: s.name, lifetime: longLife}
	if s.chance(50) {
		p.window = longLife
	}
	s.begin(p)
	for range 2 + s.random.IntN(5) {
		s.sleep(s.between(0, 800*time.Millisecond))
		s.use(p)
	}
	s.admit(p.id)
	if s.chance(90) {
		s.end(p)
	}
	s.linger(p)
}

// timeout tells of a short session, watched from all sides as its deadline passes.
func timeout(s *story) {
	p := period{id: s.name, lifetime: s.between(time.Second, 4*time.Second)}
	if s.chance(60) {
		p.window = p.lifetime / 2
		if s.chance(50) {
			p.lifetime = longLife
		}
	}
	s.begin(p)
	s.admit(p.id)
	s.sleep(p.life() - s.between(0, 200*time.Millisecond))
	// This races the deadline.
	switch s.random.IntN(4) {
	case 0:
		s.race(p.touch())
	case 1:
		s.race(p.touchLater())
	case 2:
		s.race(p.revoke(s.mark()), p.touch())
	}
	for range 25 {
		a := s.ask(p.check())
		if a.Outcome == history.OK && a.Says != history.Valid {
			break
		}
		// Expires is rounded down, so the deadline is within the second after it.
		s.sleep(min(p.life(), max(time.Until(time.UnixMilli(int64(a.Expires))), s.between(0, 120*time.Millisecond))))
	}
	s.everywhere(s.anyCheck(p))
	s.race(p.touch(), p.put())
	s.linger(p)
}

// begin creates the session, sometimes twice at once, and asks every node the moment that is answered.
func (s *story) begin(p period) {
	create := p.create()
	if s.chance(40) {
		create = p.put()
	}
	if s.chance(25) {
		s.race(p.create(), p.check(), p.touch())
	}
	s.insist(create)
	s.everywhere(s.anyCheck(p))
}

func (s *story) anyCheck(p period) request {
	if s.chance(20) {
		return p.checkInBatch()
	}
	return p.check()
}

func (s *story) use(p period) {
	s.race(oneOf(s, p.check(), p.check(), p.checkStale(2), p.touch(), p.touchLater(), p.put()))
}

// end revokes the session, sometimes twice at once, and follows up each answer the moment it comes.
func (s *story) end(p period) {
	revokes := []request{p.revoke(s.mark())}
	if s.chance(30) {
		revokes = append(revokes, p.revoke(s.mark()))
		s.race(p.touch(), p.check())
	}
	answers := s.race(revokes...)
	for range revokes {
		a := <-answers
		if a.Outcome != history.OK {
			a = s.insist(p.revoke(s.mark()))
		}
		s.everywhere(s.anyCheck(p))
		if a.Journalled() {
			s.send(a.node, p.touch(), nil)
			s.send(a.node, p.revoke(s.mark()), nil)
			s.watch(p, a.node)
		}
	}
	s.race(p.put(), p.checkStale(1))
}

// watch keeps asking a node that journalled a revocation, through whatever happens to it next.
func (s *story) watch(p period, node *target) {
	for range 12 {
		s.sleep(s.between(0, 2*time.Second))
		s.send(node, p.check(), nil)
	}
}

// linger looks again just after the caches' bound, and once more after the
// time that a fault may take.
func (s *story) linger(p period) {
	s.sleep(cacheBound + s.between(20*time.Millisecond, 200*time.Millisecond))
	s.admit(p.id)
	s.race(p.checkStale(1), p.checkStale(1))
	s.sleep(s.between(0, 6*time.Second))
	s.everywhere(p.check())
}

// admit asks every cache and does not wait.
func (s *story) admit(id string) {
	for _, c := range s.audience.caches {
		if s.ctx.Err() == nil {
			s.running.Go(func() {
				s.unpaused.RLock()
				defer s.unpaused.RUnlock()
				s.record(c.admit(s.cfg, id))
			})
		}
	}
}
