package workload

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// A device holds one session of a story's subject, and its token.
type device struct{ id, token string }

// account tells of a user who logs in on two devices, by a bind and by a replacement,
// steps up on one while the other lists them, and in the end is erased.
func account(s *story) {
	phone, ok := s.bindVisitor()
	if !ok {
		return
	}
	laptop, ok := s.visit()
	if ok && s.chance(25) {
		s.race(period{id: laptop.id}.revoke(s.mark()))
	}
	for i := 0; ok && i < 2; i++ { // the login, and a step-up
		s.everywhere(list(phone.id, phone.token, s.name))
		laptop, ok = s.replace(laptop)
		s.everywhere(list(phone.id, phone.token, s.name))
		s.sleep(s.between(0, time.Second))
	}

	k := storeKey(s.name)
	joined := s.insist(join(phone.id))
	l := link{phone.id, joined.token}
	if joined.Outcome == history.OK {
		s.insist(k.set(s.mark(), l, longLife))
	}
	var racing <-chan answer
	if ok {
		racing = s.race(replace(laptop.id, laptop.token, s.name, ""))
	}
	s.persist(erase(s.name, s.mark()))
	s.everywhere(inspect(phone.id))
	s.everywhere(oneOf(s, validate(phone.id, phone.token), list(phone.id, phone.token, s.name)))
	if joined.Outcome == history.OK {
		s.everywhere(k.get())
		s.everywhere(l.info())
	}
	if ok {
		if a := <-racing; a.Got(http.StatusCreated) {
			laptop = device{a.Shown.Successor, a.token}
		}
		s.everywhere(validate(laptop.id, laptop.token))
		s.race(inspect(laptop.id))
	}
}

// visit starts a session that has no subject.
func (s *story) visit() (device, bool) {
	a := s.insist(issue("", ""))
	return device{a.Session, a.token}, a.Got(http.StatusCreated)
}

func (s *story) bindVisitor() (device, bool) {
	visitor, ok := s.visit()
	if !ok {
		return visitor, false
	}
	a := s.persist(bind(visitor.id, visitor.token, s.name, s.name+"-era"))
	s.everywhere(inspect(visitor.id))
	return device{visitor.id, a.token}, a.Got(http.StatusOK)
}

// replace asks until it is answered, with or without an Idempotency-Key and sometimes
// against a rival, and then asks every node about both sessions.
func (s *story) replace(old device) (next device, ok bool) {
	r := replace(old.id, old.token, s.name, oneOf(s, "", s.mark()))
	var answers []answer
	if s.chance(25) {
		answers = s.all(r, replace(old.id, old.token, s.name, s.mark()))
	} else {
		answers = append(answers, s.persist(r))
	}
	for _, a := range answers {
		if a.Got(http.StatusCreated) {
			next, ok = device{a.Shown.Successor, a.token}, true
		}
	}
	s.everywhere(validate(old.id, old.token))
	if ok {
		s.everywhere(validate(next.id, next.token))
	}
	if ok && s.chance(30) {
		s.ask(r)
	}
	return next, ok
}
