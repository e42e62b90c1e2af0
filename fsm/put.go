package fsm

import (
	"cmp"
	"math"
	"slices"
)

// Fields is a set of the fields that a caller can give in a Put.
type Fields uint16

// The members of Fields.
const (
	FieldCreatedAt Fields = 1 << iota
	FieldMandatoryExpiry
	FieldMaxLifetime
	FieldInactivityWindow
	FieldPolicy
	FieldSubject
	FieldEra
	FieldIssuedBy
	FieldSource
	FieldScopes
)

// Names returns the names on the wire of the fields in f.
func (f Fields) Names() []string {
	var names []string
	for i, name := range [...]string{
		"created_at", "mandatory_expiry", "max_lifetime", "inactivity_window",
		"policy", "subject", "era", "issued_by", "source", "scopes",
	} {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// Put creates a session or, if it is live, reports activity.
//
// For an unknown id it gives NotFound without MayCreate, Ended if the mandatory
// expiry is past, TooLong, Conflict if the token's family is taken, QuotaExceeded,
// LimitReached, or Created, with the number of evictions in Count. For a known id
// it gives Ended, Exists, Conflict without MayUpdate, Mismatch or OK. Both lists
// are in order of precedence.
//
// A create into an era that StartBulk has closed gives Ended, with FieldEra in Differs.
type Put struct {
	Key
	MayCreate   bool
	MayUpdate   bool
	IfNoneMatch bool
	// Given are the fields that the caller gave, which must equal those of a
	// live session. The others hold defaults, and are used only to create.
	Given Fields

	CreatedAt        Time     // a session is created at the entry's time, but see Record.GivenCreatedAt
	MandatoryExpiry  Time     // zero means MaxLifetime after the entry's time
	MaxLifetime      Duration // counted from the creation
	LifetimeLimit    Duration // the longest life allowed; zero means any
	InactivityWindow Duration
	Details
	Cap   Cap
	Token *NewToken // nil for a session without a token
	Quota Quota
}

func (Put) tag() tag      { return tagPut }
func (c Put) format() int { return formatIf(c.Quota != Quota{}) }

func (c Put) encode(e *encoder) {
	e.key(c.Key)
	e.bool(c.MayCreate)
	e.bool(c.MayUpdate)
	e.bool(c.IfNoneMatch)
	e.uint(uint64(c.Given))
	e.time(c.CreatedAt)
	e.time(c.MandatoryExpiry)
	e.duration(c.MaxLifetime)
	e.duration(c.LifetimeLimit)
	e.duration(c.InactivityWindow)
	e.details(&c.Details)
	e.cap(c.Cap)
	e.bool(c.Token != nil)
	if c.Token != nil {
		e.digest(c.Token.Family)
		e.digest(c.Token.Secret)
		e.terms(&c.Token.Terms)
	}
	e.quota(c.Quota)
}

func decodePut(d *decoder) Put {
	c := Put{
		Key: d.key(), MayCreate: d.bool(), MayUpdate: d.bool(), IfNoneMatch: d.bool(),
		Given: Fields(d.atMost(math.MaxUint16)), CreatedAt: d.time(), MandatoryExpiry: d.time(),
		MaxLifetime: d.duration(), LifetimeLimit: d.duration(), InactivityWindow: d.duration(),
		Details: d.details(), Cap: d.cap(),
	}
	if d.bool() {
		c.Token = &NewToken{Family: d.digest(), Secret: d.digest(), Terms: d.terms()}
	}
	c.Quota = d.quota()
	return c
}

func (c Put) apply(m *Machine) Outcome {
	c.Scopes = sortedSet(c.Scopes)
	at := m.find(c.Key)
	if at == 0 {
		at, out := c.create(m, 0)
		if out.Code == Created {
			m.openHandout(owner{session: at}, handout{kind: tagPut})
		}
		return out
	}
	p := m.period(at)
	switch {
	case p.State.Ended():
		return Outcome{Code: Ended, Period: p}
	case c.IfNoneMatch:
		return Outcome{Code: Exists, Period: p}
	case !c.MayUpdate:
		return Outcome{Code: Conflict, Period: p}
	}
	if c.Given != 0 {
		if differs := c.Given & c.differences(p, m.details(at), m.givenCreatedAt(m.sessions.get(at))); differs != 0 {
			return Outcome{Code: Mismatch, Period: p, Differs: differs}
		}
	}
	return m.touch(at)
}

// Differs returns the given fields of c that differ from r's. Applying c to r
// would give Mismatch unless there are none.
func (c Put) Differs(r *Record) Fields {
	c.Scopes = sortedSet(c.Scopes)
	return c.Given & c.differences(r.Period, r.Details, r.GivenCreatedAt)
}

func (c *Put) differences(p Period, stored Details, givenCreatedAt Time) (differs Fields) {
	note := func(f Fields, same bool) {
		if !same {
			differs |= f
		}
	}
	note(FieldCreatedAt, c.CreatedAt == p.CreatedAt || givenCreatedAt != 0 && c.CreatedAt == givenCreatedAt)
	note(FieldMandatoryExpiry, c.MandatoryExpiry == p.MandatoryExpiry)
	note(FieldMaxLifetime, c.MaxLifetime == p.MandatoryExpiry.Sub(p.CreatedAt))
	note(FieldInactivityWindow, c.InactivityWindow == p.InactivityWindow)
	note(FieldPolicy, c.Policy == stored.Policy)
	note(FieldSubject, c.Subject == stored.Subject)
	note(FieldEra, c.Era == stored.Era)
	note(FieldIssuedBy, c.IssuedBy == stored.IssuedBy)
	note(FieldSource, c.Source == stored.Source)
	note(FieldScopes, slices.Equal(c.Scopes, stored.Scopes))
	return differs
}

// create adds the session in place of the session leaving, which may be none.
func (c *Put) create(m *Machine, leaving slot) (at slot, out Outcome) {
	expiry := cmp.Or(c.MandatoryExpiry, m.now.Add(c.MaxLifetime))
	if out = c.admit(m, expiry, leaving); out.Code != OK {
		return 0, out
	}
	at = m.insert(c.Key, expiry, max(c.InactivityWindow, 0), &c.Details, c.Token)
	if m.format >= format2 && c.Given&FieldCreatedAt != 0 {
		m.setDetails(at, &c.Details, c.CreatedAt)
	}
	return at, Outcome{Code: Created, Period: m.period(at), Count: out.Count}
}

// admit gives a refusal, or what makeRoom gives.
func (c *Put) admit(m *Machine, expiry Time, leaving slot) Outcome {
	switch {
	case !c.MayCreate:
		return Outcome{Code: NotFound}
	case m.eraClosed(c.Realm, c.Era):
		return closedEraOutcome()
	case expiry <= m.now:
		return Outcome{Code: Ended, Period: Period{State: Expired, MandatoryExpiry: expiry, Deadline: expiry}}
	case c.LifetimeLimit > 0 && expiry.Sub(m.now) > c.LifetimeLimit:
		return Outcome{Code: TooLong}
	case c.Token != nil && m.findFamily(c.Token.Family) != 0:
		return Outcome{Code: Conflict}
	case exceeds(m.state, c.Realm, c.Quota, c):
		return Outcome{Code: QuotaExceeded}
	}
	return m.makeRoom(c.Realm, &c.Details, c.Cap, leaving)
}

// sortedSet returns list sorted and without repeats, leaving list as it is.
func sortedSet(list []string) []string {
	if len(list) < 2 {
		return list
	}
	return slices.Compact(slices.Sorted(slices.Values(list)))
}
