package workload

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// cacheBound is the MaxStaleness of the caching clients.
const cacheBound = 3 * heartbeat

// A cache is a relying party that answers from memory.
type cache struct {
	*client.Cache
	name string
}

// startCaches starts one cache that polls the feed and one that is sent webhooks.
func (a *Audience) startCaches(ctx context.Context, routes *http.ServeMux, base string) error {
	ctx, cancel := context.WithTimeout(ctx, catchUpLimit)
	defer cancel()
	for i, name := range []string{"polled", "pushed"} {
		// They prefer different nodes.
		api, err := a.cfg.client(&http.Client{Transport: a}, a.cfg.Targets[i:]...)
		if err != nil {
			return err
		}
		settings := client.CacheConfig{MaxStaleness: cacheBound, Logger: slog.New(slog.DiscardHandler)}
		if name == "pushed" {
			settings.Webhook = &client.WebhookConfig{URL: base + "/caches/" + name, Issuer: a.cfg.Issuer, Heartbeat: heartbeat}
		}
		c, err := client.NewCache(api, settings)
		if err != nil {
			return err
		}
		a.caches = append(a.caches, &cache{c, name})
		routes.Handle("/caches/"+name, c)
		if err := c.WaitFresh(ctx); err != nil {
			return fmt.Errorf("%s cache: %w", name, err)
		}
	}
	return nil
}

func (c *cache) admit(cfg Config, id string) history.Op {
	ctx, cancel := context.WithTimeout(context.Background(), readLimit)
	defer cancel()
	op := history.Op{Kind: history.Admit, Node: c.name, Session: id, MaxStale: cacheBound, Outcome: history.OK, Start: cfg.now()}
	err := c.Check(ctx, id)
	op.End = cfg.now()
	switch {
	case err == nil:
		op.Says = history.Valid
	case errors.Is(err, client.ErrRevoked):
		op.Says = history.Revoked
	case errors.Is(err, client.ErrExpired):
		op.Says = history.Expired
	case errors.Is(err, client.ErrNotFound):
		op.Says = history.Absent
	default:
		op.Outcome, op.Error = history.Failed, err.Error()
	}
	return op
}
