// Package load generates load and measures latency, for `dsm bench` and for the
// benchmark against other stores.
//
// A generator often shares its cores with the servers that it measures, so its
// clients write requests by hand and allocate nothing for each one.
package load

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

// ErrRefused is wrapped by the error of a request that the server shed.
var ErrRefused = errors.New("refused")

// A Client sends one request at a time.
type Client interface {
	// Do sends the nth request of the run, and checks its answer.
	Do(n int) error
	Close() error
}

// A Workload connects client number i, from zero.
type Workload func(ctx context.Context, i int) (Client, error)

// A Plan says how much load to send. The run ends when the first of Duration,
// Count and the context does.
type Plan struct {
	Clients  int
	Duration time.Duration // zero means no limit
	Count    int           // zero means no limit
	// Rate is the requests per second of all clients together. Zero means a
	// closed loop: each client sends as soon as it has its answer.
	Rate float64

	strict bool // see Complete
}

// A Result describes a run.
type Result struct {
	Elapsed time.Duration
	// Sent counts requests. In a closed loop they had the numbers from 0 up to it.
	Sent int
	// OK and Refused hold the latencies of the requests that succeeded and of
	// those that were shed. Any other request has failed.
	OK, Refused Histogram
	// LongestGap is the longest time in which no request succeeded.
	LongestGap time.Duration
	// FirstError is that of the first request that was refused or failed.
	FirstError error
}

// Failed counts the requests that neither succeeded nor were refused.
func (r *Result) Failed() int { return r.Sent - r.OK.Count() - r.Refused.Count() }

// PerSecond is the rate of requests that succeeded.
func (r *Result) PerSecond() float64 { return float64(r.OK.Count()) / r.Elapsed.Seconds() }

// Run connects every client and then carries out the plan. It fails only if a
// client cannot connect.
func Run(ctx context.Context, plan Plan, work Workload) (*Result, error) {
	clients := make([]Client, 0, plan.Clients)
	defer func() {
		for _, c := range clients {
			_ = c.Close() // nothing is left to send
		}
	}()
	for i := range plan.Clients {
		c, err := work(ctx, i)
		if err != nil {
			return nil, err
		}
		clients = append(clients, c)
	}
	r := &run{plan: plan, start: time.Now()}
	var all sync.WaitGroup
	for _, c := range clients {
		all.Go(func() { r.drive(ctx, c) })
	}
	all.Wait()
	r.Elapsed = time.Since(r.start)
	r.LongestGap = max(r.LongestGap, r.Elapsed-r.lastSuccess)
	return &r.Result, nil
}

type run struct {
	plan   Plan
	start  time.Time
	issued atomic.Int64

	mu sync.Mutex
	Result
	lastSuccess time.Duration
}

// drive sends requests until the plan is done. Times are offsets from r.start.
func (r *run) drive(ctx context.Context, c Client) {
	over := func(at time.Duration) bool { return r.plan.Duration > 0 && at >= r.plan.Duration }
	for now := time.Since(r.start); !over(now) && ctx.Err() == nil; {
		n := int(r.issued.Add(1) - 1)
		if r.plan.Count > 0 && n >= r.plan.Count {
			return
		}
		began := now
		if r.plan.Rate > 0 {
			// A request that had to wait for a free client is timed from when it
			// was due, or a stall would hide the requests that it held up. One
			// that did not is timed from its sending, since timers wake late.
			began = time.Duration(float64(n) / r.plan.Rate * float64(time.Second))
			if over(began) {
				return
			}
			if began > now {
				if !wait.Sleep(ctx, began-now) {
					return
				}
				began = time.Since(r.start)
			}
		}
		err := c.Do(n)
		now = time.Since(r.start)
		if failing := r.record(now, now-began, err); failing && r.plan.strict {
			return
		}
	}
}

func (r *run) record(now, latency time.Duration, err error) (failing bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Sent++
	switch {
	case err == nil:
		r.OK.Add(latency)
		r.LongestGap, r.lastSuccess = max(r.LongestGap, now-r.lastSuccess), max(r.lastSuccess, now)
	case errors.Is(err, ErrRefused):
		r.Refused.Add(latency)
	}
	if r.FirstError == nil {
		r.FirstError = err
	}
	return r.FirstError != nil
}

// Complete runs a plan of which every request must succeed, and stops at the
// first that does not.
func Complete(ctx context.Context, plan Plan, work Workload) (*Result, error) {
	plan.strict = true
	r, err := Run(ctx, plan, work)
	if err != nil {
		return nil, err
	}
	return r, cmp.Or(ctx.Err(), r.FirstError)
}
