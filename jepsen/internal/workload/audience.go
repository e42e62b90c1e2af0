package workload

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// The subscribers whose messages go into the history.
const (
	steadyHook = "hook"
	// flakyHook takes some messages in and then answers 500, so they come again.
	flakyHook    = "flaky-hook"
	feedFollower = "feed"
)

// oneEventFormats each have one subscriber, named after the format.
func oneEventFormats() []string { return []string{"caep", "oidc-logout"} }

func subscribers() []string { return append(oneEventFormats(), steadyHook, flakyHook, feedFollower) }

const (
	heartbeat    = 500 * time.Millisecond
	feedPause    = 50 * time.Millisecond
	catchUpLimit = time.Minute
)

// The Audience is everyone who listens for revocations: webhook receivers of
// each format, a follower of the feed, and two caching clients.
type Audience struct {
	cfg      Config
	caches   []*cache
	server   *http.Server
	outbound http.Transport
	stop     context.CancelFunc
	running  sync.WaitGroup

	cutOff  atomic.Bool
	refused atomic.Int64
	// These count the messages to the unreliable receivers.
	flakes, eventFlakes atomic.Int64

	mu         sync.Mutex // guards the fields below
	deliveries []history.Delivery
	complete   map[string]history.Stamp
}

func gatherAudience(ctx context.Context, cfg Config, api *client.Client) (*Audience, error) {
	listener, err := net.Listen("tcp", netip.AddrPortFrom(cfg.Listen, 0).String())
	if err != nil {
		return nil, err
	}
	a := &Audience{cfg: cfg, complete: map[string]history.Stamp{}}
	routes := http.NewServeMux()
	routes.HandleFunc("POST /hooks/{name}", a.receive)
	routes.HandleFunc("POST /events/{name}", a.receiveEvent)
	a.server = &http.Server{Handler: a.unlessCutOff(routes), ReadHeaderTimeout: time.Minute}
	a.running.Go(func() { _ = a.server.Serve(listener) }) // a failure shows as subscribers that never catch up
	ctx, a.stop = context.WithCancel(ctx)

	base := "http://" + listener.Addr().String()
	if err := errors.Join(a.subscribe(ctx, api, base), a.startCaches(ctx, routes, base)); err != nil {
		a.close(new(history.Run))
		return nil, fmt.Errorf("start the subscribers: %w", err)
	}
	return a, nil
}

// subscribe starts the receivers and the follower from one cursor.
func (a *Audience) subscribe(ctx context.Context, api *client.Client, base string) error {
	start, err := api.Feed(ctx, client.FeedQuery{})
	if err != nil {
		return err
	}
	for _, name := range []string{steadyHook, flakyHook} {
		a.note(history.Delivery{Subscriber: name, Cursor: start.Cursor})
		err := api.Subscribe(ctx, client.Subscription{Name: name, URL: base + "/hooks/" + name, After: start.Cursor, Heartbeat: heartbeat})
		if err != nil {
			return err
		}
	}
	for _, format := range oneEventFormats() {
		err := api.Subscribe(ctx, client.Subscription{Name: format, Format: format, URL: base + "/events/" + format, After: start.Cursor})
		if err != nil {
			return err
		}
	}
	var readers []*client.Client
	for _, t := range a.cfg.Targets {
		reader, err := a.cfg.client(&http.Client{Transport: a}, t)
		if err != nil {
			return err
		}
		readers = append(readers, reader)
	}
	a.running.Go(func() { a.follow(ctx, readers, start.Cursor) })
	return nil
}

// follow reads each page of the feed from the next node in turn.
func (a *Audience) follow(ctx context.Context, readers []*client.Client, cursor string) {
	for turn := 0; ctx.Err() == nil; turn++ {
		if turn %= len(readers); !a.cfg.Targets[turn].InService() {
			continue
		}
		wait.Sleep(ctx, feedPause)
		asked := time.Now()
		call, cancel := context.WithTimeout(ctx, readLimit)
		page, err := readers[turn].Feed(call, client.FeedQuery{After: cursor})
		cancel()
		if errors.Is(err, client.ErrResync) {
			cursor = ""
		}
		if err != nil {
			continue
		}
		delivery := history.Delivery{Subscriber: feedFollower, After: cursor, Cursor: page.Cursor, Sessions: ids(page.Events)}
		if !page.More {
			delivery.CompleteAsOf = history.StampOf(asked)
		}
		a.note(delivery)
		cursor = page.Cursor
	}
}

func (a *Audience) note(d history.Delivery) {
	a.mu.Lock()
	defer a.mu.Unlock()
	d.At = a.cfg.now()
	a.deliveries = append(a.deliveries, d)
	a.complete[d.Subscriber] = max(a.complete[d.Subscriber], d.CompleteAsOf)
}

// awaitComplete waits until every subscriber has been told that it has heard all
// up to a moment. The one-event formats cannot say so: they must be owed nothing.
func (a *Audience) awaitComplete(ctx context.Context, api *client.Client, moment history.Stamp) error {
	return wait.Until(ctx, catchUpLimit, feedPause, func() error {
		for _, name := range []string{steadyHook, flakyHook, feedFollower} {
			if !a.completeAsOf(name, moment) {
				return fmt.Errorf("subscriber %s has not caught up", name)
			}
		}
		for _, format := range oneEventFormats() {
			if status, err := api.Subscription(ctx, format); err != nil {
				return fmt.Errorf("subscriber %s: %w", format, err)
			} else if status.Lag > 0 {
				return fmt.Errorf("subscriber %s is owed %d events: %s", format, status.Lag, status.LastError)
			}
		}
		return nil
	})
}

func (a *Audience) completeAsOf(name string, moment history.Stamp) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.complete[name] >= moment
}

func (a *Audience) refuses() bool {
	refuse := a.cutOff.Load()
	if refuse {
		a.refused.Add(1)
	}
	return refuse
}

// unlessCutOff drops the connections of webhooks while the audience is cut off.
func (a *Audience) unlessCutOff(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if a.refuses() {
			panic(http.ErrAbortHandler)
		}
		next.ServeHTTP(w, r)
	})
}

// RoundTrip carries the audience's own calls, and fails them while it is cut off.
func (a *Audience) RoundTrip(r *http.Request) (*http.Response, error) {
	if !a.refuses() {
		return a.outbound.RoundTrip(r)
	}
	if r.Body != nil {
		r.Body.Close()
	}
	return nil, errors.New("cut off by a fault")
}

func (a *Audience) close(run *history.Run) {
	for _, c := range a.caches {
		c.Close()
	}
	a.stop()
	a.server.Close()
	a.running.Wait()
	a.mu.Lock()
	defer a.mu.Unlock()
	run.Subscribers, run.Deliveries = subscribers(), a.deliveries
}
