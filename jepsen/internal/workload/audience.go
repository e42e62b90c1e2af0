package workload

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// The subscribers whose messages go into the history.
const (
	steadyHook = "hook"
	// flakyHook takes some messages in and then answers 500, so they come again.
	flakyHook    = "flaky-hook"
	feedFollower = "feed"
)

func subscribers() []string { return []string{steadyHook, flakyHook, feedFollower} }

const (
	heartbeat    = 500 * time.Millisecond
	feedPause    = 50 * time.Millisecond
	catchUpLimit = time.Minute
)

// The Audience is everyone who listens for revocations: two webhook receivers,
// a follower of the feed, and two caching clients.
type Audience struct {
	cfg      Config
	caches   []*cache
	server   *http.Server
	outbound http.Transport
	stop     context.CancelFunc
	running  sync.WaitGroup

	cutOff  atomic.Bool
	refused atomic.Int64
	flakes  atomic.Int64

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
	a.server = &http.Server{Handler: a.gate(routes), ReadHeaderTimeout: time.Minute}
	a.running.Go(func() { _ = a.server.Serve(listener) }) // if it fails, nobody catches up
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
		if turn %= len(readers); !a.cfg.Targets[turn].Member() {
			continue
		}
		time.Sleep(feedPause)
		asked := time.Now()
		call, cancel := context.WithTimeout(ctx, readLimit)
		page, err := readers[turn].Feed(call, client.FeedQuery{After: cursor})
		cancel()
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

// receive takes in a webhook. Its signature is left to the caching client,
// which would never be fresh if signatures were wrong.
func (a *Audience) receive(w http.ResponseWriter, r *http.Request) {
	message, err := readMessage(r.Body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	message.Subscriber = r.PathValue("name")
	a.note(message)
	if message.Subscriber == flakyHook && a.flakes.Add(1)%20 == 0 {
		w.WriteHeader(http.StatusInternalServerError)
	}
}

func readMessage(r io.Reader) (history.Delivery, error) {
	text, err := io.ReadAll(r)
	if err != nil {
		return history.Delivery{}, err
	}
	signed, err := jose.ParseSignedCompact(string(text), []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return history.Delivery{}, err
	}
	var claims struct {
		After, Cursor string
		Sessions      []client.Event
		CompleteAsOf  float64 `json:"complete_as_of"`
	}
	err = json.Unmarshal(signed.UnsafePayloadWithoutVerification(), &claims)
	return history.Delivery{
		After: claims.After, Cursor: claims.Cursor, Sessions: ids(claims.Sessions),
		CompleteAsOf: history.Stamp(math.Round(claims.CompleteAsOf * 1000)),
	}, err
}

func ids(events []client.Event) []string {
	var ids []string
	for _, e := range events {
		ids = append(ids, e.ID)
	}
	return ids
}

func (a *Audience) note(d history.Delivery) {
	a.mu.Lock()
	defer a.mu.Unlock()
	d.At = a.cfg.now()
	a.deliveries = append(a.deliveries, d)
	a.complete[d.Subscriber] = max(a.complete[d.Subscriber], d.CompleteAsOf)
}

// awaitComplete waits until every subscriber has been told that it has heard all up to a moment.
func (a *Audience) awaitComplete(ctx context.Context, moment history.Stamp) error {
	deadline := time.Now().Add(catchUpLimit)
	for _, name := range subscribers() {
		for !a.completeAsOf(name, moment) {
			if ctx.Err() != nil || time.Now().After(deadline) {
				return fmt.Errorf("subscriber %s did not catch up within %v", name, catchUpLimit)
			}
			time.Sleep(feedPause)
		}
	}
	return nil
}

func (a *Audience) completeAsOf(name string, moment history.Stamp) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.complete[name] >= moment
}

// CutOff keeps the audience from the cluster, both ways, until Reconnect.
func (a *Audience) CutOff() { a.cutOff.Store(true) }

// Reconnect ends that, and returns how many calls were refused.
func (a *Audience) Reconnect() int {
	a.cutOff.Store(false)
	return int(a.refused.Swap(0))
}

func (a *Audience) refuses() bool {
	refuse := a.cutOff.Load()
	if refuse {
		a.refused.Add(1)
	}
	return refuse
}

// gate drops the connections of webhooks while the audience is cut off.
func (a *Audience) gate(next http.Handler) http.Handler {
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
