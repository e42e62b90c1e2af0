package auth

import (
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestForgeriesTakeHalfTheCoresAndHardlyDelayAnotherIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const each, cost = 100, time.Millisecond
		turns, cores, start := newSignatureTurns(), max(runtime.GOMAXPROCS(0)/2, 1), time.Now()
		var forgeries sync.WaitGroup
		for range each * cores {
			forgeries.Go(func() { _ = turns.run(t.Context(), "forged", func() { time.Sleep(cost) }) })
		}
		synctest.Wait()
		if err := turns.run(t.Context(), "other", func() {}); err != nil || time.Since(start) > cost {
			t.Errorf("the other issuer waited %v: %v", time.Since(start), err)
		}
		if forgeries.Wait(); time.Since(start) != each*cost {
			t.Errorf("the forgeries took %v, want %v", time.Since(start), each*cost)
		}
	})
}
