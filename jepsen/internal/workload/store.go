package workload

import (
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// contendedKey tells of a key with no link, which several nodes write at once.
func contendedKey(s *story) {
	k := storeKey(s.name)
	value := func(verb history.Verb) step { return write(verb, s.mark(), link{}, longLife) }
	anyWrite := func() request {
		return k.do(oneOf(s,
			[]step{value(history.Write)}, []step{value(history.WriteIfAbsent)}, []step{value(history.WriteIfPresent)}, []step{remove()},
			[]step{read(), value(history.Write)}, []step{read(), remove()},
			[]step{value(history.Write), read(), value(history.WriteIfPresent)}, // nobody may see the first value
			[]step{remove(), value(history.WriteIfAbsent)})...)
	}
	for range 4 {
		writes := []request{anyWrite(), anyWrite(), anyWrite()}[:2+s.random.IntN(2)]
		answers := s.race(writes...)
		for range writes {
			a := <-answers
			if a.Outcome == history.Unknown && a.Kind == history.Set {
				s.ask(a.request) // this may be answered from memory, as a repeat
			}
			s.everywhere(k.get())
		}
		s.sleep(s.between(0, time.Second))
	}
	s.sleep(s.between(0, 8*time.Second))
	s.everywhere(k.get())
}

// expiringValue tells of a value whose expiry is moved, and which is watched from all
// sides until the soonest expiry that it was ever given has surely passed.
func expiringValue(s *story) {
	// A value that has extensible left is extended from memory, with time to spare for the batch.
	const extensible, surelyPast = 6 * time.Second, 2 * time.Second
	k, first, brief := storeKey(s.name), s.mark(), s.between(2*time.Second, 3*time.Second)
	extend := func(ttl time.Duration) request { return oneOf(s, k.expire(ttl), k.set(first, link{}, ttl)) }
	if s.insist(k.set(first, link{}, extensible)).Outcome != history.OK {
		return
	}
	s.everywhere(k.get())
	s.sleep(s.between(0, time.Second))
	watch := extensible
	switch s.turn % 6 {
	case 0: // an extension holds
		s.insist(extend(longLife))
	case 1: // a shortening overtakes an extension that is still waiting on another node
		s.ask(extend(longLife))
		s.persist(extend(brief / 4))
		watch = brief
	case 2: // so does a new value
		s.ask(extend(longLife))
		s.insist(k.set(s.mark(), link{}, brief))
		watch = brief
	case 3: // and a DEL
		s.ask(extend(longLife))
		s.insist(k.del())
		watch = brief
	case 4: // of two extensions, the later request has the sooner expiry
		s.ask(extend(longLife))
		watch += 2 * time.Second
		s.ask(extend(watch))
	case 5: // an extension races the expiry
		s.insist(k.expire(brief))
		s.sleep(brief - s.between(0, 100*time.Millisecond))
		s.race(k.expire(brief))
		watch = brief
	}
	const looks = 10
	for range looks {
		s.everywhere(k.get())
		s.sleep((watch + surelyPast) / looks)
	}
	s.everywhere(k.get())
	s.sleep(s.between(0, 4*time.Second))
	s.everywhere(k.get())
}

// A browser is a user's session data in the store, as a framework keeps it.
type browser struct {
	*story
	key   storeKey
	link  link
	value string
}

// cart tells of a user who logs in at the store, browses, and is logged out while
// a slow request is still to write the cart back.
func cart(s *story) {
	b, other := s.openBrowser("-a"), s.openBrowser("-b")
	if b == nil || other == nil || !b.browse() {
		return
	}
	slow := b.key.set(s.mark(), b.link, longLife)
	if s.chance(50) {
		s.race(b.key.set(s.mark(), b.link, longLife))
	}
	// The endings take turns, so that even a short run has each.
	switch s.turn % 5 {
	case 0:
		s.persist(b.link.logout())
	case 1:
		s.persist(logoutAll(s.name, other.link))
	case 2:
		s.insist(period{id: b.link.session}.revoke(s.mark()))
	case 3: // these two leave the session valid, and a mark on it
		s.persist(b.key.del())
	case 4:
		s.persist(b.key.set(s.mark(), link{}, longLife))
	}
	s.everywhere(b.key.get())
	s.race(b.link.info())
	for _, late := range []request{slow, b.key.set(b.value, b.link, longLife)} {
		s.insist(late)
		s.everywhere(b.key.get())
	}
	// No user is locked out: the same key takes another link.
	s.insist(b.key.set(s.mark(), other.link, longLife))
	s.everywhere(b.key.get())
	s.sleep(s.between(0, 8*time.Second))
	s.insist(slow)
	s.everywhere(b.key.get())
	s.everywhere(other.key.get())
}

// openBrowser logs the story's subject in and stores a first value. It returns nil if either fails.
func (s *story) openBrowser(suffix string) *browser {
	in := s.insist(linkLogin(s.name))
	if !in.Got(http.StatusCreated) {
		return nil
	}
	b := &browser{story: s, key: storeKey(s.name + suffix), link: link{in.Session, in.token}, value: s.mark()}
	if b.persist(b.key.set(b.value, b.link, longLife)).Outcome != history.OK {
		return nil
	}
	return b
}

// browse writes the value back, mostly as it was, and reads it on every node before and
// after. It gives up after a few writes of unknown outcome, since each doubles the orders to search.
func (b *browser) browse() bool {
	const pages, mostUnknown = 30, 4
	unknown := 0
	for range pages {
		b.everywhere(b.key.get())
		if b.chance(15) {
			b.value = b.mark()
		}
		if b.ask(b.key.set(b.value, b.link, longLife)).Outcome == history.Unknown {
			if unknown++; unknown == mostUnknown {
				return false
			}
		}
		b.everywhere(b.key.get())
		b.sleep(b.between(0, 200*time.Millisecond))
	}
	return true
}
