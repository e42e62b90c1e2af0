package sessions

import (
	"cmp"
	"context"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// SessionsOf lists the valid sessions of a token's subject, newest first, and returns
// the id of the token's own. The token is the proof of whose they are, so it must be
// valid and have a subject.
func (t *Tokens) SessionsOf(ctx context.Context, caller *auth.Principal, text string, from Device) (all []fsm.Record, currentID string, err error) {
	v, err := t.Validate(ctx, caller, ValidateRequest{Token: text, From: from})
	switch {
	case err != nil:
		return nil, "", err
	case v.Status != TokenValid:
		return nil, "", errNotValid(v.Status)
	case v.Record.Subject == "":
		return nil, "", refuse(TokenRefused, "the token's session has no subject; log the user in first")
	}
	if err := t.service.catchUp(ctx); err != nil {
		return nil, "", err
	}
	const pageSize = 1000
	query := fsm.Query{Selector: fsm.Selector{Realm: caller.Realm, Subject: v.Record.Subject}, State: fsm.Active}
	for after := fsm.Place(0); ; {
		page, next := t.node.State().Records(query, after, pageSize)
		if all, after = append(all, page...), next; next == 0 {
			break
		}
	}
	if state := t.node.State().Period(v.Record.Key).State; state != fsm.Active {
		return nil, "", errNotValid(statusOf(state))
	}
	slices.SortStableFunc(all, func(a, b fsm.Record) int { return cmp.Compare(b.CreatedAt, a.CreatedAt) })
	return all, v.Record.ID, nil
}

func errNotValid(status TokenStatus) error {
	return refuse(TokenRefused, "the token is not valid: a validation says %s", status)
}
