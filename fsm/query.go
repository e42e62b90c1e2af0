package fsm

// A Query picks records. Every field that is set must match.
type Query struct {
	Selector
	State State // Unknown means any
	// ActiveAt picks the sessions that were valid at that moment. For a moment
	// to come, those are the ones whose present deadline is beyond it.
	//
	// In a query by subject, a session counts only from when it had that subject,
	// and likewise for an era.
	ActiveAt Time
	// ActiveFrom (inclusive) and ActiveTo (exclusive) pick in the same way the
	// sessions that were valid at some moment between them.
	ActiveFrom, ActiveTo Time
}

// A Place is a position in a listing, good on every node. Zero is the start
// when passed in, and the end when returned. A record that exists throughout a
// listing appears in it exactly once, in no particular order.
type Place uint32

// Records returns up to limit records that q picks, and the place at which to
// go on. Queries by id, subject or era use an index. Others scan, in short steps
// that hold up neither applies nor checks.
func (m *Machine) Records(q Query, after Place, limit int) (records []Record, next Place) {
	next = m.list(q, after, max(limit, 1), func(at slot) { records = append(records, m.record(at)) })
	return records, next
}

// ActiveIDs lists the ids of a realm's valid sessions, as Records would.
func (m *Machine) ActiveIDs(realm string, after Place, limit int) (ids []string, next Place) {
	q := Query{Selector: Selector{Realm: realm}, State: Active}
	next = m.list(q, after, max(limit, 1), func(at slot) { ids = append(ids, string(m.sessions.text(at))) })
	return ids, next
}

// CountActive returns how many sessions a StartBulk with these values would revoke.
func (m *Machine) CountActive(sel Selector, except []string) int {
	n, except := 0, sortedSet(except)
	m.list(Query{Selector: sel, State: Active}, 0, -1, func(at slot) {
		if !m.excepted(at, except) {
			n++
		}
	})
	return n
}

// list calls visit, under the read lock, for up to limit matches, or for all of
// them if limit is negative.
func (m *Machine) list(q Query, after Place, limit int, visit func(slot)) (next Place) {
	at := slot(after)
	m.inSteps(func() bool {
		scan := m.newScan(q)
		for work := 0; work < lockBudget; work += lookCost {
			candidate := scan.next(at)
			if candidate == 0 {
				return true
			}
			if scan.matches(candidate) {
				if limit == 0 {
					next = Place(at)
					return true
				}
				visit(candidate)
				limit--
				work += changeCost
			}
			at = candidate
		}
		return false
	})
	return next
}

// A scan walks, in slot order, the sessions that may match a query. It is good
// only while the lock is held, or for the applier.
type scan struct {
	*state
	query        Query
	realm        realmID
	subject, era slot
	hopeless     bool // the query names something that does not exist
}

func (s *state) newScan(q Query) scan {
	c := scan{state: s, query: q, realm: s.realms.ids[q.Realm]}
	c.subject = s.symbols.find(c.realm, []byte(q.Subject))
	c.era = s.symbols.find(c.realm, []byte(q.Era))
	c.hopeless = c.realm == 0 || q.Subject != "" && c.subject == 0 || q.Era != "" && c.era == 0
	return c
}

// next returns the first candidate above after, or zero.
func (c *scan) next(after slot) slot {
	switch {
	case c.hopeless:
		return 0
	case c.query.ID != "":
		if at := c.find(Key{c.query.Realm, c.query.ID}); at > after {
			return at
		}
		return 0
	case c.subject != 0:
		return nextNamed(&c.bySubject, c.subject, c.query.State != Active, after)
	case c.era != 0:
		return nextNamed(&c.byEra, c.era, c.query.State != Active, after)
	default:
		return c.sessions.next(after)
	}
}

func (c *scan) matches(at slot) bool {
	r, q := c.sessions.get(at), &c.query
	return r.realm == c.realm &&
		(c.subject == 0 || r.subject == c.subject) &&
		(c.era == 0 || r.era == c.era) &&
		(q.CreatedFrom == 0 || r.created >= q.CreatedFrom) &&
		(q.CreatedTo == 0 || r.created < q.CreatedTo) &&
		(q.LoginBefore == 0 || c.loginTimes(r).loginAt(r.created) < q.LoginBefore) &&
		(q.Policy == "" || string(c.policyOf(r)) == q.Policy) &&
		(q.State == Unknown || c.period(at).State == q.State) &&
		(q.ActiveAt == 0 || c.validFrom(r) <= q.ActiveAt && q.ActiveAt < c.validUntil(r)) &&
		(q.ActiveFrom == 0 || q.ActiveFrom < c.validUntil(r)) &&
		(q.ActiveTo == 0 || c.validFrom(r) < q.ActiveTo) &&
		(q.IssuedBy == "" || string(c.issuerOf(r)) == q.IssuedBy)
}

// validFrom returns when a session first had the subject and era that the query names.
func (c *scan) validFrom(r *session) Time {
	if l := c.loginTimes(r); c.subject != 0 || c.era != 0 && l.eraByBind {
		return max(r.created, l.bound)
	}
	return r.created
}

// validUntil returns when a session was first refused, or will be if nothing more
// happens. A session never comes back, so it was valid all the way from its creation.
func (s *state) validUntil(r *session) Time {
	if received := s.revocationReceivedAt(r); received != 0 {
		return received
	}
	if r.state.Ended() {
		return r.due
	}
	return s.deadline(r)
}
