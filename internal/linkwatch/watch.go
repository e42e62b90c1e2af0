// Package linkwatch notices the store's clients whose links it cannot see. A value
// that is compressed or encrypted hides its link, and then outlives its session.
//
// There are two signs. A link that this node gave out does not turn up in the
// replicated state, at whichever node it was written. Or a value that this node
// takes is in an encoding that may hide one. The package keeps no key, value or link's text.
package linkwatch

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// maxClients bounds the memory and the metrics. Beyond it the longest idle client is forgotten.
	maxClients = 256
	interval   = 250 * time.Millisecond
)

// State is what a Watch reads of the replicated state.
type State interface {
	Now() fsm.Time
	Value(key fsm.ValueKey, visit func(*fsm.Record)) fsm.Value
	TraceLink(realm string, link fsm.Link) fsm.LinkTrace
}

// A Watch is one node's. It is safe for concurrent use.
type Watch struct {
	state  State
	report atomic.Pointer[Report]
	// suspicious is set while any client has opaque writes against it. Otherwise a plain write takes no lock.
	suspicious atomic.Bool

	mu      sync.Mutex
	clients map[clientName]*client
	// now runs with the applied state, and by a second at most in one step. So no
	// link's grace passes in an outage, or while this node is cut off from the writes.
	now     time.Duration
	applied fsm.Time
}

type clientName struct{ realm, caller string }

// New returns a Watch, which reports nothing until it is run.
func New(state State) *Watch {
	w := &Watch{state: state, clients: map[clientName]*client{}}
	w.report.Store(&Report{})
	return w
}

// Gave notes a link that the caller was given.
func (w *Watch) Gave(caller *auth.Principal, link fsm.Link) {
	w.mu.Lock()
	defer w.mu.Unlock()
	c := w.clientOf(caller)
	c.guard.noteLink()
	if len(c.links.pending) < maxPending {
		c.links.pending = append(c.links.pending, pendingLink{link: link, due: w.now + grace, marks: w.state.TraceLink(caller.Realm, link).Marks})
	}
}

// Guarded notes that the caller has checked a link itself, as the guard does on each request.
func (w *Watch) Guarded(caller *auth.Principal) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clientOf(caller).guard.noteCall()
}

// Writing looks at a value that is about to be committed. linked says that a link shows in it.
func (w *Watch) Writing(caller *auth.Principal, key fsm.ValueKey, value []byte, linked bool) {
	encoding := encodingOf(value, linked)
	if encoding == Plain && (linked || !endsRandom(value)) {
		if linked && w.suspicious.Load() {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.clientOf(caller).writes.notePlain(len(value))
		}
		return
	}
	// To the state machine, a value that has grown until it is compressed is a logout.
	unlinks := !linked && w.state.Value(key, nil).SessionDeadline != 0
	certain := encoding != Plain && (encoding != Noise || unlinks)
	if encoding == Plain {
		if !unlinks {
			return
		}
		encoding = Noise
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.clientOf(caller).writes.noteOpaque(encoding, certain, unlinks, w.now)
	w.suspicious.Store(true)
}

func (w *Watch) clientOf(caller *auth.Principal) *client {
	name := clientName{caller.Realm, caller.Caller}
	c := w.clients[name]
	if c == nil {
		if len(w.clients) == maxClients {
			w.forgetIdlest()
		}
		c = &client{clientName: name}
		w.clients[name] = c
	}
	c.active, c.getsLinks = w.now, caller.Has(auth.ScopeCreate) || caller.Has(auth.ScopeRead)
	return c
}

// forgetIdlest spares the clients that are warned of, as long as there is another.
func (w *Watch) forgetIdlest() {
	var idlest *client
	for _, c := range w.clients {
		if idlest == nil || idlest.warned && !c.warned || idlest.warned == c.warned && c.active < idlest.active {
			idlest = c
		}
	}
	delete(w.clients, idlest.clientName)
}

// Run judges the clients, and logs what it finds, until ctx ends.
func (w *Watch) Run(ctx context.Context, log *slog.Logger) {
	for wait.Sleep(ctx, interval) {
		w.step(log)
	}
}

func (w *Watch) step(log *slog.Logger) {
	report, changes := w.judge()
	w.report.Store(report)
	for _, c := range changes {
		if c.warning != "" {
			log.Warn(c.warning, "realm", c.realm, "client", c.caller)
		} else {
			log.Info("the warning that a client of the store hides its links has cleared", "realm", c.realm, "client", c.caller)
		}
	}
}

// A change is a line for the log: a warning, or without one the end of a warning.
type change struct {
	clientName
	warning string
}

func (w *Watch) judge() (_ *Report, changes []change) {
	w.mu.Lock()
	defer w.mu.Unlock()
	applied := w.state.Now()
	w.now += max(0, min(applied.Sub(w.applied).Std(), time.Second))
	w.applied = applied

	report, suspicious := &Report{}, false
	for _, c := range w.clients {
		c.links.follow(w.state, c.realm, w.now)
		c.writes.expire(w.now)
		suspicious = suspicious || c.writes.streak > 0
		found := c.report(w.now)
		report.Clients = append(report.Clients, found)
		if c.needsLine(found.Warning != "", w.now) {
			changes = append(changes, change{c.clientName, found.Warning})
		}
	}
	w.suspicious.Store(suspicious)
	report.summarize()
	return report, changes
}

// Report returns the latest findings, which the caller must not change.
func (w *Watch) Report() *Report { return w.report.Load() }
