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
	followLiveHeap(func(live uint64) { debug.SetGCPercent(gcPercent(live)) })
}

// followLiveHeap calls adjust now and after each collection.
func followLiveHeap(adjust func(live uint64)) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	adjust(live[0].Value.Uint64())
	runtime.AddCleanup(new(*byte), followLiveHeap, adjust)
}

// gcPercent allows 48 MiB of garbage, or a sixteenth of the live heap if that is more.
func gcPercent(liveHeap uint64) int {
	const headroom, smallestHeap, leastPercent = 48 << 20, 4 << 20, 6
	return int(max(100*headroom/max(liveHeap, smallestHeap), leastPercent))
}

// limitHeap makes the collector give up its headroom as the process nears its
// ceiling. A lower GOMEMLIMIT stands.
func limitHeap(ceiling memory.Ceiling) {
	given := debug.SetMemoryLimit(-1)
	followLiveHeap(func(live uint64) { debug.SetMemoryLimit(min(given, int64(heapLimit(ceiling, live)))) })
}

// heapLimit is the ceiling's share, unless what is live has passed that already, as
// after node.max_memory was lowered. Collecting without pause would then only slow checks.
func heapLimit(ceiling memory.Ceiling, liveHeap uint64) uint64 {
	if liveHeap < ceiling.Heap() {
		return ceiling.Heap()
	}
	return liveHeap + max(liveHeap/8, 16<<20)
}
