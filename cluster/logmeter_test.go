package cluster

import "testing"

func TestTheTrailingLogFitsItsBudget(t *testing.T) {
	const budget, most = 8000, 500
	m, index := logMeter{budget: budget}, uint64(0)
	for _, step := range []struct{ entries, size, least, most uint64 }{
		{100, 10, most, most},
		{300, 100, 70, 80},
		{2000, 10, most, most},
		{3, 5000, 1, 1},
		{1, 9000, 0, 0},
	} {
		for range step.entries {
			index++
			m.add(index, int(step.size))
		}
		if got := m.trailing(index, most); got < step.least || got > step.most || len(m.marks) > 2*logMarks {
			t.Errorf("after %+v it keeps %d entries, with %d marks", step, got, len(m.marks))
		}
	}
}
