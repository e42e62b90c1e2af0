package fsm

import (
	"maps"
	"slices"
)

// A Sender is a node that has had a batch applied.
type Sender struct {
	Node string
	Boot uint64
	// Lease and LastStamp are the length and the start of whichever of its
	// read leases ends last. Lease is zero once the node has released it.
	Lease     Duration
	LastStamp Time
}

type sender struct {
	Sender
	floor uint64
	// leaseSeq is the newest batch of this boot that asked for a read lease. An older
	// release, applied late, must not cancel that lease.
	leaseSeq uint64
	outcomes map[uint64][]Outcome // by Seq, from floor up
}

type senders map[string]*sender

// Senders returns every node that has sent a batch, sorted by name.
func (m *Machine) Senders() []Sender {
	m.mu.RLock()
	defer m.mu.RUnlock()
	list := make([]Sender, 0, len(m.senders))
	for _, node := range slices.Sorted(maps.Keys(m.senders)) {
		list = append(list, m.senders[node].Sender)
	}
	return list
}

func (m *Machine) applyBatch(b *Batch) Applied {
	from := m.senders[b.Node]
	switch {
	case from == nil:
		from = &sender{Sender: Sender{Node: b.Node, Boot: b.Boot}, outcomes: map[uint64][]Outcome{}}
		m.senders[b.Node] = from
	case b.Boot < from.Boot:
		return Applied{Ignored: true, OldBoot: true}
	case b.Boot > from.Boot:
		from.Boot, from.floor, from.leaseSeq = b.Boot, 0, 0
		clear(from.outcomes)
	}
	if b.Floor > from.floor {
		from.floor = b.Floor
		maps.DeleteFunc(from.outcomes, func(seq uint64, _ []Outcome) bool { return seq < b.Floor })
	}
	if b.Seq < from.floor {
		return Applied{Ignored: true}
	}
	from.noteLease(b, m.now)
	outcomes, repeated := from.outcomes[b.Seq]
	if repeated || len(b.Commands) == 0 {
		return Applied{Outcomes: outcomes}
	}
	m.sender, outcomes = from, make([]Outcome, len(b.Commands))
	m.batchOutcomes = outcomes
	for i, c := range b.Commands {
		outcomes[i] = c.apply(m)
		outcomes[i].Now = m.now
		m.breathe(changeCost)
	}
	from.outcomes[b.Seq], m.batchOutcomes = outcomes, nil
	return Applied{Outcomes: outcomes}
}

func (s *sender) noteLease(b *Batch, now Time) {
	switch {
	case b.Release && b.Seq >= s.leaseSeq:
		s.Lease, s.LastStamp = 0, now
	case !b.Release && b.Lease > 0:
		s.leaseSeq = max(s.leaseSeq, b.Seq)
		if now.Add(b.Lease) >= s.LastStamp.Add(s.Lease) {
			s.Lease, s.LastStamp = b.Lease, now
		}
	}
}

func (all senders) clone() senders {
	clone := make(senders, len(all))
	for node, s := range all {
		c := *s
		c.outcomes = maps.Clone(s.outcomes)
		clone[node] = &c
	}
	return clone
}

func (all senders) encode(e *encoder) {
	e.int(len(all))
	for _, node := range slices.Sorted(maps.Keys(all)) {
		s := all[node]
		e.string(s.Node)
		e.uint(s.Boot)
		e.duration(s.Lease)
		e.time(s.LastStamp)
		e.uint(s.floor)
		e.uint(s.leaseSeq)
		e.int(len(s.outcomes))
		for _, seq := range slices.Sorted(maps.Keys(s.outcomes)) {
			e.uint(seq)
			e.outcomes(s.outcomes[seq])
		}
	}
}

func (all senders) decode(d *decoder) {
	for n := d.count(); n > 0 && d.err == nil; n-- {
		s := &sender{
			Sender: Sender{Node: d.string(), Boot: d.uint(), Lease: d.duration(), LastStamp: d.time()},
			floor:  d.uint(), leaseSeq: d.uint(), outcomes: map[uint64][]Outcome{},
		}
		for n := d.count(); n > 0 && d.err == nil; n-- {
			seq := d.uint()
			s.outcomes[seq] = d.outcomes()
		}
		all[s.Node] = s
	}
}
