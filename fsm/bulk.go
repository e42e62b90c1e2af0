package fsm

import "slices"

// StartBulk revokes the active sessions that Selector picks, apart from those in
// Except and those created, or bound to its subject, later. It gives OK and Count if one step was enough.
// Otherwise it gives Pending, and later entries carry the job on: see
// BulkProgress and FinishBulk.
type StartBulk struct {
	Job Digest // a name that no other job has
	Selector
	Except []string
	Attribution
	ReceivedAt Time // as in Revoke
	// CloseEra, in format 2, lets no session into the selector's era for this long,
	// and for the retention after it.
	CloseEra Duration
}

// FinishBulk forgets a job that is done, and gives OK and its Count. It exists to
// be fenced. It gives Pending if the job is still running, or NotFound.
type FinishBulk struct {
	Job Digest
	Selector
}

type job struct {
	StartBulk // with Except sorted
	started   Time
	finished  Time // zero while it runs
	reached   slot
	revoked   int
}

// abandonedAfter is how long a finished job waits for its FinishBulk, which
// never comes if the node that started it has died.
const abandonedAfter Duration = 60 * 60 * 1000

func (StartBulk) tag() tag { return tagStartBulk }
func (c StartBulk) format() int {
	return formatIf(c.ReceivedAt != 0 || c.CloseEra != 0 || c.needsFormat2())
}

func (c StartBulk) encode(e *encoder) {
	e.digest(c.Job)
	e.selector(c.Selector)
	e.strings(c.Except)
	e.attribution(c.Attribution)
	if e.format >= format2 {
		e.time(c.ReceivedAt)
		e.duration(c.CloseEra)
	}
}

func decodeStartBulk(d *decoder) StartBulk {
	c := StartBulk{Job: d.digest(), Selector: d.selector(), Except: d.strings(), Attribution: d.attribution()}
	if d.format >= format2 {
		c.ReceivedAt, c.CloseEra = d.time(), d.duration()
	}
	return c
}

func (c StartBulk) apply(m *Machine) Outcome {
	if j := m.job(c.Job); j != nil {
		return j.outcome()
	}
	m.closeEra(&c)
	c.Except = sortedSet(c.Except)
	j := &job{StartBulk: c, started: m.now}
	if m.advance(j, lockBudget); j.finished == 0 {
		m.jobs = append(m.jobs, j)
	}
	return j.outcome()
}

func (FinishBulk) tag() tag      { return tagFinishBulk }
func (c FinishBulk) format() int { return formatIf(c.needsFormat2()) }

func (c FinishBulk) encode(e *encoder) {
	e.digest(c.Job)
	e.selector(c.Selector)
}

func (c FinishBulk) apply(m *Machine) Outcome {
	j := m.job(c.Job)
	if j == nil {
		return Outcome{Code: NotFound}
	}
	if j.finished != 0 {
		m.jobs = slices.DeleteFunc(m.jobs, func(other *job) bool { return other == j })
	}
	return j.outcome()
}

func (j *job) outcome() Outcome {
	if j.finished == 0 {
		return Outcome{Code: Pending, Count: j.revoked}
	}
	return Outcome{Code: OK, Count: j.revoked}
}

// BulkProgress reports on a job that StartBulk left Pending.
func (m *Machine) BulkProgress(name Digest) (revoked int, done, known bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	j := m.job(name)
	if j == nil {
		return 0, false, false
	}
	return j.revoked, j.finished != 0, true
}

func (s *state) job(name Digest) *job {
	for _, j := range s.jobs {
		if j.Job == name {
			return j
		}
	}
	return nil
}

func (s *state) runningJobs() (n int) {
	for _, j := range s.jobs {
		if j.finished == 0 {
			n++
		}
	}
	return n
}

// advanceJobs shares the budget among the oldest running jobs, so that a huge
// one does not hold up the rest.
func (m *Machine) advanceJobs(budget int) {
	m.jobs = slices.DeleteFunc(m.jobs, func(j *job) bool {
		return j.finished != 0 && m.now.Sub(j.finished) >= abandonedAfter
	})
	share := max(budget/max(m.runningJobs(), 1), lockBudget)
	for _, j := range m.jobs {
		if j.finished == 0 && budget >= share {
			m.advance(j, share)
			budget -= share
		}
	}
}

func (m *Machine) advance(j *job, budget int) {
	query := Query{Selector: j.Selector, State: Active}
	if j.ReceivedAt != 0 {
		query.State = Unknown // those that have ended since then record it too
	}
	scan := m.newScan(query)
	for budget > 0 {
		at := scan.next(j.reached)
		if at == 0 {
			j.finished, m.news = max(m.now, 1), true
			return
		}
		cost := lookCost
		if j.covers(&scan, at) {
			if m.revokeReceived(at, j.Attribution, j.ReceivedAt) {
				j.revoked++
			}
			cost = changeCost
		}
		j.reached = at
		budget -= cost
		m.breathe(cost)
	}
}

// covers spares the sessions that were created, or bound to the job's subject, after it began.
func (j *job) covers(c *scan, at slot) bool {
	return c.matches(at) && c.validFrom(c.sessions.get(at)) <= j.started && !c.excepted(at, j.Except)
}

// revokeIfInJob does for one session, out of turn, what a running job is going to do.
func (m *Machine) revokeIfInJob(at slot) {
	for _, j := range m.jobs {
		if j.finished != 0 || j.ID != "" && j.ID != string(m.sessions.text(at)) {
			continue
		}
		if scan := m.newScan(Query{Selector: j.Selector, State: Active}); !scan.hopeless && j.covers(&scan, at) {
			m.revokeReceived(at, j.Attribution, j.ReceivedAt)
			j.revoked++
		}
	}
}

func (s *state) excepted(at slot, sortedIDs []string) bool {
	if len(sortedIDs) == 0 {
		return false
	}
	_, found := slices.BinarySearch(sortedIDs, string(s.sessions.text(at)))
	return found
}

func (e *encoder) job(j *job) {
	j.encode(e)
	e.time(j.started)
	e.time(j.finished)
	e.slot(j.reached)
	e.int(j.revoked)
}

func (d *decoder) job() *job {
	return &job{StartBulk: decodeStartBulk(d), started: d.time(), finished: d.time(), reached: d.slot(), revoked: d.int()}
}
