package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// This file is a node's part in making a write safe to retry after a 503.
// fsm/handout.go tells the whole story.

const (
	// handoutFormat is the first format that has attempts.
	handoutFormat = 2
	// A command that waits for a report is sent again after pauses that double.
	firstRetryPause, longestRetryPause = 5 * time.Millisecond, 200 * time.Millisecond
	// maxUnreported bounds the ends that await a batch. The state machine treats an
	// attempt that is never reported like one whose node has died.
	maxUnreported = 1 << 16
)

var (
	errEarlierAttempt = fmt.Errorf("%w: an earlier request that bears on this one has not ended yet; try again", clusterapi.ErrUnavailable)
	errNotHandedOut   = fmt.Errorf("%w: it was written, but could not be answered; try again", clusterapi.ErrOutcomeUnknown)
)

// HandOut is Submit for a command whose success gives the caller something that
// cannot be asked for again, such as a token. It passes the outcome to prepare,
// which makes the answer ready or refuses. If HandOut returns nil the answer must
// be sent. Otherwise it must not be, and the caller's retry is served in its place.
//
// While the cluster is in format 1 the command is submitted as it is.
func (n *Node) HandOut(ctx context.Context, c fsm.Command, prepare func(fsm.Outcome) error) error {
	limited, cancel := context.WithTimeout(ctx, requestBudget)
	defer cancel()
	attempt := fsm.Attempt{Number: n.batcher.attempts.last.Add(1), Command: c}
	out, wrapped, err := n.submitAttempt(limited, attempt)
	succeeded := err == nil && (out.Code == fsm.OK || out.Code == fsm.Created || out.Code == fsm.Replayed)
	mayBeOpen := wrapped && (succeeded || errors.Is(err, clusterapi.ErrOutcomeUnknown))
	if err == nil {
		err = prepare(out)
	}
	if !mayBeOpen {
		return err
	}
	if err == nil && attempt.NeedsClaim() {
		if claim, failed := n.Submit(limited, fsm.ClaimAttempt{Number: attempt.Number}); failed != nil || claim.Code != fsm.OK {
			err = errNotHandedOut
		}
	}
	if err == nil && ctx.Err() != nil {
		err = errNotHandedOut // the caller has hung up
	}
	nextSeq, _ := n.replica.readLease.Seqs()
	n.batcher.attempts.end(attemptEnd{number: attempt.Number, answered: err == nil, nextSeq: nextSeq})
	return err
}

// submitAttempt sends a until it has an outcome for its caller or ctx, which has a
// deadline, ends. wrapped is false if the last thing sent was the bare command.
func (n *Node) submitAttempt(ctx context.Context, a fsm.Attempt) (out fsm.Outcome, wrapped bool, err error) {
	giveUp, _ := ctx.Deadline()
	for pause := firstRetryPause; ; pause = min(2*pause, longestRetryPause) {
		a.Deadline = max(n.Now(), out.Now).Add(fsm.DurationOf(time.Until(giveUp)))
		if wrapped = n.Format() >= handoutFormat; wrapped {
			out, err = n.Submit(ctx, a)
		}
		if !wrapped || err == nil && out.Code == fsm.TokenReused && ctx.Err() == nil {
			wrapped = false
			out, err = n.Submit(ctx, a.Command)
		}
		if err != nil || out.Code != fsm.Pending && (out.Code != fsm.TokenReused || !wrapped) {
			return out, wrapped, err
		}
		if a.Since == 0 && out.Now <= a.Deadline {
			a.Since = out.Now
		}
		if !wait.Sleep(ctx, pause) {
			return out, wrapped, errEarlierAttempt
		}
	}
}

// attempts numbers this node's attempts, and keeps their ends until a batch has
// reported them. A report makes no batch due unless some command waits for one.
type attempts struct {
	last atomic.Uint64

	mu         sync.Mutex
	unreported []attemptEnd
}

type attemptEnd struct {
	number   uint64
	answered bool
	// nextSeq is above the number of every batch that carried the attempt.
	nextSeq uint64
}

// end takes new ends, or ones whose batch has failed.
func (a *attempts) end(ends ...attemptEnd) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unreported = append(a.unreported, ends[:min(len(ends), maxUnreported-len(a.unreported))]...)
}

// take removes the ends that a batch with this floor may report, and returns them
// with their report. An unanswered attempt may still be on its
// way to the log, so its end stays until the floor rules out that it arrives later.
func (a *attempts) take(floor uint64) (taken []attemptEnd, report fsm.ReportAttempts) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.unreported = slices.DeleteFunc(a.unreported, func(e attemptEnd) bool {
		switch {
		case e.answered:
			report.Answered = append(report.Answered, e.number)
		case e.nextSeq <= floor:
			report.Unanswered = append(report.Unanswered, e.number)
		default:
			return false
		}
		taken = append(taken, e)
		return true
	})
	return taken, report
}

func (a *attempts) anyUnreported() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.unreported) > 0
}

// hurryReports asks for a batch whenever a command waits for a report that this
// node may have. It returns when ctx ends.
func (b *batcher) hurryReports(ctx context.Context) {
	for {
		select {
		case <-b.replica.reportWanted.next():
			if b.attempts.anyUnreported() {
				b.want(false)
			}
		case <-ctx.Done():
			return
		}
	}
}
