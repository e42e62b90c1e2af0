package discovery

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// surveyInterval is the longest between two surveys. News from gossip starts one at once.
const surveyInterval = time.Second

// contact is a process that this node has heard of, and what came of calling it.
// Gossip lists a process for seconds after its end, so only an answer shows that it runs.
type contact struct {
	gossip.Peer
	answered bool
	says     peer.Introduction // zero if it did not answer, or runs an older release
}

// running reports whether the answer came from the process on the card, and not
// from a later one at its address.
func (c contact) running() bool {
	return c.answered && (c.says.Process == "" || c.says.Process == c.Process)
}

// survey is what this node knows of the processes around it at one moment.
type survey struct {
	self   contact
	others []contact
	// afterJoin says that a round of joins had ended before others were listed.
	afterJoin bool
}

// findings are the results of the latest survey that other goroutines read.
type findings struct {
	warnings []string
	led      []string            // the clusters in sight that have a leader
	members  []peer.ListedMember // of this node's cluster, as the others list them
	keptOut  map[string]string   // the id of each namesake, and of the member whose name it has
}

// watch surveys the processes in sight and acts on what it finds, until ctx ends.
func (d *Discovery) watch(ctx context.Context) {
	for {
		s := d.survey(ctx)
		if ctx.Err() != nil {
			return
		}
		d.judge(s)
		d.standing.publish()
		pause := surveyInterval
		if !d.standing.isVetted() && time.Since(d.started) < eagerFor {
			pause = eagerJoin
		}
		if !wait.SleepOrWake(ctx, pause, d.cfg.Table.Changed()) {
			return
		}
	}
}

// survey calls the other processes, unless their cards show a cluster in good order.
func (d *Discovery) survey(ctx context.Context) survey {
	s := survey{afterJoin: d.triedJoin.Load()}
	processes := d.cfg.Table.Processes()
	self, _ := d.cfg.Table.Lookup(d.self)
	for _, p := range processes {
		if p.Process != self.Process {
			s.others = append(s.others, contact{Peer: p})
		}
	}
	vetted := d.standing.isVetted()
	if !vetted {
		s.others = append(s.others, d.remembered(processes, s.afterJoin)...)
	}
	if !vetted || !inGoodOrder(processes) {
		var calls sync.WaitGroup
		for i := range s.others {
			calls.Go(func() { d.call(ctx, &s.others[i]) })
		}
		calls.Wait()
	}
	// This node is described last: see goesBefore and olderCluster.
	s.self = contact{Peer: self, answered: true, says: d.Introduce(d.self)}
	return s
}

func (d *Discovery) call(ctx context.Context, c *contact) {
	limit := d.cfg.CallTimeout
	if c.ID != d.self {
		limit /= 2 // a frozen member must not hold up this node's start for long
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	says, err := d.cfg.Network.Introduce(ctx, c.Addr, c.ID)
	if c.answered = err == nil || errors.Is(err, peer.ErrOlderRelease); err == nil {
		c.says = says
	}
}

// inGoodOrder reports whether all are in one cluster, hold its data, and have ids and names of their own.
func inGoodOrder(processes []gossip.Peer) bool {
	for i, p := range processes {
		clashes := func(q gossip.Peer) bool { return q.ID == p.ID || q.Name == p.Name || q.Cluster != p.Cluster }
		if !p.HasData() || slices.ContainsFunc(processes[:i], clashes) {
			return false
		}
	}
	return true
}

// judge acts on a survey.
func (d *Discovery) judge(s survey) {
	previous := d.findings.Load()
	found := &findings{warnings: s.warnings(), led: s.ledClusters(), members: s.listedMembers()}
	found.keptOut = s.namesakes(consensus.MembersOf(d.cfg.Raft), previous.keptOut)
	d.findings.Store(found)
	for _, warning := range found.warnings {
		if !slices.Contains(previous.warnings, warning) {
			d.cfg.Logger.Warn(warning)
		}
	}
	if d.standing.withdrawn.Load() != nil {
		return
	}
	if w := d.reasonToWithdraw(s); w != nil {
		d.standing.withdrawn.Store(w)
		d.cfg.Fatal(w)
		return
	}
	d.noteNamesake(s, found.members)
	if !d.standing.isVetted() && d.heardEnough(s) {
		d.finishVetting(s.self.Addr)
	}
}

func (d *Discovery) reasonToWithdraw(s survey) *store.Withdrawal {
	if w := s.earlierTwin(); w != nil {
		return w
	}
	if !d.standing.isVetted() && s.knowsLaterBoot() {
		return RolledBack()
	}
	return s.olderCluster(cmp.Or(d.cfg.Identity.Identity().FoundingEpoch, d.cfg.State.FoundingEpoch()))
}

func (s survey) ledClusters() (ids []string) {
	for _, c := range s.others {
		if c.says.Serving && !slices.Contains(ids, c.says.Cluster) {
			ids = append(ids, c.says.Cluster)
		}
	}
	return ids
}

// listedMembers is the configuration of the longest log in this node's cluster, other than its own.
func (s survey) listedMembers() []peer.ListedMember {
	var furthest peer.Introduction
	for _, c := range s.others {
		if c.says.Cluster == s.self.says.Cluster && !c.says.Withdrawn && c.says.LastIndex > furthest.LastIndex {
			furthest = c.says
		}
	}
	return furthest.Members
}

// Introduce describes this process to the node with the id asker.
func (d *Discovery) Introduce(asker string) peer.Introduction {
	id, state := d.cfg.Identity.Identity(), d.cfg.State
	self, _ := d.cfg.Table.Lookup(d.self)
	last := consensus.LastOf(d.cfg.Raft)
	says := peer.Introduction{
		Process: self.Process, Boot: id.Boot, Started: d.started.UnixNano(), Withdrawn: d.standing.withdrawn.Load() != nil,
		Cluster: id.Cluster, Serving: d.cfg.Serving(), LastIndex: last.Index, LastTerm: last.Term, AskerBoot: state.LastBoot(asker),
	}
	says.Epoch, says.Age = state.Epoch()
	if state.HasServed() {
		says.Stage = peer.Served
	} else if d.standing.isVetted() {
		says.Stage = peer.Vetted
	}
	for member, votes := range consensus.MembersOf(d.cfg.Raft) {
		says.Members = append(says.Members, peer.ListedMember{ID: member, Name: d.cfg.NameOf(member), Votes: votes})
	}
	for _, p := range id.Peers { // the state lacks the log's last entries until there is a leader
		if p.ID == asker && p.Cluster == id.Cluster {
			says.AskerBoot = max(says.AskerBoot, p.Boot)
		}
	}
	return says
}
