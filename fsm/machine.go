package fsm

import (
	"sync"

	"github.com/dsm-cluster/dsm/internal/readlock"
)

// A Machine holds the replicated state. It is safe for one applier and any
// number of readers, who get copies.
type Machine struct {
	// applying is held for a whole entry, and by whoever must see the state
	// between entries. It is taken before mu.
	applying sync.Mutex
	// mu guards state. The applier lets go of it at intervals (see breathe).
	mu readlock.Mutex
	*state
	work int // done since mu was last taken for writing

	// These describe the entry that is being applied.
	sender       *sender
	attempt      *Attempt // nil outside one
	reportWanted bool     // see Applied.ReportWanted
}

// state is all that a restore replaces.
type state struct {
	index  uint64
	format int
	now    Time
	epoch  Time
	// retention is that of the last entry.
	retention Duration

	realms        realms
	senders       senders
	members       []Member // sorted by ID
	jobs          []*job   // oldest first
	subscriptions subscriptions
	keyRings      keyRings
	handouts      handouts

	symbols  symbols
	sessions table[session]
	tokens   table[token]
	tickets  table[ticket]
	store    store

	// Indexes are not in snapshots: a restore derives them from the tables.
	byID, byFamily, byTicket *hashIndex
	bySubject, byEra         ordered // by group
	deadlines                ordered // active sessions, by session.due
	retained                 ordered // ended sessions, by mandatory expiry
	ticketExpiries           ordered
	ticketsBySubject         ordered // by ticketGroup

	news          bool      // see Applied.News
	batchOutcomes []Outcome // of the commands so far of the batch that is being applied
	scratch       encoder
	// losses is the one field that a restore carries over. It is here because a
	// Machine must stay comparable.
	losses subscriptionLosses
}

// New returns an empty machine.
func New() *Machine {
	m := &Machine{state: newState()}
	m.mu.Spread()
	return m
}

func newState() *state {
	return &state{
		format:  format1,
		realms:  realms{ids: map[string]realmID{}},
		senders: senders{}, handouts: newHandouts(),
		symbols: symbols{index: newHashIndex()},
		byID:    newHashIndex(), byFamily: newHashIndex(), byTicket: newHashIndex(),
		store: store{byKey: newHashIndex()},
	}
}

// Applied is the result of one entry.
type Applied struct {
	// Outcomes has one element for each command. The caller must not change it.
	Outcomes []Outcome
	// Ignored says that the batch was below its node's floor or, with OldBoot,
	// from an earlier start of that node.
	Ignored bool
	OldBoot bool
	// News says that the feed, a subscription, a key ring or a bulk job changed.
	News bool
	// ReportWanted says that a command waits for some node's [ReportAttempts].
	ReportWanted bool
}

// Apply applies the entry at index. A batch that was applied before returns its
// first outcomes. Every entry also does a bounded amount of upkeep.
//
// Readers may see the commands of an entry take effect one by one. Index moves
// when all of them have.
func (m *Machine) Apply(index uint64, e Entry) Applied {
	m.lock()
	defer m.unlock()
	m.now, m.retention, m.news = max(m.now, e.Stamp), e.Retention, false
	m.format = max(m.format, e.Format)
	if m.epoch == 0 {
		m.epoch = m.now
	}
	var applied Applied
	if e.Batch != nil {
		applied = m.applyBatch(e.Batch)
	}
	m.upkeep()
	m.index = index
	applied.News, applied.ReportWanted = m.news, m.reportWanted
	m.reportWanted = false
	return applied
}

// Skip passes over a log entry that is not meant for the machine.
func (m *Machine) Skip(index uint64) {
	m.lock()
	defer m.unlock()
	m.index = index
}

func (m *Machine) lock() {
	m.applying.Lock()
	m.mu.Lock()
	m.work = 0
}

func (m *Machine) unlock() {
	m.mu.Unlock()
	m.applying.Unlock()
}

// Work is counted, never timed, so that all nodes stop at the same point.
const (
	lookCost   = 1  // examining a row
	changeCost = 16 // changing one
	// lockBudget is the work after which the applier lets readers have the lock.
	lockBudget = 128 * changeCost
)

// breathe notes work done by the applier, and lets waiting readers in when
// enough has added up. The state must be consistent at each call.
func (m *Machine) breathe(cost int) {
	if m.work += cost; m.work >= lockBudget {
		m.mu.Unlock()
		m.work = 0
		m.mu.Lock()
	}
}

// inSteps calls step under the read lock until it reports that it is done. The
// state may change, or be replaced, between calls.
func (m *Machine) inSteps(step func() (done bool)) {
	for done := false; !done; {
		m.mu.RLock()
		done = step()
		m.mu.RUnlock()
	}
}

// Index returns the index of the last entry applied or skipped.
func (m *Machine) Index() uint64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.index
}

// Now returns the machine's clock: the greatest stamp applied.
func (m *Machine) Now() Time {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.now
}

// Period returns what a check needs, without allocating. The State of a session
// that does not exist is Unknown.
func (m *Machine) Period(k Key) Period {
	defer m.mu.Read().RUnlock()
	return m.period(m.find(k))
}

// Record returns all that is known of a session, or the zero Record.
func (m *Machine) Record(k Key) Record {
	defer m.mu.Read().RUnlock()
	return m.record(m.find(k))
}

// Counts are the sizes of the state, over all realms. A session counts as
// active until its expiry has been recorded.
type Counts struct {
	Active, Revoked, Expired int
	Tickets                  int
	Subscriptions            int
	BulkJobs                 int // unfinished ones
	Values, Marks            int // in the store, until they are freed
}

// Counts returns the sizes of the state.
func (m *Machine) Counts() Counts {
	m.mu.RLock()
	defer m.mu.RUnlock()
	c := Counts{
		Active: m.deadlines.count, Tickets: m.tickets.count,
		Subscriptions: m.subscriptions.count(), BulkJobs: m.runningJobs(),
		Values: m.store.values.count, Marks: m.store.marks.textBytes / markBytes,
	}
	for _, r := range m.realms.list {
		c.Revoked += r.revoked.entries.count
		c.Expired += r.expired.entries.count
	}
	return c
}

// NewEpoch marks a break in history, after a restore or a recovery, and moves
// the clock up to now. Feed cursors from before it are refused with ErrResync,
// and later ones sort after them.
func (m *Machine) NewEpoch(now Time) {
	m.lock()
	defer m.unlock()
	m.now = max(m.now, now)
	m.setEpoch(max(m.now, m.epoch+1))
}

func (s *state) setEpoch(epoch Time) {
	s.epoch = epoch
	s.subscriptions.rebase(s)
}

// AdoptCluster prepares a machine that was read from a backup to replace from.
// It takes from's senders, members and index, a format, a clock and a version of
// values no earlier than from's, and a later epoch. The caller refuses a backup whose format is
// above from's.
func (m *Machine) AdoptCluster(from *Machine) {
	from.lock()
	senders, members := from.senders.clone(), append([]Member(nil), from.members...)
	index, format, now, epoch := from.index, from.format, from.now, from.epoch
	version := from.store.version
	from.unlock()

	m.lock()
	defer m.unlock()
	m.senders, m.members, m.index, m.now = senders, members, index, max(m.now, now)
	m.format, m.store.version = max(m.format, format), max(m.store.version, version)
	m.setEpoch(max(m.epoch, epoch+1))
}
