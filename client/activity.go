package client

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	// reportTick is how often waiting activity is looked over, and so merged.
	reportTick        = 50 * time.Millisecond
	maxReportInterval = 30 * time.Second
	maxReportMargin   = 15 * time.Second
)

// reportInterval is the least time between two reports for one session.
func reportInterval(p Period) time.Duration {
	if p.InactivityWindow == 0 {
		return maxReportInterval
	}
	return min(p.InactivityWindow/10, maxReportInterval)
}

// reportMargin is the time that a background report is given to arrive before
// the deadline. None is needed once the deadline has met the mandatory expiry.
func reportMargin(p Period) time.Duration {
	if p.MandatoryExpiry.Sub(p.Expires) < time.Second {
		return 0
	}
	return min(p.InactivityWindow/2, maxReportMargin)
}

// A reporter tells the cluster of activity in the background, many sessions to a call.
type reporter struct {
	client *Client
	ledger *ledger
	limit  int
	wake   chan struct{}
	health health

	mu      sync.Mutex
	waiting []*entry // those whose active flag is set
}

func newReporter(client *Client, l *ledger, cfg CacheConfig) *reporter {
	return &reporter{
		client: client, ledger: l, limit: cfg.MaxSessions,
		wake:   make(chan struct{}, 1),
		health: health{log: cfg.Logger, task: "reporting activity"},
	}
}

// enqueue notes activity. It returns false if there is no room.
func (r *reporter) enqueue(e *entry) bool {
	if e.active.Load() {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.waiting) >= r.limit {
		return false
	}
	if !e.active.Swap(true) {
		r.waiting = append(r.waiting, e)
		r.nudge()
	}
	return true
}

func (r *reporter) nudge() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// take removes the entries that are due, or all of them.
func (r *reporter) take(all bool) (due []*entry) {
	at := now()
	r.mu.Lock()
	defer r.mu.Unlock()
	later := r.waiting[:0]
	for _, e := range r.waiting {
		if all || e.reportAt.Load() <= at.mono {
			e.active.Store(false) // before the report leaves, so that no later activity is missed
			due = append(due, e)
		} else {
			later = append(later, e)
		}
	}
	clear(r.waiting[len(later):])
	if r.waiting = later; len(later) > 0 {
		r.nudge()
	}
	return due
}

func (r *reporter) run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-r.wake:
			wait.Sleep(ctx, reportTick)
		case <-ctx.Done():
		}
		if due := r.take(false); len(due) > 0 {
			err := r.send(ctx, due)
			if ctx.Err() == nil {
				r.health.report(err)
			}
			if errors.Is(err, ErrForbidden) || errors.Is(err, ErrUnauthorized) {
				wait.Sleep(ctx, longestPause)
			}
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeLimit)
	defer cancel()
	if err := r.send(ctx, r.take(true)); err != nil {
		r.health.log.Warn("dsm cache: closed with activity unreported", "error", err)
	}
}

// send reports due. If a call fails, what is left waits for another try.
func (r *reporter) send(ctx context.Context, due []*entry) error {
	ids := make([]string, len(due))
	for i, e := range due {
		ids[i] = e.id
	}
	for len(due) > 0 {
		results, err := r.client.checkSome(ctx, ids, true)
		if err != nil {
			for _, e := range due {
				if !r.ledger.lapsed(e, now()) {
					r.enqueue(e)
				}
			}
			return err
		}
		for i, result := range results {
			r.ledger.reported(due[i], result)
		}
		due, ids = due[len(results):], ids[len(results):]
	}
	return nil
}
