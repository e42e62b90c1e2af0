package metrics

import (
	"strconv"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/linkwatch"
)

// StoreStats are what a node's store has done, and found of its clients' links.
type StoreStats struct {
	Dropped, Extended uint64
	Clients           []linkwatch.ClientReport
}

func (s scrape) store(counts fsm.Counts, stats StoreStats) {
	s.gauge("dsm_store_values", "Values in the store, until they are freed.", float64(counts.Values))
	s.gauge("dsm_store_marks", "Marks of links that were removed from keys.", float64(counts.Marks))
	s.counter("dsm_store_dropped_writes_total", "Writes that were dropped for a dead or marked link.", float64(stats.Dropped))
	s.counter("dsm_store_extensions_total", "Writes that changed only an expiry, and were answered from memory.", float64(stats.Extended))
	for _, c := range stats.Clients {
		const name, help = "dsm_store_links_sampled_total", "Links that this node gave out and then looked for in the values."
		s.counter(name, help, float64(c.Shown), "realm", c.Realm, "client", c.Client, "result", "shown")
		s.counter(name, help, float64(c.Unseen), "realm", c.Realm, "client", c.Client, "result", "unseen")
		for _, opaque := range c.Opaque {
			s.counter("dsm_store_opaque_writes_total", "Writes whose value looks compressed or encrypted.", float64(opaque.Writes),
				"realm", c.Realm, "client", c.Client, "encoding", string(opaque.Encoding))
		}
		s.flag("dsm_store_links_hidden", "1 while a client seems to hide its links.", c.Hiding,
			"realm", c.Realm, "client", c.Client, "guarded", strconv.FormatBool(c.Guarded))
	}
}
