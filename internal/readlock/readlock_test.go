package readlock_test

import (
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/internal/readlock"
)

func TestNoReaderSeesHalfAWrite(t *testing.T) {
	var plain, spread readlock.Mutex
	spread.Spread()
	for _, m := range []*readlock.Mutex{&plain, &spread} {
		const rounds = 5000
		var cells [512]int
		var all sync.WaitGroup
		for range 4 {
			all.Go(func() {
				for range rounds {
					m.Lock()
					for i := range cells {
						cells[i]++
					}
					m.Unlock()
					part := m.Read()
					first, last := cells[0], cells[len(cells)-1]
					part.RUnlock()
					if first != last {
						t.Errorf("read %d and %d", first, last)
						return
					}
				}
			})
		}
		if all.Wait(); cells[0] != 4*rounds {
			t.Errorf("%d writes took effect", cells[0])
		}
	}
}
