package httpapi

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

type bulkBody struct {
	Subject     *string  `json:"subject"`
	Era         *string  `json:"era"`
	IssuedBy    *string  `json:"issued_by"`
	CreatedFrom Time     `json:"created_from"`
	CreatedTo   Time     `json:"created_to"`
	Except      []string `json:"except"`
	By          string   `json:"by"`
	Reason      string   `json:"reason"`
	DryRun      bool     `json:"dry_run"`
}

func (b *bulkBody) command(caller *auth.Principal) (c fsm.StartBulk, err error) {
	c.Selector = fsm.Selector{Realm: caller.Realm, CreatedFrom: fsm.Time(b.CreatedFrom), CreatedTo: fsm.Time(b.CreatedTo)}
	// An empty selector is refused: an unset variable must not widen a revocation.
	err = cmp.Or(
		copyText("subject", b.Subject, &c.Subject), copyText("era", b.Era, &c.Era), copyText("issued_by", b.IssuedBy, &c.IssuedBy))
	if err != nil {
		return c, err
	}
	if c.Selector == (fsm.Selector{Realm: caller.Realm}) {
		return c, BadRequest("give at least one of the selectors subject, era, issued_by, created_from and created_to")
	}
	if err := checkWindow(c.Selector); err != nil {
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
