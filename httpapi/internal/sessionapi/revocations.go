package sessionapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/ids"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// revoke is DELETE /session/{id}.
func (h handlers) revoke(w http.ResponseWriter, r *httpkit.Request) error {
	id, err := writtenID(w, r)
	if err != nil {
		return err
	}
	given, err := readExplanation(r)
	if err != nil {
		return err
	}
	revocation, err := h.service.Revoke(r.Context(), &r.Principal, sessions.RevokeRequest{ID: id, Explanation: given, If: conditionsOf(r.Header).forWrite()})
	if err != nil {
		return err
	}
	return writeRevocation(w, revocation)
}

// explanation is sessions.Explanation in a body.
type explanation struct {
	By     string `json:"by"`
	Reason string `json:"reason"`
}

// readExplanation reads by and reason from the query or, so that neither is
// dropped in silence, from a body.
func readExplanation(r *httpkit.Request) (sessions.Explanation, error) {
	q, err := r.Query("by", "reason")
	given := explanation{By: q["by"], Reason: q["reason"]}
	if err == nil && r.ContentLength != 0 {
		err = r.DecodeOptional(&given)
	}
	return given.of(r), err
}

// of applies "Prefer: by-client", with which the caller names itself. That meets
// require_reason for a caller that does not know its own client id.
func (e explanation) of(r *httpkit.Request) sessions.Explanation {
	if id := r.Principal.ClientID; e.By == "" && prefers(r.Header, "by-client") && ids.CheckText(id) == nil {
		e.By = id
	}
	return sessions.Explanation(e)
}

// revocationAnswer has only the id and state until the revocation is committed.
type revocationAnswer struct {
	ID    string `json:"id"`
	State string `json:"state"`
	*entity
	RevokedAt httpkit.Time `json:"revoked_at,omitzero"`
	RevokedBy string       `json:"revoked_by,omitzero"`
	Reason    string       `json:"reason,omitzero"`
}

func writeRevocation(w http.ResponseWriter, rev sessions.Revocation) error {
	httpkit.ShowEnded(w, fsm.Revoked)
	answer := revocationAnswer{ID: rev.ID, State: fsm.Revoked.String()}
	if rev.Journalled {
		return httpkit.WriteJSON(w, http.StatusAccepted, answer)
	}
	answer.entity = new(entityOf(rev.Period))
	answer.RevokedAt, answer.RevokedBy, answer.Reason = httpkit.Time(rev.At), rev.Why.By, rev.Why.Reason
	return httpkit.WriteJSON(w, http.StatusOK, answer)
}

type bulkBody struct {
	Subject     httpkit.Optional[string]       `json:"subject"`
	Era         httpkit.Optional[string]       `json:"era"`
	IssuedBy    httpkit.Optional[string]       `json:"issued_by"`
	Policy      httpkit.Optional[string]       `json:"policy"`
	CreatedFrom httpkit.Optional[httpkit.Time] `json:"created_from"`
	CreatedTo   httpkit.Optional[httpkit.Time] `json:"created_to"`
	Except      []string                       `json:"except"`
	explanation
	DryRun bool `json:"dry_run"`
}

// request refuses a selector that is null: a variable that was never set must
// not widen a revocation.
func (b *bulkBody) request() (sessions.BulkRequest, error) {
	if b.Subject.Null || b.Era.Null || b.IssuedBy.Null || b.Policy.Null || b.CreatedFrom.Null || b.CreatedTo.Null {
		return sessions.BulkRequest{}, httpkit.BadRequest("a selector must not be null; leave it out to match any value")
	}
	return sessions.BulkRequest{
		Subject: b.Subject.Pointer(), Era: b.Era.Pointer(), IssuedBy: b.IssuedBy.Pointer(), Policy: b.Policy.Pointer(),
		CreatedFrom: fsm.Time(b.CreatedFrom.Value), CreatedTo: fsm.Time(b.CreatedTo.Value),
		Except: b.Except, DryRun: b.DryRun,
	}, nil
}

// revokeMatching is POST /revocations.
func (h handlers) revokeMatching(w http.ResponseWriter, r *httpkit.Request) error {
	var body bulkBody
	if err := r.Decode(&body); err != nil {
		return err
	}
	req, err := body.request()
	if err != nil {
		return err
	}
	req.Explanation = body.of(r)
	if req.Subject == nil && req.Era == nil { // no index serves it
		if err := httpkit.TakeTurn(r); err != nil {
			return err
		}
	}
	httpkit.AllowTime(w, httpkit.Forever)
	revoked, err := h.service.RevokeMatching(r.Context(), &r.Principal, req)
	httpkit.AllowTime(w, 0)
	if err != nil {
		return err
	}
	return httpkit.WriteJSON(w, http.StatusOK, struct {
		Revoked int  `json:"revoked"`
		DryRun  bool `json:"dry_run,omitzero"`
	}{revoked, req.DryRun})
}
