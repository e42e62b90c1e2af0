// Package solo is a stand-in for a cluster node in tests of what is built on
// one: a real state machine with no Raft beneath it, and a clock that can jump.
//
// Its tests run against a real node too, so that the two cannot drift apart.
// One difference remains: having no goroutine, it expires sessions when Barrier,
// Complete, Jump or a write is called, and not by itself.
package solo

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Retention is how long a Node keeps ended records.
const Retention = time.Hour

// Node applies each command at once, through the log's encoding. It has the
// methods of cluster.Node that keys, subscriptions and delivery use.
type Node struct {
	machine *fsm.Machine

	mu     sync.Mutex
	seq    uint64
	ahead  time.Duration
	news   chan struct{}
	cutOff bool
}

// New returns a node with an empty state.
func New() *Node {
	n := &Node{machine: fsm.New(), news: make(chan struct{})}
	n.Jump(0)
	return n
}

// Jump moves the clock on, and does the expiry and purging that is then due.
func (n *Node) Jump(d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.ahead += d
	n.catchUp()
}

// catchUp brings the state to the present with empty entries, as a real node's
// renewals of its read lease do.
func (n *Node) catchUp() {
	for n.apply(nil); n.machine.Backlog(); {
		n.apply(nil)
	}
}

// SetCutOff takes away or gives back the quorum, and with it the read lease.
func (n *Node) SetCutOff(cutOff bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cutOff = cutOff
}

// NewEpoch does to the state what a restore does.
func (n *Node) NewEpoch() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.machine.NewEpoch(n.now())
	n.announce()
}

// State returns the machine.
func (n *Node) State() *fsm.Machine { return n.machine }

// Now returns the node's time.
func (n *Node) Now() fsm.Time {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.now()
}

func (n *Node) now() fsm.Time { return fsm.TimeOf(time.Now().Add(n.ahead)) }

// Ready fails while the node is cut off.
func (n *Node) Ready() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cutOff {
		return errors.New("no quorum")
	}
	return nil
}

// Barrier brings the state to the present, unless the node is cut off.
func (n *Node) Barrier(context.Context) error {
	if err := n.Ready(); err != nil {
		return fmt.Errorf("%w: %w", clusterapi.ErrUnavailable, err)
	}
	n.Jump(0)
	return nil
}

// Complete returns the time of the last entry, and false while the node is cut
// off. A revocation that is under way is no obstacle: its entry comes later.
func (n *Node) Complete() (asOf fsm.Time, ok bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.cutOff {
		n.catchUp()
	}
	return n.machine.Now(), !n.cutOff
}

// News is closed at the next change that the machine calls news.
func (n *Node) News() <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.news
}

// Submit applies one command.
func (n *Node) Submit(_ context.Context, c fsm.Command) (fsm.Outcome, error) {
	if err := n.Ready(); err != nil {
		return fsm.Outcome{}, fmt.Errorf("%w: %w", clusterapi.ErrUnavailable, err)
	}
	return n.Apply(c)[0], nil
}

// Apply applies commands in one entry. It works while the node is cut off, like
// an entry that was committed just before the quorum was lost.
func (n *Node) Apply(commands ...fsm.Command) []fsm.Outcome {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.apply(commands)
}

// Revoke leaves a revoked session of each id, whose mandatory expiry is lifetime away.
func (n *Node) Revoke(realm string, lifetime time.Duration, ids ...string) {
	var commands []fsm.Command
	for _, id := range ids {
		commands = append(commands, fsm.Revoke{
			Key:         fsm.Key{Realm: realm, ID: id},
			Attribution: fsm.Attribution{By: "test", Via: "test", Reason: "logout"},
			Tombstone:   fsm.DurationOf(lifetime),
		})
	}
	n.Apply(commands...)
}

func (n *Node) apply(commands []fsm.Command) []fsm.Outcome {
	n.seq++
	encoded, err := (&fsm.Batch{Node: "solo", Boot: 1, Seq: n.seq, Floor: n.seq, Commands: commands}).AppendBinary(nil)
	if err != nil {
		panic(err)
	}
	entry, err := fsm.DecodeEntry(fsm.Entry{Format: fsm.FormatVersion, Stamp: n.now(), Term: 1, Retention: fsm.DurationOf(Retention)}.Encode(encoded))
	if err != nil {
		panic(err)
	}
	applied := n.machine.Apply(n.seq, entry)
	if applied.News {
		n.announce()
	}
	return applied.Outcomes
}

func (n *Node) announce() {
	close(n.news)
	n.news = make(chan struct{})
}
