package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	defaultStaleness = 5 * time.Second
	minStaleness     = 100 * time.Millisecond
	defaultCacheSize = 100_000
	closeLimit       = 2 * time.Second
)

// CacheConfig tunes a [Cache]. The zero value long-polls the feed, which needs
// only the scope session/read and suits any number of replicas.
type CacheConfig struct {
	// MaxStaleness bounds how long after a revocation was acknowledged the cache
	// may still admit the session, whatever fails. When nothing does, that takes
	// milliseconds. Zero means 5 seconds, or three heartbeats with webhooks.
	MaxStaleness time.Duration
	// MaxSessions and MaxRevocations bound the valid and the revoked sessions
	// kept. Zero means 100,000. Too few cost calls, never safety.
	MaxSessions, MaxRevocations int
	// Webhook, if set, has revocations pushed to the cache instead of polled.
	Webhook *WebhookConfig
	// SealKeys protect sealed values, as from [Cache.Seal]. The first one seals and
	// any opens. Each is at least 32 secret random bytes, shared by the replicas
	// of one application.
	SealKeys [][]byte
	// Logger is told when background work starts to fail, and when it recovers.
	// Nil means [slog.Default].
	Logger *slog.Logger
}

// A Cache answers checks from memory for as long as it holds fresh proof that
// it has heard of every revocation. Without that proof, and for a session that
// it has not seen, it asks the cluster. The local clock may be wrong, be set
// back, or sleep through a suspend: none of that lengthens a session.
type Cache struct {
	client   *Client
	ledger   *ledger
	follower *follower
	reporter *reporter
	receiver *receiver // nil when polling
	sealKeys sealKeys

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// NewCache starts a cache, which must be closed. It does not wait for the
// cluster; [Cache.WaitFresh] does.
func NewCache(client *Client, cfg CacheConfig) (*Cache, error) {
	cfg, err := cfg.complete(client.clientID)
	if err != nil {
		return nil, err
	}
	keys, err := newSealKeys(cfg.SealKeys)
	if err != nil {
		return nil, err
	}
	c := &Cache{client: client, sealKeys: keys, ledger: newLedger(cfg.MaxStaleness, cfg.MaxSessions, cfg.MaxRevocations)}
	c.follower = newFollower(client, c.ledger, cfg)
	c.reporter = newReporter(client, c.ledger, cfg)
	if cfg.Webhook != nil {
		c.receiver = newReceiver(client, c.ledger, c.follower, *cfg.Webhook)
	}
	ctx, stop := context.WithCancel(context.Background())
	c.stop = stop
	c.workers.Go(func() { c.follower.run(ctx) })
	c.workers.Go(func() { c.reporter.run(ctx) })
	return c, nil
}

// complete fills in the defaults and checks the result.
func (cfg CacheConfig) complete(clientID string) (CacheConfig, error) {
	if cfg.MaxSessions < 0 || cfg.MaxRevocations < 0 {
		return cfg, errors.New("dsm: MaxSessions and MaxRevocations must not be negative")
	}
	if cfg.MaxStaleness != 0 && cfg.MaxStaleness < minStaleness {
		return cfg, fmt.Errorf("dsm: MaxStaleness is %v, and must be at least %v", cfg.MaxStaleness, minStaleness)
	}
	cfg.MaxSessions = cmp.Or(cfg.MaxSessions, defaultCacheSize)
	cfg.MaxRevocations = cmp.Or(cfg.MaxRevocations, defaultCacheSize)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Webhook == nil {
		cfg.MaxStaleness = cmp.Or(cfg.MaxStaleness, defaultStaleness)
		return cfg, nil
	}
	hook, err := cfg.Webhook.complete(clientID, cfg.MaxStaleness)
	cfg.Webhook, cfg.MaxStaleness = &hook, cmp.Or(cfg.MaxStaleness, 3*hook.Heartbeat)
	return cfg, err
}

// Close reports the activity still waiting, ends the webhook subscription and
// stops the background work, within a few seconds. Later checks go to the cluster.
func (c *Cache) Close() {
	c.stop()
	c.workers.Wait()
	c.ledger.reset()
}

// Check returns nil if the session is valid, or else [ErrRevoked], [ErrExpired]
// or [ErrNotFound]. [ErrUnavailable] means that it cannot tell. An answer from
// memory does not allocate.
func (c *Cache) Check(ctx context.Context, id string) error {
	return c.admit(ctx, question{id: id})
}

// Touch is like [Cache.Check], and counts as activity, which needs the scope
// session/update. Activity is merged and reported in the background, up to a
// tenth of the inactivity window later (30 seconds at most). Close to the
// session's deadline, Touch reports it at once and waits.
func (c *Cache) Touch(ctx context.Context, id string) error {
	return c.admit(ctx, question{id: id, touch: true})
}

// Fresh reports whether the cache may answer from memory just now.
func (c *Cache) Fresh() bool { return c.ledger.progress(now()).fresh }

// WaitFresh waits until the cache is fresh and, with webhooks, subscribed. It
// returns early if the cluster refuses the cache's credentials or settings.
func (c *Cache) WaitFresh(ctx context.Context) error {
	for {
		err := c.follower.health.err()
		switch {
		case err == nil && c.Fresh():
			return nil
		case errors.Is(err, ErrUnauthorized), errors.Is(err, ErrForbidden), errors.Is(err, ErrInvalidRequest):
			return err
		case ctx.Err() != nil:
			return errors.Join(ctx.Err(), err)
		}
		wait.Sleep(ctx, 5*time.Millisecond)
	}
}

func (c *Cache) admit(ctx context.Context, q question) error {
	e, revoked := c.ledger.lookup(q, now())
	switch {
	case revoked:
		return ErrRevoked
	case e != nil && (!q.touch || c.reporter.enqueue(e)):
		return nil
	}
	_, err := c.ask(ctx, q)
	return err
}

// ask puts q to the cluster, sharing a call with other callers where it can.
func (c *Cache) ask(ctx context.Context, q question) (guarantee, error) {
	for first, slow := true, 0; slow < 2; first = false {
		call, lead := c.ledger.join(q)
		if lead {
			c.makeCall(ctx, q, call)
		} else {
			select {
			case <-call.done:
			case <-ctx.Done():
				return guarantee{}, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
			}
		}
		// A call that was already under way may predate the session's
		// creation or its bind, or have been valid only before this caller came.
		early := first && !lead
		at := now()
		switch {
		case call.abandoned && !lead, early && errors.Is(call.err, ErrNotFound):
		case call.err != nil:
			return guarantee{}, call.err
		case early && (call.outdated || call.seen.state == bindable):
		case early && !at.before(call.seen.sent.add(atLeast(call.seen.ExpiresIn))):
		case at.before(call.seen.sent.add(c.ledger.staleness)):
			return call.seen.guarantee(q.id, call.epoch), nil
		default:
			slow++
		}
	}
	return guarantee{}, fmt.Errorf("%w: the cluster takes longer than MaxStaleness to answer", ErrUnavailable)
}

// makeCall asks the cluster on behalf of all who have joined call.
func (c *Cache) makeCall(ctx context.Context, q question, call *sharedCall) {
	seen, err := c.client.confirm(ctx, q.id, q.touch)
	call.seen, call.err, call.abandoned = seen, sessionError(err), err != nil && ctx.Err() != nil
	c.ledger.finish(q, call)
}

// sessionError reduces a call's error to what it says about the session. Whether a
// lost touch took effect is of no use to someone deciding on a request.
func sessionError(err error) error {
	for _, final := range []error{ErrRevoked, ErrExpired, ErrNotFound} {
		if errors.Is(err, final) {
			return final
		}
	}
	if errors.Is(err, ErrOutcomeUnknown) {
		return fmt.Errorf("%w: %s", ErrUnavailable, err.Error())
	}
	return err
}
