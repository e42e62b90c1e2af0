package httpapi

import (
	"context"
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

type bulkBody struct {
	Subject     optional[string] `json:"subject"`
	Era         optional[string] `json:"era"`
	IssuedBy    optional[string] `json:"issued_by"`
	CreatedFrom optional[Time]   `json:"created_from"`
	CreatedTo   optional[Time]   `json:"created_to"`
	Except      []string         `json:"except"`
	By          string           `json:"by"`
	Reason      string           `json:"reason"`
	DryRun      bool             `json:"dry_run"`
}

// selector refuses a field that is null or empty: a variable that was never set
// must not widen a revocation.
func (b *bulkBody) selector(realm string) (fsm.Selector, error) {
	s := fsm.Selector{
		Realm: realm, Subject: b.Subject.value, Era: b.Era.value, IssuedBy: b.IssuedBy.value,
		CreatedFrom: fsm.Time(b.CreatedFrom.value), CreatedTo: fsm.Time(b.CreatedTo.value),
	}
	if b.Subject.null || b.Era.null || b.IssuedBy.null || b.CreatedFrom.null || b.CreatedTo.null {
		return s, BadRequest("a selector must not be null; leave it out to match any value")
	}
	for name, text := range map[string]optional[string]{"subject": b.Subject, "era": b.Era, "issued_by": b.IssuedBy} {
		if err := CheckText(name, text.value); text.given && err != nil {
			return s, err
		}
	}
	if s == (fsm.Selector{Realm: realm}) {
		return s, BadRequest("give at least one of the selectors subject, era, issued_by, created_from and created_to")
	}
	return s, checkWindow(s)
}

func (b *bulkBody) command(caller *auth.Principal) (c fsm.StartBulk, err error) {
	if c.Selector, err = b.selector(caller.Realm); err != nil {
		return c, err
	}
	if b.Reason == "" && !b.DryRun {
		return c, BadRequest("reason is missing; it is recorded on every session that is revoked")
	}
	if c.Attribution, err = attribution(caller, b.By, b.Reason); err != nil {
		return c, err
	}
	c.Except = b.Except
	return c, checkIDs("except", c.Except)
}

// revokeMatching is POST /revocations.
func (h records) revokeMatching(w http.ResponseWriter, r *Request) error {
	var body bulkBody
	if err := r.Decode(&body); err != nil {
		return err
	}
	command, err := body.command(&r.Principal)
	if err != nil {
		return err
	}
	AllowTime(w, Forever)
	ctx := context.WithoutCancel(r.Context())
	answer := struct {
		Revoked int  `json:"revoked"`
		DryRun  bool `json:"dry_run,omitzero"`
	}{DryRun: body.DryRun}
	if body.DryRun {
		if err = h.catchUp(ctx); err == nil {
			answer.Revoked = h.node.State().CountActive(command.Selector, command.Except)
		}
	} else {
		if body.By == "" {
			err = h.refuseAnonymous(ctx, &command)
		}
		if err == nil {
			answer.Revoked, err = h.node.RevokeMatching(ctx, command)
		}
	}
	AllowTime(w, 0)
	if err != nil {
		return err
	}
	return WriteJSON(w, http.StatusOK, answer)
}

// refuseAnonymous returns a 400 if command, which has no "by", would revoke a
// session whose policy has require_reason.
func (h records) refuseAnonymous(ctx context.Context, command *fsm.StartBulk) error {
	if !h.anyRequiresReason(command.Realm) {
		return nil
	}
	if err := h.node.Barrier(ctx); err != nil {
		return err
	}
	query := fsm.Query{Selector: command.Selector, State: fsm.Active}
	for after := fsm.Place(0); ; {
		page, next := h.node.State().Records(query, after, defaultPageSize)
		for i := range page {
			if err := h.refuseUnexplained(&page[i], "by"); err != nil && !slices.Contains(command.Except, page[i].ID) {
				return err
			}
		}
		if after = next; next == 0 {
			return nil
		}
	}
}
