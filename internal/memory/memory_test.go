package memory

import (
	"math"
	"testing"
)

func TestSharesFitTheCeiling(t *testing.T) {
	for _, c := range []Ceiling{64 * mebibyte, 80e6, 2 << 30, 64 << 30, math.MaxInt64} {
		if programBytes+c.Mapped()+c.Heap() >= uint64(c) {
			t.Errorf("%v: a heap of %d leaves no margin", c, c.Heap())
		}
		// Creates that are under way may take the state an eighth past its limit.
		if fullest := c.Records() + c.Records()/8; c.Records() == 0 || c.Restore() < fullest || idleBytes+c.Requests()+c.LogCache()+2*fullest > c.Heap() {
			t.Errorf("%v: two states of %d do not fit", c, c.Records())
		}
	}
	if tiny := Ceiling(1); tiny.Records() != 0 || tiny.Heap() != leastHeap {
		t.Errorf("a tiny ceiling allows %d for records and %d for the heap", tiny.Records(), tiny.Heap())
	}
}

// These are the figures of docs/performance.md.
func TestRoomForRecords(t *testing.T) {
	for ceiling, want := range map[Ceiling]string{80e6: "9.8MiB", 512 << 20: "148.2MiB", 2 << 30: "642.2MiB", 64 << 30: "21.1GiB"} {
		if got := Ceiling(ceiling.Records()).String(); got != want {
			t.Errorf("%v leaves %s for records, want %s", ceiling, got, want)
		}
	}
}
