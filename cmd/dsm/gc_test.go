package main

import "testing"

func TestCollectorHeadroom(t *testing.T) {
	for live, want := range map[uint64]int{0: 1200, 4 << 20: 1200, 48 << 20: 100, 192 << 20: 25, 20 << 30: 25} {
		if got := gcPercent(live); got != want {
			t.Errorf("gcPercent(%d) = %d, want %d", live, got, want)
		}
	}
}
