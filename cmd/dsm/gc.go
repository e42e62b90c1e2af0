package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/dsm-cluster/dsm/internal/memory"
)

// paceCollector sets the garbage collector's headroom now and after each
// collection, unless the operator has set GOGC.
//
// Go's default lets the heap double. That collects far too often while a node
// is small, and wastes memory when it is large: sessions are stored without
// pointers, so a collection costs little however many there are.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { paceCollector() }, struct{}{})
}

// gcPercent allows 48 MiB of garbage, or a quarter of the live heap if that is more.
func gcPercent(liveHeap uint64) int {
	const headroom, smallestHeap, leastPercent = 48 << 20, 4 << 20, 25
	return int(max(100*headroom/max(liveHeap, smallestHeap), leastPercent))
}

// limitHeap makes the collector give up its headroom as the process nears its
// ceiling. A lower GOMEMLIMIT stands.
func limitHeap(ceiling memory.Ceiling) {
	debug.SetMemoryLimit(min(debug.SetMemoryLimit(-1), int64(ceiling.Heap())))
}
