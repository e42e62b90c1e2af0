// Package webhook delivers the feed of ended sessions to subscribers.
//
// There is no outbox. A subscription is a cursor into its realm's feed, and a
// message is built and signed from the feed each time it is sent. The cursor
// moves only past what the receiver has acknowledged and is committed lazily,
// so a new leader repeats a little and skips nothing.
package webhook

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const resealEvery = 5 * time.Second

// Cluster is what delivery needs of its node.
type Cluster interface {
	subscription.Cluster
	// Complete returns a recent time as of which the node's state has every
	// revocation. It reports false if the node cannot vouch for any.
	Complete() (asOf fsm.Time, ok bool)
	// News is closed at the next change to the feed or the subscriptions.
	News() <-chan struct{}
}

// Config holds a Dispatcher's dependencies. All are required.
type Config struct {
	Cluster Cluster
	Keys    *keys.Manager
	Config  func() *config.Config
	Logger  *slog.Logger
}

// Stats count the messages that this node has pushed, by result.
type Stats struct {
	Delivered uint64
	Failed    uint64 // and to be sent again
	Refused   uint64 // for good
}

// A Dispatcher pushes events while its node leads, and answers polls always.
type Dispatcher struct {
	minter
	store    *subscription.Store
	log      *slog.Logger
	budgets  *budgets
	declined *declinedEvents // by polls

	delivered, failed, refused atomic.Uint64
}

// New returns a Dispatcher that pushes nothing until Run is called.
func New(cfg Config) *Dispatcher {
	return &Dispatcher{
		minter:   minter{cluster: cfg.Cluster, keys: cfg.Keys, config: cfg.Config},
		store:    subscription.NewStore(cfg.Cluster, cfg.Config),
		log:      cfg.Logger,
		budgets:  newBudgets(egress.NewSockets(fair.ProcessDescriptors().Webhooks)),
		declined: &declinedEvents{streams: map[fsm.SubscriptionKey]*declinedStream{}},
	}
}

// Stats returns the counts since the node started.
func (d *Dispatcher) Stats() Stats {
	return Stats{Delivered: d.delivered.Load(), Failed: d.failed.Load(), Refused: d.refused.Load()}
}

// Run pushes events until ctx ends, and returns when all its work has stopped.
// It is meant for one term of the leader.
func (d *Dispatcher) Run(ctx context.Context) {
	var work sync.WaitGroup
	defer work.Wait()
	work.Go(func() { d.reseal(ctx) })

	running := map[fsm.SubscriptionKey]*subscriber{}
	for {
		news := d.cluster.News()
		d.reconcile(ctx, running, &work)
		select {
		case <-news:
		case <-ctx.Done():
			return
		}
	}
}

// reconcile keeps one subscriber running for each pushed subscription, and
// wakes those for which something has changed.
func (d *Dispatcher) reconcile(ctx context.Context, running map[fsm.SubscriptionKey]*subscriber, work *sync.WaitGroup) {
	state := d.cluster.State()
	for key, s := range running {
		stored, exists := state.Subscription(key)
		if !exists {
			s.log.Info("deliveries stop, as the subscription has ended")
		}
		if !exists || !s.follow(stored, state.FeedHead(key.Realm)) {
			s.stop()
			delete(running, key)
		}
	}
	for _, stored := range state.Subscriptions() {
		if running[stored.SubscriptionKey] != nil {
			continue
		}
		sub, err := subscription.Decode(stored)
		if err != nil || sub.Spec.URL == "" {
			continue // its status reports the error, or its receiver polls
		}
		running[sub.SubscriptionKey] = d.start(ctx, sub, work)
	}
}

// reseal runs while the node knows extra secrets. One pass would not do: during
// a rotation, other nodes may still seal under the old one.
func (d *Dispatcher) reseal(ctx context.Context) {
	for len(d.config().Cluster.ExtraSecrets) > 0 {
		if err := d.store.Reseal(ctx); err != nil && ctx.Err() == nil {
			d.log.Warn("cannot move subscriptions to the new cluster secret yet", "error", err)
		}
		if !wait.Sleep(ctx, resealEvery) {
			return
		}
	}
}

// A wakeup tells one goroutine that it has work. Notifications that it has not
// received yet count as one.
type wakeup chan struct{}

func newWakeup() wakeup { return make(wakeup, 1) }

func (w wakeup) notify() {
	select {
	case w <- struct{}{}:
	default:
	}
}
