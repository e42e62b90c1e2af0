package fsm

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
	// extended the value meanwhile. Nobody knows which of the two was asked first, so
	// the sooner expiry wins: the other order could undo a shortening.
	Saw, After Time
}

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
		}
	}
}

func decodeUseValues(d *decoder) UseValues {
	return UseValues{decodeList(d, func(d *decoder) ValueUse {
		use := ValueUse{Key: d.valueKey(), Touch: d.bool(), Expires: d.time()}
		if use.Expires != 0 {
			use.Version, use.Saw, use.After = d.uint(), d.time(), d.time()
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
		switch {
		case use.Expires == 0 || !v.Found() || v.Version != use.Version:
		case use.Expires == v.Expires && v.Expires != use.Saw && v.Expires != use.After:
			// Another node gave the same expiry first. Its next extension could not tell that this one came between.
			m.newVersion(at)
		case use.prevailsOver(v.Expires, m):
			m.store.setExpires(at, min(use.Expires, 2*latestExpiry))
		}
		m.breathe(changeCost)
	}
	return Outcome{Code: OK}
}

// prevailsOver never brings an expiry nearer than a read lease. Every node that
// answers from memory has then applied the change before it matters.
func (use *ValueUse) prevailsOver(expires Time, m *Machine) bool {
	if use.Expires > expires {
		return expires == use.Saw || expires == use.After
	}
	return use.Expires > m.now.Add(m.sender.Lease+m.sender.Lease/8)
}
