package sessions

import (
	"cmp"
	"context"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// Explanation is what a caller says about a revocation. A field is empty if it
// was not given.
type Explanation struct {
	// By is who asked for it. The default is the caller.
	By string
	// Reason defaults to "unspecified".
	Reason string
}

// attribution checks the explanation and fills in its defaults. Via is always
// the real caller, whatever By claims.
func (e Explanation) attribution(caller *auth.Principal) (fsm.Attribution, error) {
	a := fsm.Attribution{By: cmp.Or(e.By, caller.ClientID), Via: caller.Caller, Reason: cmp.Or(e.Reason, "unspecified")}
	if e.By != "" {
		if err := checkText("by", e.By); err != nil {
			return a, err
		}
	}
	return a, checkText("reason", a.Reason)
}

// anyRequiresReason reports whether some policy of the realm has require_reason.
func (s *Service) anyRequiresReason(realm string) bool {
	for _, policy := range s.policies(realm) {
		if policy.RequireReason {
			return true
		}
	}
	return false
}

// refuseUnexplained is for a revocation that left out the fields named in
// missing. It refuses if rec is live and its policy has require_reason.
func (s *Service) refuseUnexplained(rec *fsm.Record, missing string) error {
	if policy := s.policies(rec.Realm)[rec.Policy]; rec.State == fsm.Active && policy != nil && policy.RequireReason {
		return refuse(Invalid, "the policy %q has require_reason: give %s", rec.Policy, missing)
	}
	return nil
}

// refuseUnexplainedKey is refuseUnexplained for a session that has yet to be read.
func (s *Service) refuseUnexplainedKey(ctx context.Context, key fsm.Key, missing string) error {
	if !s.anyRequiresReason(key.Realm) {
		return nil
	}
	// A session's policy never changes, so the local state is enough to allow
	// the revocation, even without a quorum. To refuse it, the session must be
	// known to be live, which takes a check.
	rec := s.node.State().Record(key)
	if rec.State != fsm.Unknown && s.refuseUnexplained(&rec, missing) == nil {
		return nil
	}
	rec, _, err := s.node.CheckRecord(ctx, key)
	if err != nil {
		return err
	}
	return s.refuseUnexplained(&rec, missing)
}

// refuseAnonymousBulk is refuseUnexplained for every session that a bulk
// revocation without a "by" would end.
func (s *Service) refuseAnonymousBulk(ctx context.Context, command *fsm.StartBulk) error {
	const pageSize = 1000
	if !s.anyRequiresReason(command.Realm) {
		return nil
	}
	if err := s.node.Barrier(ctx); err != nil {
		return err
	}
	query := fsm.Query{Selector: command.Selector, State: fsm.Active}
	for after := fsm.Place(0); ; {
		page, next := s.node.State().Records(query, after, pageSize)
		for i := range page {
			if err := s.refuseUnexplained(&page[i], "by"); err != nil && !slices.Contains(command.Except, page[i].ID) {
				return err
			}
		}
		if after = next; next == 0 {
			return nil
		}
	}
}
