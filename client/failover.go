package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// attemptLimit is a little over the 5 s within which a node answers.
	attemptLimit = 6 * time.Second
	firstPause   = 100 * time.Millisecond
	longestPause = 2 * time.Second
)

// A failover takes one request round the endpoints until it is answered. Only
// the goroutine that called send touches it.
type failover struct {
	client  *Client
	request request
	bearer  string

	done    chan *attempt
	running []*attempt
	untried []string // in this round
	started int

	unsure      bool          // a write that is no longer running may take effect
	lastErr     error         // the latest refusal, or else why the latest attempt failed
	retryAfter  time.Duration // the pause that a node asked for in this round
	provisional *attempt      // an answer to settle for if no better one comes
}

// send returns the first decisive answer to r.
func (c *Client) send(ctx context.Context, r request, bearer string) (*answer, error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout+r.slack)
	defer cancel()
	// A round starts one attempt for each endpoint and collects them all, so
	// no sender on done ever blocks.
	f := failover{client: c, request: r, bearer: bearer, done: make(chan *attempt, len(c.endpoints.urls))}
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		if a := f.round(ctx); a != nil {
			return f.conclude(a)
		}
		if !f.mayRetry() {
			break
		}
		wait.Sleep(ctx, max(pause/2+rand.N(pause), f.retryAfter))
	}
	return nil, f.giveUp(ctx)
}

// round tries each endpoint once, and returns the attempt to conclude with, if any.
func (f *failover) round(ctx context.Context) *attempt {
	f.untried, f.retryAfter = f.client.endpoints.order(f.request.retry <= idempotent), 0
	f.startNext(ctx)
	for len(f.running) > 0 {
		select {
		case a := <-f.done:
			if f.collect(ctx, a) {
				return a
			}
			if len(f.running) == 0 || f.request.retry <= idempotent {
				f.startNext(ctx)
			}
		case <-time.After(f.patience(ctx)):
			f.bypass(ctx)
		}
	}
	return f.provisional
}

func (f *failover) mayRetry() bool {
	return f.started < f.client.maxAttempts && (f.request.retry != once || !f.unsure)
}

func (f *failover) mayStart(ctx context.Context) bool {
	return len(f.untried) > 0 && f.mayRetry() && ctx.Err() == nil
}

// patience is how long to wait in silence before turning to the next endpoint.
func (f *failover) patience(ctx context.Context) time.Duration {
	deadline, _ := ctx.Deadline()
	share := (time.Until(deadline) - f.request.silence) / time.Duration(len(f.untried)+2)
	return f.request.silence + max(min(f.client.failoverAfter, share), time.Millisecond)
}

func (f *failover) startNext(ctx context.Context) {
	if !f.mayStart(ctx) {
		return
	}
	a := &attempt{endpoint: f.untried[0]}
	f.untried = f.untried[1:]
	f.started++

	limit := attemptLimit + f.request.slack
	if f.request.retry >= serial {
		a.body = &withheldBody{content: bytes.NewReader(f.request.body)}
	}
	if f.request.retry == serial && f.mayStart(ctx) {
		deadline, _ := ctx.Deadline()
		limit = min(limit, time.Until(deadline)*2/3) // leave time for another node
	}
	ctx, a.cancel = context.WithTimeout(ctx, limit)
	f.running = append(f.running, a)
	go func() {
		defer a.cancel()
		a.run(ctx, f.client.http, f.request, f.bearer)
		f.done <- a
	}()
}

// bypass turns from a silent endpoint to the next, if that is safe.
func (f *failover) bypass(ctx context.Context) {
	if !f.mayStart(ctx) {
		return
	}
	if f.request.retry <= idempotent {
		f.startNext(ctx)
	} else if a := f.running[0]; a.body.withdraw() {
		a.cancel() // collecting it starts the next
	}
}

// collect records a finished attempt and reports whether it ends the call.
func (f *failover) collect(ctx context.Context, a *attempt) bool {
	position := slices.Index(f.running, a)
	f.running = slices.Delete(f.running, position, position+1)
	switch {
	case !a.decisive():
		if !errors.Is(ctx.Err(), context.Canceled) {
			f.client.endpoints.failed(a.endpoint)
		}
		// A node that answers can say what is wrong, which a dead one must not hide.
		_, explained := errors.AsType[*Error](f.lastErr)
		if f.lastErr == nil || ctx.Err() == nil && (a.answer != nil || !explained) {
			f.lastErr = a.err
		}
		f.unsure = f.unsure || (f.request.retry != read && !a.harmless())
		if a.answer != nil {
			seconds, _ := strconv.Atoi(a.answer.header.Get("Retry-After"))
			f.retryAfter = min(time.Duration(seconds)*time.Second, longestPause)
		}
		return false
	case a.answer.status == http.StatusAccepted:
		// This node journalled a revocation. Another may be able to commit it.
		f.client.endpoints.failed(a.endpoint)
		f.provisional = a
		return false
	case a.answer.status == http.StatusConflict && f.request.retry == idempotent && len(f.running) > 0:
		// The conflict may be with a copy whose success is about to arrive.
		f.provisional, f.untried = a, nil
		return false
	}
	f.client.endpoints.answered(a.endpoint)
	for _, outrun := range f.running[:position] {
		f.client.endpoints.failed(outrun.endpoint)
	}
	return true
}

func (f *failover) conclude(a *attempt) (*answer, error) {
	if a.err == nil {
		return a.answer, nil
	}
	journalled := f.provisional != nil && f.provisional.err == nil
	if f.unsure || journalled || (f.request.retry != read && len(f.running) > 0) {
		return nil, fmt.Errorf("%w: an attempt went unanswered, and then: %w", ErrOutcomeUnknown, a.err)
	}
	return nil, a.err
}

func (f *failover) giveUp(ctx context.Context) error {
	kind := ErrUnavailable
	if f.unsure {
		kind = ErrOutcomeUnknown
	}
	switch {
	case f.lastErr == nil:
		return fmt.Errorf("%w: %w", kind, ctx.Err())
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w; last attempt: %w", kind, ctx.Err(), f.lastErr)
	}
	return fmt.Errorf("%w: %w", kind, f.lastErr)
}
