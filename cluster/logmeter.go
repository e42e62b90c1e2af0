package cluster

import (
	"sync"
	"sync/atomic"
)

// logMarks is how finely a logMeter divides its budget.
const logMarks = 8

// logMeter counts the bytes of the entries that a node applies, and knows roughly
// how many of the newest fit into a budget. Raft itself counts only entries.
type logMeter struct {
	budget uint64        // zero means none
	bytes  atomic.Uint64 // applied since the process started
	marked notifier      // another share of the budget has been applied

	mu    sync.Mutex
	marks []logMark // oldest first; only the first may be a budget or more behind
}

// logMark says how many bytes had been applied with the entry at index.
type logMark struct{ index, bytes uint64 }

// add is called for each entry in turn.
func (m *logMeter) add(index uint64, size int) {
	total, share := m.bytes.Add(uint64(size)), m.budget/logMarks
	if share == 0 || total/share == (total-uint64(size))/share {
		return
	}
	m.mu.Lock()
	m.marks = append(m.marks, logMark{index, total})
	for len(m.marks) > 1 && total-m.marks[1].bytes >= m.budget {
		m.marks = m.marks[1:]
	}
	m.mu.Unlock()
	m.marked.notify()
}

// trailing returns how many entries up to last may be kept: most, or fewer if
// those would be over the budget.
func (m *logMeter) trailing(last, most uint64) uint64 {
	total := m.bytes.Load()
	if m.budget == 0 || total < m.budget {
		return most
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, mark := range m.marks {
		if total <= mark.bytes+m.budget {
			return min(most, last-min(last, mark.index))
		}
	}
	return 0
}
