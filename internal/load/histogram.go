package load

import (
	"math"
	"math/bits"
	"time"
)

// Each power of two is split into 2^precision buckets, so a quantile is less
// than 1% above the true value.
const precision = 7

// A Histogram counts durations in constant memory. The zero value is empty.
type Histogram struct {
	buckets [(64 - precision) << precision]int
	count   int
	longest time.Duration
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	d = max(d, 0)
	shift := max(bits.Len64(uint64(d))-precision-1, 0)
	h.buckets[shift<<precision+int(d>>shift)]++
	h.count++
	h.longest = max(h.longest, d)
}

// Count returns how many durations have been added.
func (h *Histogram) Count() int { return h.count }

// Quantile returns a duration that the fraction q of all did not exceed. It is
// zero if there are none.
func (h *Histogram) Quantile(q float64) time.Duration {
	left := int(math.Ceil(q * float64(h.count)))
	for i, n := range h.buckets[:] {
		if left -= n; left <= 0 {
			shift := max(i>>precision-1, 0)
			top := time.Duration(i-shift<<precision+1)<<shift - 1
			return min(top, h.longest)
		}
	}
	return h.longest
}
