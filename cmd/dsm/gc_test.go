package main

import (
	"testing"

	"github.com/dsm-cluster/dsm/internal/memory"
)

func TestCollectorHeadroom(t *testing.T) {
	for live, want := range map[uint64]int{0: 1200, 4 << 20: 1200, 48 << 20: 100, 192 << 20: 25, 20 << 30: 6} {
		if got := gcPercent(live); got != want {
			t.Errorf("gcPercent(%d) = %d, want %d", live, got, want)
		}
	}
}

func TestHeapLimitYieldsOnlyWhenItCannotBeKept(t *testing.T) {
	const ceiling memory.Ceiling = 1 << 30
	for live, want := range map[uint64]uint64{0: ceiling.Heap(), ceiling.Heap() - 1: ceiling.Heap(), 8 << 30: 9 << 30} {
		if got := heapLimit(ceiling, live); got != want {
			t.Errorf("heapLimit(%d) = %d, want %d", live, got, want)
		}
	}
}
