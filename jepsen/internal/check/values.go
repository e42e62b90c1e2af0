package check

import (
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// storeReadsAreCurrent checks P10. Each answer to a GET must be explained by a change
// that had begun, and that no change answered before the GET began had overwritten.
// An EXPIRE tells whether the key has a value, and is judged as a read too.
func storeReadsAreCurrent(x *index, r *Result) {
	for _, k := range x.keys {
		j := keyJudge{index: x, key: k, result: r, changes: x.changesOf(k), mayExpire: k.mayExpire()}
		j.marks = j.findMarks()
		for _, op := range k.ops {
			if op.Outcome == history.OK && (op.Kind == history.Get || op.Kind == history.Expire) {
				j.judge(op)
			}
		}
	}
}

// A keyJudge checks the reads of one key, in order of their start.
type keyJudge struct {
	*index
	*key
	result    *Result
	changes   []*change
	mayExpire bool
	marks     map[string]*history.Op // by link, the first answer that promises its mark
	misses    []*history.Op
}

// A view is the changes of a key as they bear on one read.
type view struct {
	read *history.Op
	// begun are the changes that the read can have seen.
	begun []*change
	// Of the sure changes answered before the read began, these began last:
	latest          *change // of those that wrote the key's contents
	latestCommitted *change // of those of them that were committed
}

func (j *keyJudge) viewOf(read *history.Op) view {
	v := view{read: read, begun: make([]*change, 0, len(j.changes))}
	for _, c := range j.changes {
		if c.Start > read.End {
			break
		}
		if c.Op == read {
			continue
		}
		v.begun = append(v.begun, c)
		if c.sure && c.by < read.Start && c.leaves != nil {
			if v.latest = c; c.committed {
				v.latestCommitted = c
			}
		}
	}
	return v
}

// overwritten reports whether the read must not see c's contents. A repeat may be
// answered before a write that is under way, even one that some node already shows.
func (v view) overwritten(c *change) bool {
	return v.latest != nil && c.by < v.latest.Start || v.latestCommitted != nil && c.seen < v.latestCommitted.Start
}

// evidence returns the read, with the last write before it and any other operations.
func (v view) evidence(more ...*history.Op) []*history.Op {
	if v.latest != nil {
		more = append(more, v.latest.Op)
	}
	return append(more, v.read)
}

func (j *keyJudge) judge(read *history.Op) {
	v, step := j.viewOf(read), read.Steps[0]
	if !step.Done {
		j.result.expect(j.mayMiss(v), "a miss, though the key had a live value", v.evidence()...)
		j.misses = append(j.misses, read)
		return
	}
	wrote := func(c *change) bool {
		return slices.ContainsFunc(c.leaves, func(value string) bool { return value != "" && (value == step.Value || step.Verb != history.Fetch) })
	}
	var source *history.Op
	current := slices.ContainsFunc(v.begun, func(c *change) bool {
		if wrote(c) {
			source = c.Op
		}
		return wrote(c) && !v.overwritten(c)
	})
	if source == nil {
		j.result.expect(false, "a value that no write can have left", read)
		return
	}
	j.result.expect(current, "an older value after a later write was answered", v.evidence(source)...)
	if link := j.links[step.Value]; link != "" {
		if s := j.byID[link]; s != nil && before(s.revoked, read.Start) {
			j.result.expect(false, "a linked value after its session's revocation was acknowledged", source, s.revoked, read)
		}
		if mark := j.marks[link]; before(mark, read.Start) {
			j.result.expect(false, "a link is back after its removal was answered", source, mark, read)
		}
	}
	if j.mayExpire {
		j.expectUnexpired(v)
	}
}

// findMarks looks for links that surely were in the key and surely were then removed.
// A value that has expired leaves no mark.
func (j *keyJudge) findMarks() map[string]*history.Op {
	marks := map[string]*history.Op{}
	for _, holder := range j.changes {
		if j.mayExpire || holder.Open() || holder.leaves == nil || j.links[holder.leaves[0]] == "" {
			continue
		}
		link := j.links[holder.leaves[0]]
		for _, c := range j.changes {
			if c.sure && c.Start > holder.End && c.leaves != nil && !j.mayHold(c, link) && !before(marks[link], c.End) {
				marks[link] = c.Op
			}
		}
	}
	return marks
}

// mayMiss reports whether the key can have been never written, deleted, ended with a session or expired.
func (j *keyJudge) mayMiss(v view) bool {
	gone := func(value string) bool { return value == "" || j.mayBeDead(j.links[value], v.read.End) }
	return v.latest == nil || slices.ContainsFunc(v.begun, func(c *change) bool {
		// A write that may have been dropped leaves the contents to the one before.
		return !v.overwritten(c) && slices.ContainsFunc(c.leaves, gone) && (c.sure || c.Open() || !j.surelyDropped(c)) ||
			c.ttl != 0 && c.soonestExpiry() <= v.read.End+maxLead && !v.superseded(c, extendedBy)
	})
}

// surelyDropped reports whether a write began after its link's revocation or removal was answered.
func (j *keyJudge) surelyDropped(c *change) bool {
	link := j.links[c.leaves[0]]
	return before(j.marks[link], c.Start) || j.byID[link] != nil && before(j.byID[link].revoked, c.Start)
}

// superseded reports whether a sure change, begun after c and answered before the read, rules out c's expiry.
func (v view) superseded(c *change, rulesOut func(earlier, later *change, at time.Duration) bool) bool {
	return slices.ContainsFunc(v.begun, func(later *change) bool {
		return later.sure && later.Start > c.by && later.by < v.read.Start && rulesOut(c, later, v.read.End)
	})
}

// extendedBy reports whether the value must outlast earlier's expiry, if later's does.
// An extension may be lost in a fault, and gives way to another that has a sooner expiry.
func extendedBy(earlier, later *change, at time.Duration) bool {
	return later.committed || earlier.committed && at < later.calmUntil
}

// shortenedBy reports whether the value must not outlast later's expiry for earlier's
// sake. Only an extension that races another, and is lost in a fault, promises nothing.
func shortenedBy(earlier, later *change, at time.Duration) bool {
	return later.committed || earlier.committed || at < later.calmUntil
}

// expectUnexpired checks a read that found a value against the expiries, and against earlier misses.
func (j *keyJudge) expectUnexpired(v view) {
	var lastExpiry *history.Op
	inTime := slices.ContainsFunc(v.begun, func(c *change) bool {
		if c.ttl == 0 || v.superseded(c, shortenedBy) {
			return false
		}
		lastExpiry = c.Op
		latest := c.by + maxLead + c.ttl
		if !c.committed && v.read.End >= c.calmUntil {
			latest += withDrift(j.Lease) // a shortening by less than a round trip may pass for no change
		}
		return v.read.Start-maxTrail <= latest
	})
	j.result.expect(inTime, "a value past its expiry", v.evidence(lastExpiry)...)

	// With no change under way, and no session to end, a miss is final.
	for _, miss := range slices.Backward(j.misses) {
		if miss.End < v.read.Start && len(j.links) == 0 {
			revivable := slices.ContainsFunc(v.begun, func(c *change) bool { return c.by >= miss.Start })
			j.result.expect(revivable, "a value is back after a miss, with no write", miss, v.read)
			return
		}
	}
}
