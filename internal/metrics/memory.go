package metrics

import (
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// RealmUsage is what one realm holds, and may hold.
type RealmUsage struct {
	Name       string
	Configured bool
	Usage      fsm.Usage
	Quota      fsm.Quota
}

func (s scrape) memory(st *clusterapi.Stats) {
	s.gauge("dsm_memory_max_bytes", "This node's node.max_memory.", float64(st.MaxMemory))
	s.gauge("dsm_memory_records_bytes", "Memory that the records and values of all realms take.", float64(st.Footprint))
	s.gauge("dsm_memory_records_limit_bytes", "Memory for records and values on the smallest member, at which creates and growing writes are refused.", float64(st.FootprintLimit))
	s.flag("dsm_memory_full", "1 while creates and growing writes are refused for lack of memory.", st.Footprint >= st.FootprintLimit)
}

func (s scrape) realms(all []RealmUsage) {
	for _, r := range all {
		s.gauge("dsm_realm_records", "Sessions and tickets that count against a realm's quota.", float64(r.Usage.Records), "realm", r.Name)
		s.gauge("dsm_realm_bytes", "Bytes that count against a realm's quota.", float64(r.Usage.Bytes), "realm", r.Name)
		if r.Quota.Records > 0 {
			s.gauge("dsm_realm_quota_records", "A realm's quota.records, if it has one.", float64(r.Quota.Records), "realm", r.Name)
		}
		if r.Quota.Bytes > 0 {
			s.gauge("dsm_realm_quota_bytes", "A realm's quota.bytes, if it has one.", float64(r.Quota.Bytes), "realm", r.Name)
		}
	}
}
