package fsm

// A realmID numbers a realm from 1, in order of first use.
type realmID uint32

// A position numbers the ended sessions of a realm from 1, in the order that
// their ends were recorded.
type position int64

// A realm outlives its sessions, so that feed positions are never reused.
type realm struct {
	name string
	head position // the last one given out
	// The two kinds are filed apart, so that a reader of revocations does not
	// pay for the expiries between them.
	revoked, expired feed

	usage Usage // not in snapshots: a restore derives it
	swept swept
}

type feed struct {
	entries ordered  // by position
	purged  position // the highest that has been removed
}

func (r *realm) feedOf(s State) *feed {
	if s == Revoked {
		return &r.revoked
	}
	return &r.expired
}

type realms struct {
	ids  map[string]realmID
	list []*realm
}

func (all *realms) get(id realmID) *realm { return all.list[id-1] }

// named returns the realm, or an empty one if it has never had a session.
func (all *realms) named(name string) *realm {
	if id := all.ids[name]; id != 0 {
		return all.get(id)
	}
	return &realm{name: name}
}

func (all *realms) ensure(name string) realmID {
	id := all.ids[name]
	if id == 0 {
		all.list = append(all.list, &realm{name: name})
		id = realmID(len(all.list))
		all.ids[name] = id
	}
	return id
}

func (all *realms) encode(e *encoder) {
	e.int(len(all.list))
	for _, r := range all.list {
		e.string(r.name)
		e.position(r.head)
		e.position(r.revoked.purged)
		e.position(r.expired.purged)
		if e.format >= format2 {
			e.slot(r.swept.session)
			e.slot(r.swept.ticket)
			e.slot(r.swept.value)
		}
	}
}

func (all *realms) decode(d *decoder) {
	for i, n := 1, d.count(); i <= n && d.err == nil; i++ {
		id := all.ensure(d.string())
		if int(id) != i {
			d.fail("a realm is listed twice")
		}
		r := all.get(id)
		r.head, r.revoked.purged, r.expired.purged = d.position(), d.position(), d.position()
		if d.format >= format2 {
			r.swept = swept{session: d.slot(), ticket: d.slot(), value: d.slot()}
		}
	}
}

func (e *encoder) position(p position) { e.uint(uint64(p)) }
func (d *decoder) position() position  { return position(d.atMost(maxPosition)) }

const maxPosition = 1 << 62
