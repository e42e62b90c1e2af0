package cluster

import (
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestABatchThatWaitedOutAnOutageDoesNotSetTheTimeBack(t *testing.T) {
	const stamp fsm.Time = 1_800_000_000_000
	for name, test := range map[string]struct{ delay, estimate, want time.Duration }{
		"a prompt batch":           {delay: time.Second, estimate: time.Second / 2, want: 0},
		"after an outage":          {delay: 66 * time.Second, estimate: 65 * time.Second, want: 65 * time.Second},
		"by a wall clock ahead":    {delay: 66 * time.Second, estimate: time.Hour, want: 66 * time.Second},
		"by a wall clock far back": {delay: 66 * time.Second, estimate: -time.Hour, want: 0},
	} {
		a := newAnchor(stamp, test.delay, stamp.Add(fsm.DurationOf(test.estimate)))
		if got := a.stamp.Sub(stamp).Std(); got != test.want || got+a.delay != test.delay {
			t.Errorf("%s: the time is %v past the stamp, and may trail by %v", name, got, a.delay)
		}
	}
}
