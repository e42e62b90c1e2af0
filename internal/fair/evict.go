package fair

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"
)

// Room is made at the cost of the realm that has most, and within it of the
// client that has most. All who have not proved who they are count as one
// realm, of strangers. A client loses first what is idle or waits for the peer,
// oldest first, and only then what the node is working on. Strangers lose their
// oldest, whatever it is doing, since the newest may be about to prove itself.
const (
	// grace is the time that a new connection has to say whose it is, and that a
	// reader has to take an answer, before either may be cut.
	grace = 250 * time.Millisecond
	// abandoned is the age at which a stranger's connection goes before work in
	// progress, even if strangers have few.
	abandoned = 2 * time.Second
	// A search looks at every connection, so it frees this fraction of the limit
	// beyond what is needed, and one that fails is not repeated at once.
	sweepFraction = 32
	sweepInterval = 10 * time.Millisecond
)

// A candidate is a connection, or a request on it, that could be cut.
type candidate struct {
	conn    *Conn
	request *Request // a stream; nil if the connection itself must go
	caller  Caller
	weight  int
	since   time.Duration
	working bool
	spared  bool // it counts against its caller, but is in its grace
}

func (cs *Conns) all() []*Conn {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return slices.Collect(maps.Keys(cs.open))
}

// freeConns closes some connections, and reports whether it could.
func (cs *Conns) freeConns() bool {
	var closing sync.WaitGroup
	defer closing.Wait() // until their descriptors are free
	conns, now := cs.all(), cs.now()
	candidates := make([]candidate, len(conns))
	for i, c := range conns {
		c.mu.Lock()
		candidates[i] = candidate{
			conn: c, caller: c.caller, weight: 1, since: c.since, spared: c.caller == Caller{} && now-c.accepted < grace,
			working: slices.ContainsFunc(c.requests, func(r *Request) bool { return r.phase == Working }),
		}
		c.mu.Unlock()
	}
	need := len(conns) + 1 - cs.limits.Conns
	return need <= 0 || cs.cut(choose(candidates, need+cs.limits.Conns/sweepFraction, now), &closing)
}

// freeBytes ends requests and connections until their memory is within the
// limit. Whoever needs more meanwhile waits here.
func (cs *Conns) freeBytes() {
	var closing sync.WaitGroup
	defer closing.Wait() // once relief is unlocked
	cs.relief.Lock()
	defer cs.relief.Unlock()
	need, now := int(cs.bytes.Load())-cs.limits.Bytes, cs.now()
	if need <= 0 || now < cs.nextSweep {
		return
	}
	var candidates []candidate
	for _, c := range cs.all() {
		c.mu.Lock()
		// Weights add up to what is counted, so that cutting frees what it seems to.
		left := c.counted
		add := func(next candidate, bytes int) {
			if next.conn, next.weight = c, min(bytes, left); next.weight > 0 {
				candidates, left = append(candidates, next), left-next.weight
			}
		}
		for _, r := range c.requests {
			spared := r.phase == Answering && now-r.since < grace
			next := candidate{caller: r.caller, since: r.since, working: r.phase == Working, spared: spared}
			if r.stream != nil {
				next.request = r
			}
			add(next, r.bytes)
		}
		add(candidate{caller: c.caller, since: c.since, working: len(c.requests) > 0}, c.ownBytes())
		c.mu.Unlock()
	}
	if !cs.cut(choose(candidates, need+cs.limits.Bytes/sweepFraction, now), &closing) {
		cs.nextSweep = now + sweepInterval
	}
	if cs.again != nil {
		cs.again.Stop()
	}
	if int(cs.bytes.Load()) > cs.limits.Bytes {
		cs.again = time.AfterFunc(grace, cs.freeBytes)
	}
}

// cut ends the chosen, and reports whether there were any. They are closed side
// by side, since each Close waits until the connection's reader has been scheduled.
func (cs *Conns) cut(chosen []candidate, closing *sync.WaitGroup) bool {
	for _, victim := range chosen {
		c, r := victim.conn, victim.request
		if r == nil {
			c.Exempt()
			closing.Go(func() { c.Close() })
			continue
		}
		c.mu.Lock()
		if !r.cut {
			r.stream.Cut()
			c.inUse -= r.bytes
			r.cut, r.bytes = true, 0
			c.recount()
		}
		c.mu.Unlock()
	}
	if len(chosen) > 0 {
		cs.cutAt.Store(int64(cs.now()))
		cs.cuts.Add(uint64(len(chosen)))
	}
	return len(chosen) > 0
}

// A share is what one realm or one client has.
type share struct {
	weight  int
	clients map[string]*share // of a realm
	order   []candidate       // of a client: those that may be cut, in the order in which they go
}

func (s *share) of(name string) *share {
	if s.clients[name] == nil {
		if s.clients == nil {
			s.clients = map[string]*share{}
		}
		s.clients[name] = new(share)
	}
	return s.clients[name]
}

func (s *share) heaviest() (most *share) {
	for _, next := range s.clients {
		if most == nil || next.weight > most.weight {
			most = next
		}
	}
	return most
}

// choose picks candidates that weigh need together. It picks less if whoever
// has most has nothing left that may be cut: the others should not pay for that.
func choose(candidates []candidate, need int, now time.Duration) (chosen []candidate) {
	rank := func(c candidate) int {
		if c.working && c.caller != (Caller{}) {
			return 1
		}
		return 0
	}
	slices.SortFunc(candidates, func(a, b candidate) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a.since, b.since)) })
	var all share
	for _, c := range candidates {
		realm := all.of(c.caller.Realm)
		client := realm.of(c.caller.Client)
		realm.weight, client.weight = realm.weight+c.weight, client.weight+c.weight
		if !c.spared {
			client.order = append(client.order, c)
		}
	}
	strangers := all.of("").of("")
	for need > 0 {
		realm := all.heaviest()
		client := realm.heaviest()
		if len(client.order) == 0 {
			break
		}
		if client.order[0].working && len(strangers.order) > 0 && now-strangers.order[0].since >= abandoned {
			realm, client = all.of(""), strangers
		}
		next := client.order[0]
		client.order, chosen = client.order[1:], append(chosen, next)
		realm.weight, client.weight, need = realm.weight-next.weight, client.weight-next.weight, need-next.weight
	}
	return chosen
}
