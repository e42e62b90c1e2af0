package workload

import (
	"fmt"
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// rotation tells of a token that is refreshed from several nodes at once, and
// then stolen or logged out.
func rotation(s *story) {
	issued := s.insist(issue(s.name, ""))
	if !issued.Got(http.StatusCreated) {
		return
	}
	id, tokens := issued.Session, []string{issued.token}
	s.everywhere(validate(id, issued.token))
	for range 2 + s.random.IntN(2) {
		s.sleep(s.between(0, time.Second))
		next := s.rotate(id, tokens[len(tokens)-1])
		if next == "" {
			return
		}
		tokens = append(tokens, next)
	}
	if s.chance(60) {
		s.insist(refresh(history.Reuse, id, tokens[0], s.mark()))
	} else {
		s.insist(period{id: id}.revoke(s.mark()))
	}
	s.everywhere(validate(id, tokens[len(tokens)-1]))
}

// rotate races three refreshes, repeats under its key each whose answer was
// lost, and returns the successor if one came.
func (s *story) rotate(id, token string) (next string) {
	var pending []request
	for range 3 {
		pending = append(pending, refresh(history.Refresh, id, token, s.mark()))
	}
	for range 4 {
		answers, racing := s.race(pending...), len(pending)
		pending = nil
		for range racing {
			switch a := <-answers; {
			case a.Outcome != history.OK:
				pending = append(pending, a.request)
			case a.Got(http.StatusOK):
				next = a.token
				s.everywhere(validate(id, token))
				s.everywhere(validate(id, next))
				if s.chance(20) {
					s.ask(a.request)
				}
			}
		}
		if next != "" || len(pending) == 0 {
			break
		}
		s.sleep(s.between(0, time.Second))
	}
	return next
}

// passwordReset tells of a ticket that three nodes are asked to redeem at once.
func passwordReset(s *story) {
	var subject string
	var sessions []period
	if s.chance(60) {
		subject, sessions = s.name, s.logins(2, "")
		s.all(each(sessions, period.create)...)
	}
	issued := s.insist(ticket(s.name, subject != ""))
	if !issued.Got(http.StatusCreated) {
		return
	}
	s.sleep(s.between(0, 2*time.Second))
	use := redeem(issued.token, subject)
	answers := s.race(use, use, use)
	for range 3 {
		if a := <-answers; a.Got(http.StatusOK) {
			s.checkAll(sessions)
		}
	}
	s.ask(use)
}

// overCap tells of a subject that logs in on many nodes at once, beyond its cap.
func overCap(s *story) {
	policy := "evicting"
	if s.chance(40) {
		policy = "denying"
	}
	sessions := s.logins(2*sessionCap+1, policy)
	early := s.random.IntN(sessionCap + 1)
	s.all(each(sessions[:early], period.create)...)
	s.sleep(s.between(0, time.Second))
	answers := s.race(each(sessions[early:], period.create)...)
	for range sessions[early:] {
		<-answers
		s.race(each(sessions, period.check)...)
	}
}

// logoutEverywhere tells of a subject whose sessions are revoked together, but
// for one, while it logs in again.
func logoutEverywhere(s *story) {
	sessions := s.logins(5, "")
	s.all(each(sessions[1:], period.create)...)
	s.sleep(s.between(0, 3*time.Second))
	s.race(sessions[0].create(), sessions[2].touch())
	s.insist(bulk(s.name, sessions[1].id, s.mark()))
	s.checkAll(sessions)
}

// crowdSize is more than a bulk revocation ends in one log entry.
const crowdSize = 1200

// crowd tells of a bulk revocation that takes several steps.
func crowd(s *story) {
	sessions := s.logins(crowdSize, "")
	for _, p := range sessions {
		s.race(p.create())
		s.sleep(15 * time.Millisecond)
	}
	s.insist(bulk(s.name, sessions[0].id, s.mark()))
	s.checkAll([]period{sessions[0], sessions[1], sessions[crowdSize/2], sessions[crowdSize-2], sessions[crowdSize-1]})
}

// logins describes sessions of the story's subject.
func (s *story) logins(count int, policy string) []period {
	sessions := make([]period, count)
	for i := range sessions {
		sessions[i] = period{id: fmt.Sprint(s.name, "-", i), subject: s.name, policy: policy, lifetime: longLife}
	}
	return sessions
}

func (s *story) checkAll(sessions []period) {
	for _, p := range sessions {
		s.everywhere(p.check())
	}
}

func each(sessions []period, build func(period) request) []request {
	requests := make([]request, len(sessions))
	for i, p := range sessions {
		requests[i] = build(p)
	}
	return requests
}
