package mono

import (
	"testing"
	"time"
)

func TestAnAnchorCountsASuspension(t *testing.T) {
	// After a suspension, the anchor's readings lie further back on every clock but Go's monotonic one.
	suspended := NewAnchor()
	suspended.wall -= int64(time.Hour)
	suspended.at = suspended.at.Add(-time.Hour)
	for name, anchor := range map[string]Anchor{"awake": NewAnchor(), "suspended": suspended, "zero": {}} {
		before := Now()
		if got := anchor.Now(); got < before.Add(-agreement) || got > before.Add(time.Minute) {
			t.Errorf("%s: it is %v off", name, got.Sub(before))
		}
	}
}
