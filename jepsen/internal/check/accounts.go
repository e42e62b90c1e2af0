package check

import (
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// reasonReplaced is on the record of a session that a replacement ended.
const reasonReplaced = "replaced"

// byReplacement is the route of the creates that birthsOfSuccessors makes up.
const byReplacement history.Route = "replaces"

// birthsOfSuccessors gives each session that a replacement was answered with a create
// of its own, so that every checker judges it like any other session. The create lasts
// from the first try to the first answer, and its Mark is the session that it replaced.
func birthsOfSuccessors(ops []*history.Op) (births []*history.Op) {
	tries := map[string][]*history.Op{}
	replacements := ofKind(ops, history.Replace)
	for _, op := range replacements {
		tries[op.Session] = append(tries[op.Session], op)
	}
	for _, op := range replacements {
		same := func(other *history.Op) bool { return other.Shown != nil && other.Shown.Successor == op.Shown.Successor }
		if op.Shown == nil || firstAnswer(tries[op.Session], same) != op {
			continue
		}
		birth := *op
		birth.Kind, birth.Route, birth.Says = history.Issue, byReplacement, history.Valid
		birth.Session, birth.Mark, birth.Token = op.Shown.Successor, op.Session, ""
		for _, try := range tries[op.Session] {
			birth.Start = min(birth.Start, try.Start)
		}
		births = append(births, &birth)
	}
	return births
}

// replacementIsOneStep checks that the audit has both halves of each replacement or
// neither, and that no list shows both sessions or neither. P2 and P3 judge the rest.
func replacementIsOneStep(x *index, r *Result) {
	if x.Audit == nil {
		return
	}
	records := x.Audit.Records
	for _, id := range slices.Sorted(maps.Keys(records)) {
		record := records[id]
		if old := records[record.Replaces]; record.Replaces != "" {
			r.expectf(old.State == history.Revoked && old.Reason == reasonReplaced && old.ReplacedBy == id, nil,
				"%s replaces %s, which is %s for %q and was replaced by %q", id, record.Replaces, old.State, old.Reason, old.ReplacedBy)
		}
		if record.Reason == reasonReplaced || record.ReplacedBy != "" {
			r.expectf(records[record.ReplacedBy].Replaces == id, nil, "%s was replaced, but has no successor", id)
		}
	}
	for _, s := range x.sessions {
		tries := ofKind(s.ops, history.Replace)
		if s.record == nil {
			continue
		}
		if s.record.ReplacedBy != "" {
			r.expect(slices.ContainsFunc(tries, mayRevoke), "replaced, though no replacement can have taken effect", append(tries, s.attempt)...)
			x.expectOneListed(r, s)
		}
		for _, op := range tries {
			if op.Shown != nil {
				r.expectf(op.Shown.Successor == s.record.ReplacedBy, op, "the record's successor is %q", s.record.ReplacedBy)
			}
		}
	}
}

// expectOneListed checks the lists that were read while a user's session was being replaced.
func (x *index) expectOneListed(r *Result, old *session) {
	next := x.byID[old.record.ReplacedBy]
	for _, list := range old.subject.lists() {
		hasOld, hasNext := slices.Contains(list.Shown.Sessions, old.id), slices.Contains(list.Shown.Sessions, old.record.ReplacedBy)
		r.expect(!hasOld || !hasNext, "a list has both a session and its successor", old.revoked, list)
		endsOtherwise := func(op *history.Op) bool { return op.Kind != history.Replace && mayRevoke(op) && op.Start <= list.End }
		if before(old.created, list.Start) && before(old.owned, list.Start) && !slices.ContainsFunc(slices.Concat(old.ops, old.sweeps()), endsOtherwise) &&
			(next == nil || !next.mayBeRevokedBy(list.End)) {
			r.expect(hasOld || hasNext, "a list has neither a session nor its successor", old.created, list)
		}
	}
}

// before reports whether there is a milestone, and it had been answered by a moment.
func before(milestone *history.Op, moment time.Duration) bool {
	return milestone != nil && milestone.End < moment
}

// lists returns the answers that listed the subject's sessions. A nil subject has none.
func (u *subject) lists() (lists []*history.Op) {
	if u == nil {
		return nil
	}
	for _, s := range u.sessions {
		lists = append(lists, where(s.ops, func(op *history.Op) bool { return op.Kind == history.List && op.Shown != nil })...)
	}
	return lists
}

// listsAreExact checks the answers of POST /token/sessions.
func listsAreExact(x *index, r *Result) {
	for _, user := range x.subjects {
		for _, list := range user.lists() {
			for _, s := range user.sessions {
				switch listed := slices.Contains(list.Shown.Sessions, s.id); {
				case before(s.revoked, list.Start):
					r.expect(!listed, "listed after its revocation was acknowledged", s.revoked, list)
				case before(s.created, list.Start) && before(s.owned, list.Start) && !s.mayBeRevokedBy(list.End):
					r.expect(listed, "a valid session is not in its user's list", s.created, list)
				}
			}
			// A session that the history does not know is one whose create lost its answer.
			for _, id := range list.Shown.Sessions {
				r.expectf(x.byID[id] == nil || x.byID[id].subject == user, list, "%s is not this user's session", id)
			}
		}
	}
}

// recordsShowTheirUser checks what nodes, and then the audit, show of a session's
// subject and era. That an erasure revokes is part of P2.
func recordsShowTheirUser(x *index, r *Result) {
	for _, user := range x.subjects {
		for _, s := range user.sessions {
			for _, op := range ofKind(s.ops, history.Inspect) {
				if op.Shown != nil {
					s.expectIdentity(r, op)
				}
			}
			if s.record != nil {
				s.expectIdentity(r, x.auditOf(s.id))
			}
		}
	}
	if x.Audit == nil {
		return
	}
	// This also finds the sessions whose ids nobody was told.
	erasures := map[string]*history.Op{}
	for _, user := range x.subjects {
		if last := user.finalErasure(); last != nil {
			erasures[user.name] = last
			r.Checked++
		}
	}
	for _, id := range slices.Sorted(maps.Keys(x.Audit.Records)) {
		if erasure := erasures[x.Audit.Records[id].Subject]; erasure != nil {
			r.expect(false, "a record still has the subject that was erased", erasure, x.auditOf(id))
		}
	}
}

// auditOf presents a record of the audit as the answer to a request.
func (x *index) auditOf(id string) *history.Op {
	record := x.Audit.Records[id]
	return &history.Op{
		Kind: history.Inspect, Node: "(audit)", Session: id, Start: x.Audit.Start, End: x.Audit.Start,
		Outcome: history.OK, Says: record.State, Shown: &history.Shown{Subject: record.Subject, Era: record.Era},
	}
}

func (s *session) expectIdentity(r *Result, look *history.Op) {
	erasures := ofKind(s.sweeps(), history.Erase)
	if erased := firstAnswer(erasures, s.confirmsRevocation); before(erased, look.Start) {
		r.expect(look.Shown.Subject == "" && look.Shown.Era == "", "a node shows a user after the erasure was acknowledged", erased, look)
		return
	}
	mayBeErased := slices.ContainsFunc(erasures, func(op *history.Op) bool { return mayRevoke(op) && op.Start <= look.End })
	if mayBeErased || !before(s.owned, look.Start) {
		return
	}
	// DSM.INFO has no era, and a successor's may be inherited.
	rightEra := s.owned.Era == "" || s.owned.Era == look.Shown.Era || look.Route == history.Redis || s.replaces != nil
	r.expect(look.Shown.Subject == s.subject.name && rightEra, "the record lacks the subject or era that it was given", s.owned, look)
}

// finalErasure returns an answered erasure that no session of the subject can have
// escaped, or nil. A replacement of one of the subject's own sessions is no escape.
func (u *subject) finalErasure() *history.Op {
	erasure := firstAnswer(u.sweeps, func(op *history.Op) bool { return op.Kind == history.Erase && op.Got(http.StatusOK) })
	if erasure == nil || slices.ContainsFunc(u.arrivals, func(op *history.Op) bool { return op.Open() || op.End >= erasure.Start }) {
		return nil
	}
	return erasure
}
