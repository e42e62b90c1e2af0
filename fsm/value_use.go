package fsm

import "math"

// UseValues reports the uses of values that a node has answered from memory. It
// changes no contents and needs no fence. It gives OK.
type UseValues struct{ Uses []ValueUse }

// A ValueUse is activity on a value's sessions, an extension of its expiry, or both.
// It has no effect on a value that is not live.
type ValueUse struct {
	Key   ValueKey
	Touch bool
	// Expires, unless it is zero, extends the value if that still has this Version.
	Version uint64
	Expires Time
	// Saw is the expiry that the node saw, and After the one from its own last
	// extension, if that was still on its way. With any other expiry, another node has
	// extended the value meanwhile. If AskedAt tells clearly which of the two was asked
	// later, that one wins. Otherwise the sooner expiry does: the other could undo a shortening.
	Saw, After Time
	// AskedAt is the node's upper bound on the time of the request.
	AskedAt Time
}

// unixSeconds is a time that fits into the spare bytes of a value's row.
type unixSeconds uint32

func secondsOf(t Time) unixSeconds { return unixSeconds(min(max(t/1000, 0), math.MaxUint32)) }

// askedAtError, plus a read lease, is more than an AskedAt can be too late by. It
// covers a read that waited out its whole time limit, and rounding to seconds.
const askedAtError Duration = 7000

func (UseValues) tag() tag    { return tagUseValues }
func (UseValues) format() int { return format2 }

func (c UseValues) encode(e *encoder) {
	e.int(len(c.Uses))
	for i := range c.Uses {
		use := &c.Uses[i]
		e.valueKey(use.Key)
		e.bool(use.Touch)
		if e.time(use.Expires); use.Expires != 0 {
			e.uint(use.Version)
			e.time(use.Saw)
			e.time(use.After)
			e.time(use.AskedAt)
		}
	}
}

func decodeUseValues(d *decoder) UseValues {
	return UseValues{decodeList(d, func(d *decoder) ValueUse {
		use := ValueUse{Key: d.valueKey(), Touch: d.bool(), Expires: d.time()}
		if use.Expires != 0 {
			use.Version, use.Saw, use.After, use.AskedAt = d.uint(), d.time(), d.time(), d.time()
		}
		return use
	})}
}

func (c UseValues) apply(m *Machine) Outcome {
	for i := range c.Uses {
		use := &c.Uses[i]
		at := m.store.find(use.Key)
		v := m.value(at)
		if use.Touch && v.Found() {
			m.touchLinked(at)
		}
		if use.Expires != 0 && v.Found() && v.Version == use.Version {
			m.store.setExpires(at, use.extend(m.store.values.edit(at), m.now, m.sender.Lease))
		}
		m.breathe(changeCost)
	}
	return Outcome{Code: OK}
}

// maxContests bounds how often extensions that lose may move one expiry, so that
// nodes which all extend a value cannot keep each other from ever succeeding.
const maxContests = 2

// extend notes the extension in v, and returns the expiry that v should have.
func (use *ValueUse) extend(v *value, now Time, lease Duration) Time {
	asked, clearly := secondsOf(use.AskedAt), lease+askedAtError
	var newer Duration // than the value's latest extension
	if v.extended != 0 {
		newer = (Duration(asked) - Duration(v.extended)) * 1000
	}
	v.extended = max(v.extended, asked)
	expires := v.expires
	switch {
	case newer < -clearly:
		// Its node was cut off or frozen, and the user has carried on at the others.
		return expires
	case use.Expires <= expires:
		// No nearer than a read lease, so that every node which answers from memory has
		// applied the change before it matters.
		expires = min(expires, max(use.Expires, now.Add(lease+lease/8)))
	case expires == use.Saw, expires == use.After, newer > clearly:
		expires = min(use.Expires, 2*latestExpiry)
	}
	if expires != v.expires {
		v.contests = 0
	} else if expires != use.After && v.contests < maxContests && expires > now+1 {
		// It may have shortened one that still waits elsewhere. By this millisecond, that one can tell.
		v.contests++
		expires--
	}
	return expires
}
