package flow

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheWindowFollowsTheLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Window
		for _, perSecond := range []int{10_000, 500_000, 40_000, 1 << 30, 10} {
			for range 2 {
				size := w.Room()
				done := w.Add(size)
				time.Sleep(time.Duration(size) * time.Second / time.Duration(perSecond))
				done(true)
			}
			if want := max(Small, min(maxLimit, perSecond)); w.Room() < want*99/100 || w.Room() > want*101/100 {
				t.Errorf("at %d bytes a second there is room for %d; want %d", perSecond, w.Room(), want)
			}
		}
	})
}

func TestNeitherAnElectionNorARefusalMovesTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Window
		for _, took := range []time.Duration{3 * time.Second, time.Microsecond} {
			done := w.Add(Small)
			time.Sleep(took)
			if done(false); w.Room() != firstLimit {
				t.Errorf("after %v there is room for %d", took, w.Room())
			}
		}
	})
}

func TestAFullWindowDelaysOnlyLargeBatches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var w Window
		fillerDone := w.Add(maxLimit)
		if _, err := w.Acquire(t.Context(), Small); err != nil {
			t.Fatal(err)
		}
		brief, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		if _, err := w.Acquire(brief, Small+1); err == nil {
			t.Fatal("a large batch got into a full window")
		}
		admitted := make(chan int, 2)
		for i := range 2 {
			go func() {
				if _, err := w.Acquire(t.Context(), maxLimit); err == nil {
					admitted <- i
				}
			}()
			synctest.Wait()
		}
		fillerDone(true)
		synctest.Wait()
		if len(admitted) != 1 || <-admitted != 0 {
			t.Fatal("the room did not go to the first in line alone")
		}
	})
}
