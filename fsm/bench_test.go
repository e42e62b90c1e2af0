package fsm_test

import (
	"bytes"
	"flag"
	"io"
	"runtime"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

var sessions = flag.Int("sessions", 1_000_000, "how many sessions the benchmarks hold")

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkMemory reports the live heap for each session, with 36-byte ids and
// subjects and three sessions to a subject, in a fresh machine and after churn.
func BenchmarkMemory(b *testing.B) {
	for b.Loop() {
		before, d, n := liveHeap(), newDriver(b), *sessions
		report := func(unit string) {
			c := d.Counts()
			b.ReportMetric((liveHeap()-before)/float64(c.Active+c.Revoked+c.Expired), unit)
			runtime.KeepAlive(d)
		}
		// Lifetimes vary and subjects return, so that the indexes fill at random.
		d.retention = 1
		load := func(round int) {
			d.each(n, func(i int) fsm.Command {
				d.now++
				lifetime := fsm.Duration(n + i*7919%(n/10))
				return create(uuid(0, round*n+i), uuid(1, i*7919%(n/3)), lifetime)
			})
		}
		load(0)
		report("B/session")
		load(1)
		load(2)
		report("B/session-after-churn")
	}
}

func BenchmarkLoaded(b *testing.B) {
	d, n := newDriver(b), *sessions
	populate(d, n, hour)
	keys := make([]fsm.Key, 1<<16)
	for i := range keys {
		keys[i] = key(uuid(0, i*7919%n))
	}
	perMillion := func(b *testing.B) { b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/float64(n)*1e6, "s/million") }

	b.Run("check", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			d.Period(keys[i%len(keys)])
		}
	})
	b.Run("touch", func(b *testing.B) {
		d.each(b.N, func(i int) fsm.Command { return fsm.Touch{Key: keys[i%len(keys)]} })
	})
	b.Run("snapshot", func(b *testing.B) {
		for b.Loop() {
			s := d.Snapshot()
			if _, err := s.WriteTo(io.Discard); err != nil {
				b.Fatal(err)
			}
			s.Release()
		}
		perMillion(b)
	})
	b.Run("restore", func(b *testing.B) {
		data := snapshotOf(b, d.Machine)
		for b.Loop() {
			if err := fsm.New().Restore(bytes.NewReader(data)); err != nil {
				b.Fatal(err)
			}
		}
		perMillion(b)
		b.ReportMetric(float64(len(data))/float64(n), "B/session")
	})
	b.Run("expire", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			twin := d.restored()
			twin.now = twin.now.Add(hour)
			b.StartTimer()
			twin.drain()
		}
		perMillion(b)
	})
}
