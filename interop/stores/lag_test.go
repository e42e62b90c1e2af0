package stores

import (
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// This file has the one way in which DSM's replies may differ from Redis's. A write that
// changes nothing but a later expiry is an extension, which a node commits in its own time.

// A keyState is what Redis holds under a key.
type keyState struct {
	value string
	// expires is the reply of PEXPIRETIME: -2 for no key, -1 for no expiry, or Unix milliseconds.
	expires int64
}

// lag follows one key, and knows which expiries DSM may show for it.
type lag struct {
	keyState
	// committed has the expiry of the last write that had to be committed. It has several
	// if that write kept the expiry, since it voids those extensions that were still waiting.
	committed []int64
	// extensions have been answered since then, by the nodes in extenders.
	extensions []int64
	extenders  []int
	// mayBeVoid says that the last write kept both bytes and expiry, and may have been committed.
	mayBeVoid bool
}

// follow is told of a unit that a node has carried out, and what Redis holds after it.
// slack is how far apart two expiries may be and still be the same.
func (l *lag) follow(node int, did effect, after keyState, slack int64) {
	before := l.keyState
	l.keyState = after
	switch {
	case after.expires < 0 || before.expires < 0:
		l.commit(after.expires)
	case after.expires != before.expires && (after.value != before.value || l.shortens(node, after.expires+slack)):
		l.commit(after.expires)
	case after.value != before.value:
		l.commit(l.shown()...)
	default:
		if did.gaveExpiry {
			l.extensions, l.extenders, l.mayBeVoid = append(l.extensions, after.expires), append(l.extenders, node), false
		}
		l.mayBeVoid = l.mayBeVoid || did.keptExpiry && after.expires == before.expires
	}
}

func (l *lag) commit(expires ...int64) { *l = lag{keyState: l.keyState, committed: expires} }

// shortens reports whether a node must know that an expiry is sooner than the key's.
func (l *lag) shortens(node int, expires int64) bool {
	if l.extendedOnlyBy(node) && len(l.extensions) > 0 && !l.mayBeVoid {
		return expires < l.extensions[len(l.extensions)-1]
	}
	return expires < slices.Min(l.shown())
}

func (l *lag) extendedOnlyBy(node int) bool {
	return !slices.ContainsFunc(l.extenders, func(other int) bool { return other != node })
}

// shown returns the expiries that a node may show now.
func (l *lag) shown() []int64 { return slices.Concat(l.committed, l.extensions) }

// settled returns those that it may show once every extension has been committed.
func (l *lag) settled(slack int64) []int64 {
	switch {
	case len(l.extensions) == 0 || l.mayBeVoid:
		return l.shown()
	case l.extendedOnlyBy(l.extenders[0]):
		return []int64{l.expires}
	}
	return slices.DeleteFunc(slices.Clone(l.extensions), func(expires int64) bool { return expires > l.expires+slack })
}

// An effect is what commands have said about a key's expiry.
type effect struct{ gaveExpiry, keptExpiry bool }

// add takes a command and Redis's reply to it.
func (e *effect) add(command []string, reply testkit.Reply) {
	has := func(words ...string) bool {
		return slices.ContainsFunc(command, func(word string) bool { return slices.Contains(words, strings.ToUpper(word)) })
	}
	unmet := reply.Is(":0") || reply.Is("nil")
	if has("GET") { // the reply of such a SET is the value before
		unmet = has("NX") && !reply.Is("nil")
	}
	if reply.Kind == '-' || unmet {
		return
	}
	e.gaveExpiry = e.gaveExpiry || has("EX", "PX", "EXAT", "PXAT", "SETEX", "PSETEX", "EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT")
	e.keptExpiry = e.keptExpiry || has("KEEPTTL")
}
