// Package workload plays clients against a cluster and records what they see.
//
// Its unit is a story: the life of one session, ticket, subject or key, told with
// requests to random nodes. A story's choices follow from the seed and its
// number. Many are told at once, and none waits long for a silent node.
package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/wait"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/resp"
)

// Bounds on what is under way. A request beyond a node's bound is not made.
const (
	maxStories       = 2000
	maxReadsPerNode  = 96
	maxWritesPerNode = 96
)

const pollInterval = 100 * time.Millisecond

// A Target is a node's API.
type Target struct {
	Name, URL string
	Redis     string      // the address of its store
	InService func() bool // whether to use it just now
}

// A Provider is an identity provider whose logouts the cluster accepts.
type Provider interface {
	// Sign adds the issuer and the audience to the claims, and returns a JWT of the given type.
	Sign(typ string, claims any) (string, error)
}

// Config describes the clients.
type Config struct {
	Targets                        []Target
	Issuer, ClientID, ClientSecret string
	Provider                       Provider
	Listen                         netip.Addr // where nodes can reach webhook receivers
	Seed                           uint64
	Rate                           int      // requests a second, roughly
	StoreRate                      int      // the same for the stories of the store, which have a pace of their own
	Stories                        []string // which to tell
	Began                          time.Time
}

// target is a Target with its requests under way.
type target struct {
	Target
	reads, writes           chan struct{}
	storeReads, storeWrites chan struct{}
	idle                    chan *resp.Conn // signed in to the store
}

// A Workload is a set of running clients and subscribers.
type Workload struct {
	cfg      Config
	plots    []plot
	targets  []*target
	http     *http.Client
	api      atomic.Pointer[client.Client]
	audience *Audience

	stop     context.CancelFunc
	running  sync.WaitGroup // stories and their requests
	answered atomic.Int64

	// Each request holds this for reading, so that Pause can wait for them all.
	unpaused     sync.RWMutex
	patient      atomic.Bool // see SetPatient
	newestFormat atomic.Bool // see UseNewestFormat
	fillingGaps  atomic.Bool // see AwaitEveryCall

	mu        sync.Mutex            // guards the fields below
	ops       [][]history.Op        // in chunks, so that a long run never stops to copy them
	succeeded map[history.Call]bool // the calls that have had a definite answer
}

// Start subscribes the receivers and caches, then begins to tell stories.
func Start(ctx context.Context, cfg Config) (*Workload, error) {
	w := &Workload{cfg: cfg, http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: maxReadsPerNode + maxWritesPerNode}}}
	w.succeeded = map[history.Call]bool{}
	var err error
	if w.plots, err = plotsNamed(cfg.Stories); err != nil {
		return nil, err
	}
	w.plots = slices.DeleteFunc(w.plots, func(p plot) bool { return p.inStore() && cfg.StoreRate == 0 })
	for _, t := range cfg.Targets {
		w.targets = append(w.targets, &target{
			Target: t, reads: make(chan struct{}, maxReadsPerNode), writes: make(chan struct{}, maxWritesPerNode),
			storeReads: make(chan struct{}, maxReadsPerNode), storeWrites: make(chan struct{}, maxWritesPerNode),
			idle: make(chan *resp.Conn, maxReadsPerNode+maxWritesPerNode),
		})
	}
	if err := w.RenewToken(ctx); err != nil {
		return nil, err
	}
	if w.audience, err = gatherAudience(ctx, cfg, w.api.Load()); err != nil {
		return nil, err
	}
	ctx, w.stop = context.WithCancel(ctx)
	w.running.Go(func() { w.tellStories(ctx, cfg.Rate, 0, func(p plot) bool { return !p.inStore() }) })
	w.running.Go(func() { w.tellStories(ctx, cfg.StoreRate, 1, plot.inStore) })
	return w, nil
}

func (cfg Config) client(transport *http.Client, targets ...Target) (*client.Client, error) {
	var urls []string
	for _, t := range targets {
		urls = append(urls, t.URL)
	}
	return client.New(client.Config{Endpoints: urls, ClientID: cfg.ClientID, ClientSecret: cfg.ClientSecret, HTTPClient: transport})
}

func (cfg Config) now() time.Duration { return time.Since(cfg.Began) }

// tellStories tells the plots of one part of the workload. Its stories get every
// second number, from first on.
func (w *Workload) tellStories(ctx context.Context, perSecond int, first uint64, inPart func(plot) bool) {
	slots := make(chan struct{}, maxStories)
	pace := rate.NewLimiter(rate.Limit(perSecond), maxCost)
	told := map[string]int{}
	for number := first; ctx.Err() == nil; number += 2 {
		among := slices.DeleteFunc(w.currentPlots(), func(p plot) bool { return !inPart(p) })
		if wanted := w.withUnansweredCalls(among); len(wanted) > 0 && w.fillingGaps.Load() {
			among = wanted
		}
		if len(among) == 0 {
			wait.Sleep(ctx, pollInterval)
			continue
		}
		random := rand.New(rand.NewPCG(w.cfg.Seed, number))
		p := choosePlot(among, random)
		if pace.WaitN(ctx, p.cost) != nil {
			return
		}
		select {
		case slots <- struct{}{}:
		case <-ctx.Done():
			return
		}
		s := &story{Workload: w, ctx: ctx, random: random, name: fmt.Sprint(p.name, "-", number), turn: told[p.name]}
		told[p.name]++
		w.running.Go(func() {
			defer func() { <-slots }()
			p.tell(s)
		})
	}
}

// currentPlots returns the plots that the cluster's format allows.
func (w *Workload) currentPlots() []plot {
	return slices.DeleteFunc(slices.Clone(w.plots), func(p plot) bool { return p.needsNewestFormat() && !w.newestFormat.Load() })
}

func (w *Workload) withUnansweredCalls(among []plot) []plot {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(among), func(p plot) bool {
		return !slices.ContainsFunc(p.calls, func(c history.Call) bool { return !w.succeeded[c] })
	})
}

// UseNewestFormat begins the stories that the release's format has no room for.
// Their scopes are new too, so it gets a new API token.
func (w *Workload) UseNewestFormat(ctx context.Context) error {
	err := w.RenewToken(ctx)
	w.newestFormat.Store(err == nil)
	return err
}

// AwaitEveryCall tells the stories that a short run has not had the luck to finish,
// until each of their calls has been answered. After limit it leaves the rest to the checkers.
func (w *Workload) AwaitEveryCall(ctx context.Context, limit time.Duration) {
	w.fillingGaps.Store(true)
	defer w.fillingGaps.Store(false)
	for end := time.Now().Add(limit); len(w.withUnansweredCalls(w.currentPlots())) > 0 && time.Now().Before(end) && ctx.Err() == nil; {
		wait.Sleep(ctx, pollInterval)
	}
}

// Answered counts the requests that have had a definite answer.
func (w *Workload) Answered() int { return int(w.answered.Load()) }

// CutOffAudience keeps the subscribers and caches from the cluster, both ways,
// until ReconnectAudience.
func (w *Workload) CutOffAudience() { w.audience.cutOff.Store(true) }

// ReconnectAudience ends that, and returns how many calls were refused.
func (w *Workload) ReconnectAudience() int {
	w.audience.cutOff.Store(false)
	return int(w.audience.refused.Swap(0))
}

// Pause waits for the requests under way, and lets none begin until Resume.
func (w *Workload) Pause() { w.unpaused.Lock() }

// Resume ends a Pause.
func (w *Workload) Resume() { w.unpaused.Unlock() }

// SetPatient says whether reads wait as long as writes, and so outwait the server's own limit.
func (w *Workload) SetPatient(patient bool) { w.patient.Store(patient) }

// Drained fails while requests to the node of this name are under way.
func (w *Workload) Drained(node string) error {
	for _, t := range w.targets {
		if n := len(t.reads) + len(t.writes) + len(t.storeReads) + len(t.storeWrites); t.Name == node && n > 0 {
			return fmt.Errorf("%d requests to %s are under way", n, node)
		}
	}
	return nil
}

// RenewToken gets a new API token for the requests to come.
func (w *Workload) RenewToken(ctx context.Context) error {
	api, err := w.cfg.client(w.http, w.cfg.Targets...)
	if err != nil {
		return err
	}
	if _, err := api.Token(ctx); err != nil {
		return err
	}
	w.api.Store(api)
	return nil
}

// Stop ends the stories and waits for the requests under way.
func (w *Workload) Stop() {
	w.stop()
	w.running.Wait()
}

// Audit reads every record, then waits until each subscriber has been told that
// it has heard everything. Call it after Stop, on a healthy cluster.
func (w *Workload) Audit(ctx context.Context) (*history.Audit, error) {
	audit := &history.Audit{Start: w.cfg.now(), Records: map[string]history.Record{}}
	states := map[client.State]history.State{client.Active: history.Valid, client.Revoked: history.Revoked, client.Expired: history.Expired}
	for record, err := range w.api.Load().Records(ctx, client.RecordQuery{}) {
		if err != nil {
			return nil, fmt.Errorf("read the records: %w", err)
		}
		audit.Records[record.ID] = history.Record{
			State: states[record.State], Reason: record.Reason, ExpiredAt: history.StampOf(record.ExpiredAt),
			MandatoryExpiry: history.StampOf(record.MandatoryExpiry), LastActivity: history.StampOf(record.LastActivity),
			Subject: record.Subject, Era: record.Era, Replaces: record.Replaces, ReplacedBy: record.ReplacedBy,
			Journalled: !record.RevocationReceivedAt.IsZero(),
		}
	}
	if len(audit.Records) == 0 {
		return nil, errors.New("the cluster lists no records")
	}
	return audit, w.audience.awaitComplete(ctx, w.api.Load(), history.StampOf(time.Now()))
}

// Close stops everything and adds what was seen to a run.
func (w *Workload) Close(run *history.Run) {
	w.Stop()
	w.audience.close(run)
	for _, t := range w.targets {
		t.closeIdle()
	}
	run.Ops, w.ops = slices.Concat(w.ops...), nil
	for _, p := range w.currentPlots() {
		for _, call := range p.calls {
			if !slices.Contains(run.Calls, call) {
				run.Calls = append(run.Calls, call)
			}
		}
	}
}

func (w *Workload) record(op history.Op) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if op.Outcome == history.OK {
		w.answered.Add(1)
		w.succeeded[op.Call()] = true
	}
	const chunk = 4096
	if len(w.ops) == 0 || len(w.ops[len(w.ops)-1]) == chunk {
		w.ops = append(w.ops, make([]history.Op, 0, chunk))
	}
	last := &w.ops[len(w.ops)-1]
	*last = append(*last, op)
}
