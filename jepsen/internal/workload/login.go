package workload

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// A user is the subject of a login story, with the session and its current token.
type user struct {
	*story
	id, era, token string
}

// login tells of a user who logs in, passes a gateway, has the token refreshed
// by a client that retries but sends no Idempotency-Key, and is logged out by
// the application or by the identity provider.
func login(s *story) {
	u := &user{story: s, era: s.name + "-era"}
	if !u.logIn() {
		return
	}
	for range s.random.IntN(4) {
		s.sleep(s.between(0, time.Second))
		if !u.replaceToken(oneOf(s, refreshGrant(u.id, u.token), refresh(history.Refresh, u.id, u.token, ""))) {
			return
		}
	}
	// The least pause puts the login before the logout by the cluster's clock too.
	s.sleep(s.between(300*time.Millisecond, 3*time.Second))
	// The endings take turns, so that even a short run has each.
	switch s.turn % 5 {
	case 0:
		u.followUp(s.persist(revokeToken(u.id, u.token, s.mark())))
	case 1:
		u.followUp(s.persist(revokeGrant(u.id, u.token)))
	case 2:
		u.logOutAtProvider(notice{session: u.id, by: "id", sid: u.id})
	case 3:
		u.logOutAtProvider(notice{session: u.id, by: "era", sid: u.era})
	case 4:
		u.logOutAtProvider(notice{session: u.id, by: "subject", subject: s.name})
	}
	s.sleep(s.between(0, 8*time.Second))
	s.everywhere(u.anyValidation(u.token))
}

// logIn creates the session with its subject, or binds an anonymous one. The era
// comes with the bind, where the cluster can take it then.
func (u *user) logIn() bool {
	subject := oneOf(u.story, "", u.name)
	firstEra, boundEra := u.era, ""
	if subject == "" && u.newestFormat.Load() {
		firstEra, boundEra = "", u.era
	}
	issued := u.insist(issue(subject, firstEra))
	if !issued.Got(http.StatusCreated) {
		return false
	}
	u.id, u.token = issued.Session, issued.token
	if subject != "" {
		return true
	}
	u.sleep(u.between(0, time.Second))
	return u.replaceToken(bind(u.id, u.token, u.name, boundEra))
}

// replaceToken makes a refresh or a bind, and asks every node about both tokens.
func (u *user) replaceToken(r request) bool {
	a := u.persist(r)
	if !a.Got(http.StatusOK) {
		return false
	}
	u.everywhere(u.anyValidation(u.token))
	u.token = a.token
	u.everywhere(u.anyValidation(u.token))
	return true
}

func (u *user) anyValidation(token string) request {
	return oneOf(u.story, validate(u.id, token), introspect(u.id, token), forwardAuth(u.id, token, u.name))
}

// afterLogout is how long after a logout token was made a new login is surely
// later by the cluster's clock: the token's time is in whole seconds, and
// consensus time may trail.
const afterLogout = 2600 * time.Millisecond

// logOutAtProvider sends a notice once, as most providers do. One by subject
// comes again after a new login, which must outlive it.
func (u *user) logOutAtProvider(n notice) {
	sign := n.backChannel
	if u.turn%2 == 1 {
		sign = n.securityEvent
	}
	r, err := sign(u.cfg.Provider)
	if err != nil {
		return // the run then fails for want of answered logouts
	}
	u.followUp(u.insist(r))
	if n.subject == "" {
		return
	}
	u.sleep(afterLogout)
	if again := u.insist(issue(u.name, "")); again.Got(http.StatusCreated) {
		u.ask(r)
		u.everywhere(validate(again.Session, again.token))
	}
}

// followUp asks every node about the session the moment its logout is answered.
func (u *user) followUp(logout answer) {
	u.everywhere(u.anyValidation(u.token))
	if logout.Journalled() {
		u.watch(period{id: u.id}, logout.node)
	}
}
