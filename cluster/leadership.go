package cluster

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/wait"
)

// knownLeader is the leader that this node follows in one term, or the lack of one.
type knownLeader struct {
	id   string // empty while no leader is known
	term uint64
	// since is when this node began to follow id, or to have no leader. Elections
	// that fail do not move it.
	since time.Time
	// ctx ends when this node learns of another leader or term, or loses this one.
	ctx    context.Context
	cancel context.CancelFunc
}

// leadership tells the other parts who leads, as far as this node knows.
type leadership struct {
	known   atomic.Pointer[knownLeader]
	changes atomic.Uint64
}

// newLeadership starts with no leader known.
func newLeadership(ctx context.Context) *leadership {
	l := &leadership{}
	l.set(ctx, "", 0)
	return l
}

// current never returns nil.
func (l *leadership) current() *knownLeader { return l.known.Load() }

func (l *leadership) set(ctx context.Context, id string, term uint64) {
	next := &knownLeader{id: id, term: term, since: time.Now()}
	if previous := l.current(); previous != nil && previous.id == "" && id == "" {
		next.since = previous.since
	}
	next.ctx, next.cancel = context.WithCancel(ctx)
	if previous := l.known.Swap(next); previous != nil {
		previous.cancel()
	}
}

// untilReplaced returns a context that also ends when a node other than id leads.
// Merely losing id, as a busy follower may, does not end it.
func (l *leadership) untilReplaced(ctx context.Context, id string) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() { // ends with ctx
		defer cancel()
		for wait.Sleep(ctx, probeInterval) {
			if now := l.current().id; now != id && now != "" {
				return
			}
		}
	}()
	return ctx, cancel
}

// follow keeps l up to date with r until ctx ends. Raft drops observations when
// the channel is full, so each one serves only as a prompt to ask Raft again.
func (l *leadership) follow(ctx context.Context, r *raft.Raft, nameOf func(id string) string, log *slog.Logger) {
	prompts := make(chan raft.Observation, 1)
	observer := raft.NewObserver(prompts, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	r.RegisterObserver(observer)
	defer r.DeregisterObserver(observer)
	for {
		_, id := r.LeaderWithID()
		leader, term := string(id), r.CurrentTerm()
		if known := l.current(); known.id != leader || known.term != term {
			l.set(ctx, leader, term)
			if leader != "" {
				l.changes.Add(1)
				log.Info("the cluster has a leader", "leader", nameOf(leader), "term", term)
			}
		}
		select {
		case <-prompts:
		case <-ctx.Done():
			return
		}
	}
}
