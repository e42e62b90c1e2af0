package sessions

import (
	"context"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Erasure counts what one call of Erase did.
type Erasure struct {
	Revoked int // sessions that were valid
	Erased  int // records of sessions, those included
}

// Erase ends all that a subject has, and removes the subject and its devices from the
// records. Once it has returned, no node admits the sessions and no backup holds what
// was removed. It needs a quorum, goes on if the caller leaves, and is safe to repeat.
func (s *Service) Erase(ctx context.Context, caller *auth.Principal, subject string, given Explanation) (done Erasure, err error) {
	if err := checkText("subject", subject); err != nil {
		return done, err
	}
	if given.Reason == "" {
		return done, refuse(Invalid, "reason is missing; it is recorded on every session that is revoked")
	}
	command := fsm.Erase{Realm: caller.Realm, Subject: subject}
	if command.Attribution, err = given.attribution(caller); err != nil {
		return done, err
	}
	ctx = context.WithoutCancel(ctx)
	// A logout in this node's journal may name the subject, so it goes first.
	if err := s.node.Sync(ctx); err != nil {
		return done, err
	}
	for begun := false; ; begun = true {
		out, err := s.node.Submit(ctx, command)
		if err != nil && begun {
			err = fmt.Errorf("%w: the erasure has begun and is not complete; repeat it", clusterapi.ErrOutcomeUnknown)
		}
		if err != nil {
			return Erasure{}, err
		}
		done.Revoked, done.Erased, command.Resume = done.Revoked+out.Count, done.Erased+out.Erased, out.Version
		if out.Code != fsm.Pending {
			return done, nil
		}
	}
}
