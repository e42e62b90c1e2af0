// Package check decides whether a run kept the promises. Every checker is a
// pure function of the history and flags only what a promise forbids outright:
// two requests that overlap may be seen in either order.
package check

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// Consensus time follows true time, here the harness's clock, within these margins.
const (
	maxLead  = 100 * time.Millisecond
	maxTrail = 1500 * time.Millisecond
)

// keptViolations is how many violations of one checker are described in full.
const keptViolations = 5

// Verdict holds one result for each checker.
type Verdict []Result

// Result is what one checker found.
type Result struct {
	Name    string `json:"name"`
	Claim   string `json:"claim"`
	Checked int    `json:"checked"` // observations that could have broken the claim
	Broken  int    `json:"broken"`
	// Violations are the first few, those with the fewest operations first.
	Violations []Violation `json:"violations,omitempty"`
}

// Violation is a breach, with no more operations than it takes to show it.
type Violation struct {
	Text string       `json:"text"`
	Ops  []history.Op `json:"ops,omitempty"`
}

// Run applies every checker.
func Run(run *history.Run) Verdict {
	checkers := []struct {
		name, claim string
		check       func(*index, *Result)
	}{
		{"P1", "An acknowledged write is never lost", durable},
		{"P2", "Nothing is valid after its revocation or replacement was acknowledged", revocationIsFinal},
		{"P3", "Nothing is missing after its creation was acknowledged", creationIsSeen},
		{"P4", "Expiry is final, and never comes before a stated Expires", expiryIsFinal},
		{"P5", "A command takes effect at most once, and a leader change costs only time", atMostOnce},
		{"P6", "Every revocation reaches every subscriber, without gaps", subscribersHearAll},
		{"P7", "A caching client keeps to its stated bound", cachesKeepTheirBound},
		{"P8", "Wrong wall clocks neither shorten nor extend a session", timeIsRight},
		{"P9", "A journalled revocation holds on its node at once, and is committed later", journalHolds},
		{"P10", "The store gives no older, expired or revoked value, and misses no live one", storeReadsAreCurrent},
		{"P11", "A well majority serves while a fault lasts", wellMajorityServes},
		{"linearizable", "Each session's writes have one order that fits real time", linearizable},
		{"keys", "Each key's writes have one order that fits real time", keysAreLinearizable},
		{"causes", "No session appears or is revoked without a request that could do it", effectsHaveCauses},
		{"refresh", "A token has one successor, and reuse of an old one revokes", oneSuccessor},
		{"retries", "The first retry of a refresh, bind or replacement after a 503 succeeds", retriesSucceed},
		{"replaces", "A replacement is one step or nothing", replacementIsOneStep},
		{"identity", "A record shows the subject and era that it was given, and neither once erased", recordsShowTheirUser},
		{"lists", "A user's list has all of that user's valid sessions, and no other", listsAreExact},
		{"logouts", "A provider's logout that was answered holds", logoutsHold},
		{"tickets", "A ticket is redeemed exactly once", redeemedOnce},
		{"caps", "A subject has no more sessions than its cap, and loses none below it", capsAreExact},
		{"bulk", "A bulk revocation counts what it revoked", bulkCounts},
		{"rolling", "No request fails while nodes are restarted one at a time", rollingRestartsCostNothing},
		{"contract", "Every answer is one that the API allows", answersFitTheContract},
		{"hashes", "Nodes hold equal state at equal indexes", hashesAgree},
		{"logs", "No node panics or exits without cause", noIncidents},
		{"faults", "Every fault took effect", faultsTookEffect},
		{"recovery", "Service returns in time after every fault", serviceReturns},
		{"progress", "Enough requests of every kind were answered", enoughProgress},
	}
	x := newIndex(run)
	verdict := make(Verdict, len(checkers))
	for i, c := range checkers {
		result := &verdict[i]
		result.Name, result.Claim = c.name, c.claim
		c.check(x, result)
		slices.SortStableFunc(result.Violations, func(a, b Violation) int { return len(a.Ops) - len(b.Ops) })
	}
	return verdict
}

// Broken names the checkers that found a violation.
func (v Verdict) Broken() []string {
	var names []string
	for _, result := range v {
		if result.Broken > 0 {
			names = append(names, result.Name)
		}
	}
	return names
}

// expect counts one observation. If ok is false it records a violation, shown by ops.
func (r *Result) expect(ok bool, text string, ops ...*history.Op) {
	r.Checked++
	if ok {
		return
	}
	if r.Broken++; r.Broken > keptViolations {
		return
	}
	violation := Violation{Text: text}
	for i, op := range ops {
		if op != nil && !slices.Contains(ops[:i], op) {
			violation.Ops = append(violation.Ops, *op)
		}
	}
	slices.SortStableFunc(violation.Ops, func(a, b history.Op) int { return cmp.Compare(a.Start, b.Start) })
	r.Violations = append(r.Violations, violation)
}

// expectf is expect for violations that operations alone do not show.
func (r *Result) expectf(ok bool, op *history.Op, format string, args ...any) {
	var text string
	if !ok {
		text = fmt.Sprintf(format, args...)
	}
	r.expect(ok, text, op)
}

// withDrift stretches d by the 1% by which monotonic clocks may differ.
func withDrift(d time.Duration) time.Duration { return d + d/100 }
