package client

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	feedPageSize = 5000
	longestPoll  = 25 * time.Second // below the idle limits of common proxies
	// gapPause spaces out the feed reads that webhooks ask for.
	gapPause = 20 * time.Millisecond
)

// A follower keeps a ledger up with the feed.
type follower struct {
	client    *Client
	ledger    *ledger
	staleness time.Duration
	webhook   *WebhookConfig // nil when polling
	wake      chan struct{}
	health    health

	subscribed bool
}

func newFollower(client *Client, l *ledger, cfg CacheConfig) *follower {
	return &follower{
		client: client, ledger: l, staleness: cfg.MaxStaleness, webhook: cfg.Webhook,
		wake:   make(chan struct{}, 1),
		health: health{log: cfg.Logger, task: "following revocations", last: errNotStarted},
	}
}

func (f *follower) run(ctx context.Context) {
	for pause := firstPause; ctx.Err() == nil; {
		var err error
		if f.webhook == nil {
			err = f.poll(ctx)
		} else {
			err = f.tend(ctx)
		}
		if ctx.Err() != nil {
			break
		}
		f.health.report(err)
		if err == nil {
			pause = firstPause
			continue
		}
		wait.Sleep(ctx, pause/2+rand.N(pause))
		pause = min(2*pause, longestPause)
	}
	if f.webhook != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeLimit)
		defer cancel()
		_ = f.client.Unsubscribe(ctx, f.webhook.Name) // failing that, the subscription lease runs out
	}
}

// poll makes one long poll of the feed, which waits for at most a quarter of the
// staleness bound. The proof of freshness that it brings dates from its request,
// and must outlast three such waits: its own, the next poll's at a node that has
// frozen, and that poll's repeat at another node.
func (f *follower) poll(ctx context.Context) error {
	if !f.ledger.progress(now()).fresh {
		return f.catchUp(ctx, 0)
	}
	return f.catchUp(ctx, min(f.staleness/4, longestPoll))
}

// tend does, once it is needed, what webhooks cannot: it fills a gap, reads the
// cluster's clock before drift adds up, or puts back a subscription gone silent.
func (f *follower) tend(ctx context.Context) error {
	if f.subscribed {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-f.wake:
			wait.Sleep(ctx, gapPause)
		case <-time.After(f.staleness):
			p := f.ledger.progress(now())
			if p.fresh && p.clockAge < 4*f.staleness {
				return nil
			}
			f.subscribed = p.fresh
		}
	}
	if err := f.catchUp(ctx, 0); err != nil {
		f.subscribed = false
		return err
	}
	if f.subscribed {
		return nil
	}
	err := f.client.Subscribe(ctx, f.webhook.subscription(f.ledger.progress(now()).cursor))
	f.subscribed = err == nil
	return err
}

// catchUp reads the feed to its end.
func (f *follower) catchUp(ctx context.Context, patience time.Duration) error {
	for {
		cursor := f.ledger.progress(now()).cursor
		page, err := f.client.feed(ctx, FeedQuery{After: cursor, Wait: patience, Limit: feedPageSize})
		switch {
		case errors.Is(err, ErrResync) && cursor != "":
			f.ledger.reset()
		case err != nil:
			return err
		case page.Epoch == "" || page.Time.IsZero():
			return errors.New("dsm: the endpoint's feed lacks an epoch or a time")
		default:
			f.ledger.applyPage(page)
			if !page.More {
				return nil
			}
		}
		patience = 0
	}
}

// nudge asks for the feed to be read soon.
func (f *follower) nudge() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

var errNotStarted = errors.New("dsm: the cluster has not answered yet")

// health keeps a background task's latest result, and logs only the changes.
type health struct {
	log  *slog.Logger
	task string

	mu      sync.Mutex
	last    error
	failing bool
}

func (h *health) report(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case err != nil && !h.failing:
		h.log.Warn("dsm cache: failing, will retry", "task", h.task, "error", err)
	case err == nil && h.failing:
		h.log.Info("dsm cache: recovered", "task", h.task)
	}
	h.last, h.failing = err, err != nil
}

func (h *health) err() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.last
}
