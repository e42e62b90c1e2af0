package cluster

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// BenchmarkCheck shows, with -cpu 1,2, how checks inside the process scale with cores.
func BenchmarkCheck(b *testing.B) {
	n := startCluster(b, 1).nodes[0]
	keys := make([]fsm.Key, 256)
	for i := range keys {
		keys[i] = key(fmt.Sprint("session-", i))
		n.must(b, fsm.Created, put(keys[i].ID))
	}
	ctx := b.Context()
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for i := rand.IntN(len(keys)); pb.Next(); i++ {
			if p, _, err := n.Check(ctx, keys[i%len(keys)], 0); err != nil || p.State != fsm.Active {
				b.Errorf("got %v, %v", p.State, err)
				return
			}
		}
	})
}
