package cluster

import (
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

// history tells discovery what the applied log says of this node and its cluster.
type history struct{ replica *replica }

func (h history) Epoch() (epoch int64, age time.Duration) {
	began := epochOf(h.replica.machine)
	return int64(began), h.replica.now().Sub(began).Std()
}

func (h history) FoundingEpoch() int64 { return h.replica.foundingEpoch.Load() }

func (h history) HasServed() bool { return h.replica.anchor.Load() != nil }

func (h history) LastBoot(node string) uint64 {
	for _, s := range h.replica.machine.Senders() {
		if s.Node == node {
			return s.Boot
		}
	}
	return 0
}

func epochOf(m *fsm.Machine) fsm.Time { return m.FeedHead("").Epoch }

// noteFounding follows each applied entry. A state that came from no snapshot has
// the epoch of the cluster's first entry.
func (r *replica) noteFounding() {
	if r.foundingEpoch.Load() == 0 && r.installs.Load() == 0 {
		r.foundingEpoch.Store(int64(epochOf(r.machine)))
	}
}
