package fsm

import (
	"cmp"
	"maps"
	"slices"
)

// A handout is what a write gives its caller that cannot be asked for again: the
// successor of a token, the first token of a session, or the one use of a ticket.
//
// Such a write may commit although its caller got a 503. The caller then retries
// with a credential that the state has already spent, exactly as a thief would.
// Only the node that took the write knows which it is, so that node is asked:
//
//  1. The node wraps the command in an [Attempt]. Applying it opens a handout.
//  2. The node answers its caller, or fails to, and says which in a
//     [ReportAttempts] that travels in a batch which it would send anyway.
//     An answer closes the handout, and the spent credential is then simply spent.
//  3. A command that presents the spent credential while the handout is open
//     does as the handout's standing says: it waits, or it takes the handout over.
//
// A node may die between answering and saying so. Once its read lease has lapsed
// the handout is uncertain, and a retry gets the benefit of the doubt. That will
// not do for what is promised to happen once at most. Such a handout is
// exclusive: its node must commit a [ClaimAttempt] before it answers, so an
// attempt that lapses with no claim has certainly not been answered.
//
// To make a new command safe to retry, submit it through the cluster's HandOut,
// and in its apply:
//
//   - call openHandout once it has succeeded, for the session that gets the token;
//   - where it would refuse a spent credential, first ask standingOf, give Pending
//     for awaited, and succeed again for unanswered and uncertain.
//
// A session or ticket has one open handout at most. It lasts until it is
// answered, until its token is used, or until the record is purged.
type handout struct {
	kind      tag    // of the command that opened it
	spent     Digest // the credential that the command used up, if any
	opened    Time
	exclusive bool
	count     int // the command's Outcome.Count, if a retry needs it
	// missed is when an exclusive handout was first wanted while it was uncertain.
	missed Time
	// attempts are those that may yet answer with it, or may have.
	attempts []attempt
}

// An owner is the session or the ticket that a handout is for.
type owner struct{ session, ticket slot }

// An attemptID names an Attempt in the whole cluster.
type attemptID struct {
	node         string
	boot, number uint64
}

type attempt struct {
	attemptID
	deadline Time
	claimed  bool
}

const (
	// reportLimit is how long after an attempt's deadline its report is waited
	// for, even though its node keeps its read lease.
	reportLimit Duration = 30 * 1000
	// returnTime is how long a node that has claimed an exclusive handout is waited
	// for once it is missed. After an outage every read lease has lapsed, and a
	// retry may reach the log just ahead of the report.
	returnTime Duration = 1000
)

// A standing is what is known of whether a handout reached its caller.
type standing uint8

const (
	answered   standing = iota // or there is no such handout
	awaited                    // a node has yet to say
	unanswered                 // nobody has it
	uncertain                  // a node fell silent, and may have answered; never if it is exclusive
)

// handouts holds the open handouts. The other two maps are derived from the first.
type handouts struct {
	open      map[owner]*handout
	byAttempt map[attemptID]owner
	bySpent   map[Digest]owner
}

func newHandouts() handouts {
	return handouts{open: map[owner]*handout{}, byAttempt: map[attemptID]owner{}, bySpent: map[Digest]owner{}}
}

func (all *handouts) add(o owner, h *handout) {
	all.open[o] = h
	for _, a := range h.attempts {
		all.byAttempt[a.attemptID] = o
	}
	if h.spent != (Digest{}) {
		all.bySpent[h.spent] = o
	}
}

func (all *handouts) close(o owner) {
	h := all.open[o]
	if h == nil {
		return
	}
	for _, a := range h.attempts {
		delete(all.byAttempt, a.attemptID)
	}
	if all.bySpent[h.spent] == o {
		delete(all.bySpent, h.spent)
	}
	delete(all.open, o)
}

// find returns o's handout if a command of this kind opened it by spending spent.
func (all *handouts) find(o owner, kind tag, spent Digest) *handout {
	if h := all.open[o]; h != nil && h.kind == kind && h.spent == spent {
		return h
	}
	return nil
}

// RecordBySpent returns the record of the session whose open handout used up this
// token, or the zero Record. It lets a node address the retry of a bind.
func (m *Machine) RecordBySpent(realm string, secret Digest) Record {
	m.mu.RLock()
	defer m.mu.RUnlock()
	at := m.handouts.bySpent[secret].session
	if at == 0 || m.sessions.get(at).realm != m.realms.ids[realm] {
		return Record{}
	}
	return m.record(at)
}

// openHandout replaces o's handout with h, for the attempt that is being applied.
// A command outside an Attempt counts as answered at once.
func (m *Machine) openHandout(o owner, h handout) {
	m.handouts.close(o)
	if m.attempt != nil {
		h.opened, h.exclusive, h.attempts = m.now, m.attempt.NeedsClaim(), []attempt{m.thisAttempt()}
		m.handouts.add(o, &h)
	}
}

// shareHandout notes that the attempt being applied gives out the same thing as
// those before it, so that an answer by any of them closes o's handout.
func (m *Machine) shareHandout(o owner) {
	h := m.handouts.open[o]
	m.handouts.close(o)
	if h == nil || m.attempt == nil {
		return
	}
	// One attempt whose node fell silent is enough to keep it uncertain.
	if first := slices.IndexFunc(h.attempts, m.lapsed); first >= 0 {
		h.attempts = append(h.attempts[:first+1], slices.DeleteFunc(h.attempts[first+1:], m.lapsed)...)
	}
	h.attempts = append(h.attempts, m.thisAttempt())
	m.handouts.add(o, h)
}

// lapsed reports whether a's node is past waiting for. Its report still counts if it comes.
func (m *Machine) lapsed(a attempt) bool {
	from := m.senders[a.node]
	return from == nil || from.Boot != a.boot || from.Lease == 0 ||
		m.now > from.LastStamp.Add(from.Lease) || m.now > a.deadline.Add(reportLimit)
}

// standingOf is for a command that wants h, which may be nil.
func (m *Machine) standingOf(h *handout) standing {
	switch {
	case h == nil:
		return answered
	case slices.ContainsFunc(h.attempts, func(a attempt) bool { return !m.lapsed(a) }):
		return awaited
	case !slices.ContainsFunc(h.attempts, func(a attempt) bool { return a.claimed || !h.exclusive }):
		return unanswered
	case !h.exclusive:
		return uncertain
	}
	if h.missed = cmp.Or(h.missed, m.now); m.now < h.missed.Add(returnTime) {
		return awaited
	}
	return answered
}

// pending is the outcome of a command that must wait for a report.
func (m *Machine) pending() Outcome {
	m.reportWanted = true
	return Outcome{Code: Pending}
}

// rewind brings back the times that lie after to, for a clock that is set back.
func (all *handouts) rewind(to Time) {
	for _, h := range all.open {
		h.opened, h.missed = min(h.opened, to), min(h.missed, to)
		for i := range h.attempts {
			h.attempts[i].deadline = min(h.attempts[i].deadline, to)
		}
	}
}

func (all *handouts) encode(e *encoder) {
	e.int(len(all.open))
	for _, o := range slices.SortedFunc(maps.Keys(all.open), func(a, b owner) int {
		return cmp.Or(cmp.Compare(a.session, b.session), cmp.Compare(a.ticket, b.ticket))
	}) {
		h := all.open[o]
		e.slot(o.session)
		e.slot(o.ticket)
		e.byte(byte(h.kind))
		e.digest(h.spent)
		e.time(h.opened)
		e.bool(h.exclusive)
		e.int(h.count)
		e.time(h.missed)
		e.int(len(h.attempts))
		for _, a := range h.attempts {
			e.string(a.node)
			e.uint(a.boot)
			e.uint(a.number)
			e.time(a.deadline)
			e.bool(a.claimed)
		}
	}
}

func (all *handouts) decode(d *decoder) {
	for n := d.count(); n > 0 && d.err == nil; n-- {
		o := owner{session: d.slot(), ticket: d.slot()}
		all.close(o)
		all.add(o, &handout{
			kind: tag(d.byte()), spent: d.digest(), opened: d.time(), exclusive: d.bool(), count: d.int(), missed: d.time(),
			attempts: decodeList(d, func(d *decoder) attempt {
				return attempt{attemptID{d.string(), d.uint(), d.uint()}, d.time(), d.bool()}
			}),
		})
	}
}
