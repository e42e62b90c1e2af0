package fsm

import "math"

// upkeepBudget is the work that one entry does on each of expiry, purging,
// bulk jobs and freeing values. It decides which entry records what, so it is part of the format:
// nodes with different budgets would diverge.
const upkeepBudget = 1024 * changeCost

func (m *Machine) upkeep() {
	m.expire()
	m.advanceJobs(upkeepBudget)
	m.freeValues()
	m.purge(m.retentionHorizon())
	if m.subscriptions.lapse(m.now, &m.losses) {
		m.news = true
	}
}

// Backlog reports whether upkeep is due that the last entry had no budget for.
// The leader then sends ticks.
func (m *Machine) Backlog() bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return firstDue(&m.deadlines, m.now) != 0 || m.purgeable(m.retentionHorizon()) || m.runningJobs() > 0 || m.store.hasBacklog(m.now)
}

// firstDue returns the first slot of a queue if it is filed at or before limit.
func firstDue(queue *ordered, limit Time) slot {
	if p := queue.first(); Time(p.key()) <= limit {
		return p.at
	}
	return 0
}

// expire records expiries in the order of their deadlines. A session whose
// deadline has moved since it was filed is filed again.
func (m *Machine) expire() {
	for range upkeepBudget / changeCost {
		at := firstDue(&m.deadlines, m.now)
		if at == 0 {
			return
		}
		r := m.sessions.edit(at)
		if deadline := m.deadline(r); deadline == r.due {
			m.end(at, Expired, deadline)
		} else {
			m.deadlines.remove(pairOf(r.due, at))
			r.due = deadline
			m.deadlines.add(pairOf(r.due, at))
		}
		m.breathe(changeCost)
	}
}

// Retention returns what the last entry said about purging: how long records are
// kept, or until when purging is paused. The other result is zero.
func (m *Machine) Retention() (kept Duration, pausedUntil Time) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.retention < 0 {
		return 0, m.now.Add(-m.retention)
	}
	return m.retention, 0
}

// retentionHorizon returns the latest mandatory expiry whose retention is over.
func (s *state) retentionHorizon() Time {
	if s.retention <= 0 {
		return math.MinInt64
	}
	return s.now.Add(-s.retention)
}

func (s *state) purgeable(horizon Time) bool {
	return firstDue(&s.retained, horizon) != 0 || firstDue(&s.ticketExpiries, horizon) != 0
}

// purge removes ended sessions and tickets that expire by horizon, within one
// budget, and returns the number of sessions.
func (m *Machine) purge(horizon Time) (sessions int) {
	for range upkeepBudget / changeCost {
		if at := firstDue(&m.retained, horizon); at != 0 {
			if m.freeDependent(at) == 0 {
				m.removeSession(at)
				sessions++
			}
		} else if at := firstDue(&m.ticketExpiries, horizon); at != 0 {
			m.removeTicket(at)
		} else {
			break
		}
		m.breathe(changeCost)
	}
	return sessions
}

// Purge removes records and tickets whatever the retention, but never before
// their mandatory expiry. It takes one bounded step, and gives the number of
// records removed in Count, with Pending if it should be sent again, or OK.
type Purge struct {
	// Before spares records whose mandatory expiry is later. Zero means now.
	Before Time
}

func (Purge) tag() tag            { return tagPurge }
func (c Purge) encode(e *encoder) { e.time(c.Before) }

func (c Purge) horizon(now Time) Time {
	if c.Before == 0 {
		return now
	}
	return min(c.Before, now)
}

func (c Purge) apply(m *Machine) Outcome {
	horizon := c.horizon(m.now)
	n := m.purge(horizon)
	// An expiry must be recorded before its record can go.
	if m.purgeable(horizon) || firstDue(&m.deadlines, horizon) != 0 {
		return Outcome{Code: Pending, Count: n}
	}
	return Outcome{Code: OK, Count: n}
}
