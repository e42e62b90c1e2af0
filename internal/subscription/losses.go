package subscription

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/wait"
)

const (
	shortestNotice fsm.Duration = 3600 * 1000
	longestNotice               = 7 * 24 * shortestNotice
	namedLosses                 = 5
	lossInterval                = 100 * time.Millisecond
)

// LossReport describes the subscriptions that ended without their owners asking.
type LossReport struct {
	// Lapsed and Gone count them since the node started, by cause.
	Lapsed, Gone uint64
	// Standing is how many Warnings tell of.
	Standing int
	Warnings []string
}

// A LossWatcher tells operators of lost subscriptions. Each node runs its own.
type LossWatcher struct {
	state   *fsm.Machine
	log     *slog.Logger
	started fsm.Time
	seen    uint64 // the last serial looked at
	report  atomic.Pointer[LossReport]
}

// NewLossWatcher returns a watcher that reports nothing until Run is called.
func NewLossWatcher(cluster Cluster, log *slog.Logger) *LossWatcher {
	w := &LossWatcher{state: cluster.State(), log: log, started: cluster.Now()}
	w.report.Store(new(LossReport))
	return w
}

// Report returns the latest findings.
func (w *LossWatcher) Report() LossReport { return *w.report.Load() }

// Run watches until ctx ends.
func (w *LossWatcher) Run(ctx context.Context) {
	for wait.Sleep(ctx, lossInterval) {
		w.look()
	}
}

func (w *LossWatcher) look() {
	last, now := w.Report(), w.state.Now()
	next := LossReport{Lapsed: last.Lapsed, Gone: last.Gone}
	for _, loss := range w.state.SubscriptionLosses() {
		if loss.Serial > w.seen {
			w.seen = loss.Serial
			w.announce(&loss, &next)
		}
		if now.Sub(loss.At) > noticeOf(&loss) {
			continue
		}
		if next.Standing++; next.Standing <= namedLosses {
			next.Warnings = append(next.Warnings, fmt.Sprintf(
				"subscription %q of client %q in realm %s ended at %s because %s, and is sent nothing; create it again, or delete it to clear this warning",
				loss.Name, loss.Owner, loss.Realm, loss.At.Std().Format(time.RFC3339), causeOf(&loss)))
		}
	}
	if more := next.Standing - namedLosses; more > 0 {
		next.Warnings = append(next.Warnings, fmt.Sprintf("subscriptions have ended likewise that only the log names: %d", more))
	}
	w.report.Store(&next)
}

// noticeOf is how long a loss is warned of, unless its name is created or deleted
// again. A short subscription lease is meant to lapse with its process, as a
// cache's does, so its warning must not stand for long enough to hide another.
func noticeOf(loss *fsm.SubscriptionLoss) fsm.Duration {
	if loss.Gone {
		return longestNotice
	}
	return min(max(7*loss.Lease, shortestNotice), longestNotice)
}

// announce logs and counts a loss, unless it was only replayed from the log at the start.
func (w *LossWatcher) announce(loss *fsm.SubscriptionLoss, report *LossReport) {
	const clockLeeway = 5000
	if loss.At < w.started-clockLeeway {
		return
	}
	if loss.Gone {
		report.Gone++
	} else {
		report.Lapsed++
	}
	status := StatusOf(w.state, loss.Subscription)
	w.log.Warn("a subscription has ended, and what it was owed is not delivered",
		"realm", loss.Realm, "client", loss.Owner, "subscription", loss.Name, "cause", causeOf(loss),
		"format", status.Spec.Format, "states", status.Spec.States.Names(), "audience", status.Spec.Audience,
		"owed", status.Lag, "cursor", loss.Cursor.String())
}

func causeOf(loss *fsm.SubscriptionLoss) string {
	if loss.Gone {
		return "its receiver answered 410"
	}
	return "its subscription lease lapsed"
}
